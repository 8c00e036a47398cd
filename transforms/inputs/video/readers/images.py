"""Image sequences, in a folder or a zip archive."""

import os
import posixpath
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, cast

import av
import numpy as np

from rppg.arrays import Ints
from rppg.imaging.picture import PlanarPicture
from schemas.errors import InputError
from schemas.recording import IMAGE_SUFFIXES
from transforms.inputs.video import limits
from transforms.inputs.video.readers.container import DECODER_OPTIONS, open_input
from transforms.inputs.video.readers.pixels import bit_depth, to_picture
from transforms.inputs.video.readers.reader import EmbeddedTimes, Reader
from transforms.storage import files

# The decoder for a file's first two bytes. Extensions are sometimes wrong.
_CODECS = {b"\x89P": "png", b"BM": "bmp", b"\xff\xd8": "mjpeg", b"II": "tiff", b"MM": "tiff"}
_CODECS |= {b"P2": "pgm", b"P5": "pgm", b"P3": "ppm", b"P6": "ppm"}
_MAX_IMAGE_BYTES = 8 * limits.MAX_PIXELS + 2**20
_DIGITS = re.compile(r"([0-9]+)")
# Unix time in whole ms, us or ns (1392643993642), or in seconds with decimals (1392643993.642).
_UNIX_TIME = re.compile(r"(?<![0-9])(1[0-9]{9})(?:((?:[0-9]{3}){1,3})|\.([0-9]{1,9}))(?![0-9])")
# The first of this many images that decodes gives the size and the bit depth.
_HEADER_TRIES = 3


class ImageSequence(Reader):
    """A folder or zip archive with one image for each frame. `names` are in time order."""

    kind: Literal["frames"] = "frames"
    names: tuple[str, ...]
    size_px: tuple[int, int]

    def embedded_times(self) -> EmbeddedTimes | None:
        if (time_ns := _times_ns(self.names)) is None:
            return None
        return EmbeddedTimes((time_ns - time_ns[0]) / 1e9, "names", int(time_ns[0]) / 1e9)

    def period_counts(self) -> Ints:
        return _frame_numbers(self.names)

    def pictures(self, wanted: Sequence[int]) -> Iterator[tuple[int, PlanarPicture]]:
        """Decode the wanted images, passing over damaged ones. All must have one size."""
        with _open_images(self.location) as (_, read):
            for number in wanted:
                if (frame := _decode(read(self.names[number]))) is None:
                    continue
                if (frame.width, frame.height) != self.size_px:
                    raise InputError(
                        f"{self.location}: {self.names[number]} has {frame.width}x{frame.height} "
                        f"pixels, unlike {self.names[0]}. Move it out of the sequence."
                    )
                yield number, to_picture(frame)


def scan_images(location: str) -> ImageSequence:
    """List the frames in a folder or zip archive, and decode one for its size and depth."""
    with _open_images(location) as (listing, read):
        names = _largest_series(location, listing())
        limits.check_length(location, frames=len(names))
        frame = next(filter(None, (_decode(read(name)) for name in names[:_HEADER_TRIES])), None)
    if frame is None:
        raise InputError(
            f"{location}: {names[0]} is damaged, is no image of whole numbers, or exceeds "
            f"{limits.MAX_PIXELS / 1e6:.0f} megapixels. Export the frames again, as PNG."
        )
    limits.check_size(location, frame.width, frame.height)
    missing = int(_frame_numbers(names)[-1]) + 1 - len(names)
    warning = f"{missing} of the images' numbers are missing, and are taken for dropped frames."
    return ImageSequence(
        location=location,
        frames=len(names),
        bit_depth=bit_depth(frame.format),
        warnings=(warning,) if missing else (),
        names=tuple(names),
        size_px=(frame.width, frame.height),
    )


def _largest_series(location: str, listed: list[str]) -> list[str]:
    """The largest set of images whose names differ only in their numbers, in time order."""
    series = defaultdict(list)
    for name in listed:
        hidden = posixpath.basename(name).startswith(".") or name.startswith("__MACOSX/")
        if files.suffix(name) in IMAGE_SUFFIXES and not hidden:
            series[_DIGITS.sub("#", name.lower())].append(name)
    if not series:
        raise InputError(
            f"{location}: holds no PNG, BMP, PGM, TIFF or JPEG images. Check the path."
        )
    names, *rest = sorted(series.values(), key=len, reverse=True)
    if rest and 2 * len(rest[0]) > len(names):
        raise InputError(
            f"{location}: holds more than one series of images, such as {min(names)} and "
            f"{min(rest[0])}. Give each a folder of its own, and number its frames."
        )
    if (time_ns := _times_ns(names)) is not None:
        return [name for _, name in sorted(zip(time_ns.tolist(), names, strict=True))]
    return sorted(names, key=lambda name: (list(map(int, _DIGITS.findall(name))), name))


def _times_ns(names: Sequence[str]) -> Ints | None:
    """The Unix time in each name, in nanoseconds; None unless the names hold frame times."""
    time_ns = []
    for name in names:
        if not (match := _UNIX_TIME.search(posixpath.basename(name))):
            return None
        time_ns.append(int(match[1] + (match[2] or match[3]).ljust(9, "0")))
    # A time that is the same in most names is the start of the session.
    return np.array(time_ns) if 2 * len(set(time_ns)) > len(names) else None


def _frame_numbers(names: Sequence[str]) -> Ints:
    """Each image's frame number from 0: the counter in its name, or else its position.

    Names are taken to hold a counter if most of them follow one another in steps of 1.
    """
    counters = [(_DIGITS.findall(files.stem(name)) or ["0"])[-1][-15:] for name in names]
    numbers = np.array(list(map(int, counters)))
    steps = np.diff(numbers)
    if len(steps) and steps.min() == 1 and np.mean(steps == 1) > 0.6 and steps.mean() < 2:
        from_zero: Ints = numbers - numbers[0]
        return from_zero
    return np.arange(len(names))


@contextmanager
def _open_images(location: str) -> Iterator[tuple[Callable[[], list[str]], Callable[[str], bytes]]]:
    """Yield two functions: one lists the names in a folder or zip, and one reads a named file.

    A damaged or oversized file reads as empty bytes.
    """
    if files.is_folder(location):

        def read_file(name: str) -> bytes:
            """An image's bytes; none if the file is too large to be a frame."""
            with open_input(files.join(location, name)) as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(0)
                return file.read() if size <= _MAX_IMAGE_BYTES else b""

        yield lambda: [files.name(f.location) for f in files.list_folder(location)[1]], read_file
        return
    with open_input(location) as file:
        try:
            archive = zipfile.ZipFile(file)
        except zipfile.BadZipFile as error:
            if isinstance(error.__context__, OSError):
                raise error.__context__ from None
            raise InputError(
                f"{location}: is neither a folder nor a whole zip archive. Copy it again."
            ) from None

        def read_member(name: str) -> bytes:
            """An archived image's bytes; none if it is damaged or too large to be a frame."""
            try:
                fits = archive.getinfo(name).file_size <= _MAX_IMAGE_BYTES
                return archive.read(name) if fits else b""
            except (zipfile.BadZipFile, zlib.error, EOFError):
                return b""
            except RuntimeError as error:
                raise InputError(f"{location}: {error}. Unpack it into a folder.") from None

        yield archive.namelist, read_member


def _decode(content: bytes) -> av.VideoFrame | None:
    """The image in these bytes, or None if they are damaged or of an unknown format."""
    if (codec := _CODECS.get(content[:2])) is None:
        return None
    decoder = cast(av.VideoCodecContext, av.CodecContext.create(codec, "r"))
    decoder.thread_count = 1
    decoder.options = dict(DECODER_OPTIONS)
    try:
        frames = decoder.decode(av.Packet(content))
    except av.FFmpegError:
        return None
    return frames[0] if frames else None
