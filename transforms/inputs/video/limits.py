"""The largest recordings that are read. Anything beyond is refused before it is decoded."""

from rppg.regions.repeats import MIN_PICTURE_RATE_HZ
from schemas.errors import InputError
from schemas.recording import MAX_DURATION_S

MAX_PIXELS = 8192 * 4608
MAX_SIDE_PX = 16_384
MAX_FRAMES = 6_000_000
FRAME_RATES_HZ = (MIN_PICTURE_RATE_HZ, 2000.0)


def check_size(location: str, width_px: int, height_px: int) -> None:
    """Raise `InputError` if frames of this size are beyond the limit."""
    if width_px * height_px > MAX_PIXELS or max(width_px, height_px) > MAX_SIDE_PX:
        raise InputError(
            f"{location}: frames of {width_px}x{height_px} pixels are beyond the limit of "
            f"{MAX_PIXELS / 1e6:.0f} megapixels (8K). Crop them to the face, with a lossless "
            "codec and at their own frame rate."
        )


def check_length(location: str, *, frames: int = 0, duration_s: float = 0.0) -> None:
    """Raise `InputError` if the number of frames or the duration is beyond the limit."""
    if frames > MAX_FRAMES or duration_s > MAX_DURATION_S:
        length = f"{frames:,} frames" if frames > MAX_FRAMES else f"{duration_s / 3600:.1f} hours"
        raise InputError(
            f"{location}: {length} is beyond the limit of {MAX_DURATION_S // 3600} hours and "
            f"{MAX_FRAMES:,} frames. Make several recordings of it or, if it was filmed in less "
            "time than that, give fps."
        )
