"""Reading named arrays from NumPy, MATLAB and HDF5 files. Nothing is ever unpickled."""

import io
import math
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np
import scipy
from numpy.typing import NDArray

from schemas.errors import InputError
from transforms.inputs.parsing.text import input_errors
from transforms.storage import files

ARRAY_SUFFIXES = frozenset({".npz", ".npy", ".mat", ".h5", ".hdf5"})
MAX_ARRAY_BYTES = 2**30

Arrays = dict[str, NDArray[Any]]
# An array's name, after those of the structs or groups that hold it.
ArrayPath = tuple[str, ...]
NestedArrays = dict[ArrayPath, NDArray[Any]]

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512
_MAX_DEPTH = 5
_PARSE_ERRORS = (ValueError, TypeError, LookupError, EOFError, zipfile.BadZipFile, zlib.error)


def read_arrays(location: str, names: Collection[str] | None = None) -> Arrays:
    """The arrays called `names`, or all arrays, with their axes in the writer's order.

    The fields of a MATLAB struct and the attributes of an HDF5 file count as arrays.
    """
    with _opened(location) as stream:
        return parse_arrays(stream, location, names)


def parse_arrays(stream: BinaryIO, location: str, names: Collection[str] | None = None) -> Arrays:
    """As `read_arrays`, from an open file. `location` names the file in messages."""
    return {path[-1]: array for path, array in _parse(stream, location, names, depth=2).items()}


def read_nested_arrays(location: str) -> NestedArrays:
    """All arrays by their path. An HDF5 attribute's path starts with that of its owner."""
    with _opened(location) as stream:
        return _parse(stream, location, None, _MAX_DEPTH)


def _parse(
    stream: BinaryIO, location: str, names: Collection[str] | None, depth: int
) -> NestedArrays:
    """The arrays that lie within `depth` levels of structs or groups."""
    with _parse_errors_explained(location):
        match _format(stream):
            case "npz":
                return {
                    (name,): array for name, array in _read_npz(stream, location, names).items()
                }
            case "npy":
                return {("traces",): _read_npy(stream, location)}
            case "mat":
                return _read_mat(stream, location, names, depth)
            case kind:
                return _read_hdf5(stream, location, names, depth, matlab=kind == "mat73")


def array_names(location: str) -> list[str]:
    """The names of the top-level arrays, without reading their values."""
    with _opened(location) as stream, _parse_errors_explained(location):
        match _format(stream):
            case "npz":
                with zipfile.ZipFile(stream) as archive:
                    return [name.removesuffix(".npy") for name in archive.namelist()]
            case "npy":
                return ["traces"]
            case "mat":
                return [name for name, _, _ in scipy.io.whosmat(stream)]
            case _:
                import h5py

                with h5py.File(stream, "r") as file:
                    return list(file)


def _opened(location: str) -> BinaryIO:
    with input_errors(location):
        # Small arrays are read from files of gigabytes, so the read-ahead is kept small.
        return files.open_binary(location, block_bytes=2**18)


@contextmanager
def _parse_errors_explained(location: str) -> Iterator[None]:
    """Turn a parser's failure into InputError. Storage errors pass through, to be retried."""
    try:
        yield
    except Exception as error:
        # Parsers raise plain OSError. Storage errors have a subclass or an errno (other than
        # EINVAL).
        from_parser = type(error) is OSError and error.errno in (None, 22)
        if (
            from_parser
            or isinstance(error, _PARSE_ERRORS)
            or type(error).__name__ == "MatReadError"
        ):
            raise InputError(
                f"{location}: is damaged, or is not a NumPy, MATLAB or HDF5 file ({error}). "
                "Save or copy it again."
            ) from None
        raise


def _format(stream: BinaryIO) -> str:
    """ "npz", "npy", "hdf5", "mat73" or "mat", by the file's first bytes."""
    head = stream.read(_MATLAB_HEADER_BYTES + len(_HDF5_SIGNATURE))
    stream.seek(0)
    signatures = {b"PK": "npz", b"\x93NUMPY": "npy", _HDF5_SIGNATURE: "hdf5"}
    otherwise = "mat73" if head[_MATLAB_HEADER_BYTES:] == _HDF5_SIGNATURE else "mat"
    return next((kind for start, kind in signatures.items() if head.startswith(start)), otherwise)


def _check_size(size_bytes: int, location: str) -> None:
    """Refuse a file whose arrays would take too much memory, before they are loaded."""
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"{location}: its arrays take {size_bytes / 2**20:,.0f} MB, over the limit of "
            f"{MAX_ARRAY_BYTES // 2**20:,} MB. Save fewer regions, or split the recording."
        )


def _read_npy(stream: Any, location: str) -> NDArray[Any]:
    """One array. An array of objects, which would need unpickling, is returned empty."""
    layout: Any = np.lib.format
    is_first_version = layout.read_magic(stream) == (1, 0)
    read_header = layout.read_array_header_1_0 if is_first_version else layout.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return np.empty(0, dtype=object)
    _check_size(math.prod(shape) * dtype.itemsize, location)
    stream.seek(0)
    return cast(NDArray[Any], layout.read_array(stream, allow_pickle=False))


def _read_npz(stream: BinaryIO, location: str, names: Collection[str] | None) -> Arrays:
    """The arrays of an NPZ archive that are called `names`, or all of them."""
    with zipfile.ZipFile(stream) as archive:
        members = {
            name: member
            for member in archive.infolist()
            if (name := member.filename.removesuffix(".npy")) != member.filename
            and (names is None or name in names)
        }
        _check_size(sum(member.file_size for member in members.values()), location)
        return {name: _read_npy(archive.open(member), location) for name, member in members.items()}


def _read_mat(
    stream: BinaryIO, location: str, names: Collection[str] | None, depth: int
) -> NestedArrays:
    """The variables called `names` of a classic MAT file, with structs opened to `depth`."""

    def within(path: ArrayPath, value: NDArray[Any]) -> Iterator[tuple[ArrayPath, NDArray[Any]]]:
        """Yield what lies at `path`, or inside it, each with its own path."""
        if value.dtype.names and value.size == 1 and len(path) < depth:
            for field in value.dtype.names:
                yield from within((*path, field), np.asarray(value[field].item()))
        else:
            yield path, value

    shapes = [shape for name, shape, _ in scipy.io.whosmat(stream) if not names or name in names]
    _check_size(8 * sum(map(math.prod, shapes)), location)
    stream.seek(0)
    variables = scipy.io.loadmat(stream, variable_names=names and list(names))
    arrays = ((name, value) for name, value in variables.items() if isinstance(value, np.ndarray))
    return {path: array for name, value in arrays for path, array in within((name,), value)}


def _read_hdf5(
    stream: BinaryIO, location: str, names: Collection[str] | None, depth: int, *, matlab: bool
) -> NestedArrays:
    """The datasets and attributes of an HDF5 or MATLAB 7.3 file, with groups opened to `depth`."""
    import h5py

    def within(path: ArrayPath, item: Any) -> Iterator[tuple[ArrayPath, Any]]:
        """Yield what lies at `path`, or inside it, each with its own path."""
        yield path, item
        for name in item if isinstance(item, h5py.Group) and len(path) < depth else ():
            # Any other kind of link may lead into another file.
            if isinstance(item.get(name, getlink=True), h5py.HardLink) and name[0] != "#":
                yield from within((*path, name), item[name])

    with h5py.File(stream, "r") as file:
        items = dict(within((), file))
        found = {
            path: item
            for path, item in items.items()
            if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
            if names is None or path[-1] in names
        }
        _check_size(sum(item.nbytes for item in found.values()), location)
        described = items if depth == _MAX_DEPTH and not matlab else {(): file}
        return {
            (*path, name): np.asarray(item.attrs[name])
            for path, item in described.items()
            for name in item.attrs
            if (names is None or name in names) and not (path and item.attrs.get_id(name).shape)
        } | {
            path: np.asarray(item[()]).T if matlab else np.asarray(item[()])
            for path, item in found.items()
        }


_HEADER_BYTES = 4096
# Traces have regions and channels where frames have rows and columns.
_MIN_SIDE_PX = 16


class ArrayHeader(NamedTuple):
    """The header of a .npy file. `size_bytes` is the header's own length."""

    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    size_bytes: int

    @classmethod
    def parse(cls, start: bytes) -> "ArrayHeader | None":
        """The header in the first bytes of a `.npy` file. None if they hold none."""
        stream = io.BytesIO(start)
        layout: Any = np.lib.format
        try:
            is_first_version = layout.read_magic(stream) == (1, 0)
            read = (
                layout.read_array_header_1_0 if is_first_version else layout.read_array_header_2_0
            )
            shape, fortran_order, dtype = read(stream)
            return cls(shape, fortran_order, dtype, stream.tell())
        except (ValueError, SyntaxError, TokenError):
            return None

    @property
    def is_of_frames(self) -> bool:
        return is_shape_of_frames(self.shape)


def is_shape_of_frames(shape: tuple[int, ...]) -> bool:
    """Whether an array's shape is a video's: after the first axis, two axes are image-sized."""
    return len(shape) in (3, 4) and sum(n >= _MIN_SIDE_PX for n in shape[1:]) == 2


def read_npy_header(location: str) -> ArrayHeader | None:
    """The header of a .npy file, or None if the file is not one."""
    with input_errors(location), files.open_binary(location) as file:
        return ArrayHeader.parse(file.read(_HEADER_BYTES))


def holds_frames(location: str) -> bool:
    """Whether the file is a .npy array of video frames, going by its header."""
    try:
        header = read_npy_header(location) if files.suffix(location) == ".npy" else None
    except InputError:
        return False  # The error is reported when the file is read.
    return header is not None and header.is_of_frames
