"""Videos inside MAT files, as the MMPD and SCAMPS datasets store them."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy

from rppg.imaging.picture import ArrayPicture, PlanarPicture
from rppg.imaging.plane import Samples
from schemas.errors import InputError
from transforms.inputs.video import limits
from transforms.inputs.video.readers.container import open_input
from transforms.inputs.video.readers.reader import EmbeddedTimes, Reader

Dataset = Literal["mmpd", "scamps"]

_VARIABLES = {"mmpd": ("video",), "scamps": ("RawFrames", "Xsub")}
# Both datasets document this rate, and neither stores it.
_FRAME_RATE_HZ = 30.0
_HDF5_SIGNATURES = (b"MATLAB 7.3", b"\x89HDF")
# MAT files before version 7.3 can only be loaded whole.
_MAX_LOADED_SAMPLES = 2**29
# Time varies fastest in these files, so that one frame costs nearly as much to read as many.
_BLOCK_SAMPLES = 2**25


class MatVideo(Reader):
    """A MAT file whose `variable` holds frames as (time, row, column, RGB)."""

    kind: Literal["mat"] = "mat"
    variable: str

    def embedded_times(self) -> EmbeddedTimes:
        return EmbeddedTimes(np.arange(self.frames) / _FRAME_RATE_HZ, "dataset")

    def pictures(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        """Read the wanted frames in blocks, so that memory stays bounded."""
        with self._open_transposed() as video:
            length = max(1, _BLOCK_SAMPLES // int(np.prod(video.shape[:3])))
            for start in range(0, len(wanted), length):
                numbers = list(wanted[start : start + length])
                consecutive = numbers[-1] - numbers[0] == len(numbers) - 1
                with _as_input_errors(self.location):
                    block = video[
                        ..., slice(numbers[0], numbers[-1] + 1) if consecutive else numbers
                    ]
                white = 1.0 if block.dtype.kind == "f" and np.nanmax(block) < 2 else 255.0
                frames = np.ascontiguousarray(block.T, np.float32)
                for number, levels in zip(numbers, np.nan_to_num(frames, copy=False), strict=True):
                    yield number, ArrayPicture(levels, white)

    @contextmanager
    def _open_transposed(self) -> Iterator[Any]:
        """Yield the video as (channel, column, row, time), the order in which HDF5 stores it."""
        if not _is_hdf5(self.location):
            yield self._loaded.T
            return
        with _hdf5(self.location) as variables:
            yield variables[self.variable]

    @cached_property
    def _loaded(self) -> Samples:
        with open_input(self.location) as file, _as_input_errors(self.location):
            video: Samples = scipy.io.loadmat(file, variable_names=[self.variable])[self.variable]
        return video


def scan_mat(location: str, dataset: Dataset) -> MatVideo:
    """Find the dataset's video variable in a MAT file, and check its shape."""
    in_hdf5 = _is_hdf5(location)
    if in_hdf5:
        with _hdf5(location) as variables:
            shapes = {name: variable.shape[::-1] for name, variable in variables.items()}
    else:
        with open_input(location) as file, _as_input_errors(location):
            shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
    variable = next((name for name in _VARIABLES[dataset] if name in shapes), "")
    if len(shapes.get(variable, ())) != 4 or shapes[variable][3] != 3:
        raise InputError(
            f"{location}: has no variable '{_VARIABLES[dataset][0]}' of (time, row, column, RGB), "
            f"as {dataset.upper()} files do. Check that it is the dataset's own file."
        )
    frames, height, width, _ = shapes[variable]
    limits.check_size(location, width, height)
    limits.check_length(location, frames=frames)
    if not in_hdf5 and 3 * frames * height * width > _MAX_LOADED_SAMPLES:
        raise InputError(f"{location}: is too large to load whole. Save it as MAT version 7.3.")
    return MatVideo(location=location, frames=frames, bit_depth=8, variable=variable)


def _is_hdf5(location: str) -> bool:
    with open_input(location) as file:
        start = file.read(516)
    return start.startswith(_HDF5_SIGNATURES) or start[512:] == _HDF5_SIGNATURES[1]


@contextmanager
def _hdf5(location: str) -> Iterator[dict[str, Any]]:
    """Yield the arrays stored in an HDF5 file, by name. Links to other files are ignored."""
    import h5py

    with open_input(location) as file:
        with _as_input_errors(location):
            root = h5py.File(file, "r")
        with root:
            yield {
                name: root[name]
                for name in root
                if isinstance(root.get(name, getlink=True), h5py.HardLink)
                and isinstance(root[name], h5py.Dataset)
                and not (root[name].external or root[name].is_virtual)
            }


@contextmanager
def _as_input_errors(location: str) -> Iterator[None]:
    """Report an error of SciPy or h5py as a damaged file, unless it is a storage error."""
    try:
        yield
    except (
        OSError,
        ValueError,
        TypeError,
        IndexError,
        zlib.error,
        scipy.io.matlab.MatReadError,
    ) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise  # The storage failed, not the file.
        raise InputError(
            f"{location}: is damaged or is no MAT file ({error}). Download it again."
        ) from None
