"""Region traces, as extracted (`Traces`) and as methods see them (`Clip`)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rppg.arrays import Bools, Floats
from schemas.recording import Modality

CHANNELS: dict[Modality, tuple[str, ...]] = {
    "rgb": ("red", "green", "blue"),
    "mono": ("mono",),
    "two-band": ("band1", "band2"),
}
# A region's centre (0 to 1 across and down the face) and its area (any unit, used as a weight).
GEOMETRY = ("x", "y", "area")
# The head's position in face widths, the logarithm of its size, and its angles.
MOTION = ("x", "y", "log_scale", "roll_rad", "yaw_rad", "pitch_rad")
# How the encoder wrote each frame: two flags of 0 or 1, and its size. NaN where not known.
CODING = ("key_frame", "b_frame", "size_bytes")
# What traces may hold beside the skin's levels, each with time as its first axis.
OPTIONAL_SERIES = ("motion", "background", "controls", "coding")


@dataclass(frozen=True, kw_only=True)
class Regions:
    """Mean levels of face regions. Levels run from 0 to 255 whatever the camera's bit depth."""

    values: Floats  # (time, region, channel)
    valid: Bools  # (time,): a face was seen
    geometry: Floats  # (region, GEOMETRY); the centre is NaN where unknown
    motion: Floats | None = None  # (time, MOTION)
    background: Floats | None = None  # (time, patch, channel)
    # (time, patch, channel): hair and clothing, which share the face's light but not its pulse.
    controls: Floats | None = None
    coding: Floats | None = None  # (time, CODING)
    wavelengths_nm: tuple[float, ...] = ()  # one per channel, where known

    @property
    def modality(self) -> Modality:
        """ "rgb", "mono" or "two-band", by the number of channels."""
        return next(kind for kind, names in CHANNELS.items() if len(names) == self.values.shape[2])

    @property
    def optional_series(self) -> dict[str, Floats]:
        """Those of `OPTIONAL_SERIES` that are present, by name."""
        found = {name: getattr(self, name) for name in OPTIONAL_SERIES}
        return {name: series for name, series in found.items() if series is not None}

    def _cut(self, frames: slice) -> Self:
        series: dict[str, Any] = {"values": self.values, "valid": self.valid}
        series |= self.optional_series
        return replace(self, **{name: whole[frames] for name, whole in series.items()})


@dataclass(frozen=True, kw_only=True)
class Traces(Regions):
    """One sample per frame, at the frame's real time. Whatever was not seen is NaN."""

    time_s: Floats  # (time,), strictly rising; the recording's first frame is at 0

    def cut(self, frames: slice) -> Self:
        """The traces of these frames only."""
        return replace(self._cut(frames), time_s=self.time_s[frames])

    def between(self, span_s: tuple[float, float]) -> Self:
        """The traces of the frames from the first time up to the second."""
        return self.cut(slice(*np.searchsorted(self.time_s, span_s)))


@dataclass(frozen=True, kw_only=True)
class Clip(Regions):
    """A stretch of region traces as a method receives it: evenly sampled, with no NaN in `values`.

    Gaps are filled by interpolation, and `seen` marks the samples that were measured. All
    parameters are keyword-only, and are also attributes.

    Parameters
    ----------
    values : ndarray of shape (time, region, channel)
        Mean levels from 0 to 255, whatever the camera's bit depth. The channels are red, green
        and blue, one band, or two bands.
    valid : ndarray of bool, shape (time,)
        Whether a face was seen.
    seen : ndarray of bool, shape (time, region)
        Whether each region was measured.
    geometry : ndarray of shape (region, 3)
        Each region's centre (x and y, from 0 to 1 across and down the face; NaN where unknown)
        and its area, in any unit.
    fs_hz : float
        The sampling rate, in Hz.
    start_s : float, default 0
        The time of the first sample, in seconds from the recording's first frame.
    motion : ndarray of shape (time, 6), optional
        The head's x and y in face widths, the logarithm of its size, and its roll, yaw and pitch
        in radians.
    background, controls : ndarray of shape (time, patch, channel), optional
        Levels of patches with no pulse: beside the person, and on hair and clothing.
    coding : ndarray of shape (time, 3), optional
        Whether each frame was a key frame, whether it was a B-frame, and its size in bytes.
    wavelengths_nm : tuple of float, optional
        Each channel's wavelength in nanometres, where known.

    Examples
    --------
    >>> clip = pulsemill.Clip(
    ...     values=np.full((300, 2, 3), [[100.0], [130.0]]),
    ...     valid=np.ones(300, bool),
    ...     seen=np.ones((300, 2), bool),
    ...     geometry=np.array([[0.3, 0.5, 2.0], [0.7, 0.5, 1.0]]),
    ...     fs_hz=30.0,
    ... )
    >>> clip.modality, len(clip), clip.samples(2.0)
    ('rgb', 300, 60)
    >>> clip.mean()[0].round().tolist()
    [110.0, 110.0, 110.0]
    """

    fs_hz: float
    start_s: float = 0.0
    seen: Bools  # (time, region)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def time_s(self) -> Floats:
        """The time (time,) of each sample on the recording's clock, in seconds."""
        return self.start_s + np.arange(len(self)) / self.fs_hz

    @property
    def green_or_mono(self) -> Floats:
        """(time, region): green, the only channel, or the longer of two wavelengths."""
        return self.values[:, :, self.strongest_channel]

    @property
    def strongest_channel(self) -> int:
        """The channel that blood modulates most: green, or the only one.

        Two bands are taken to be red or infrared, where oxygenated blood absorbs more at the longer
        wavelength. If their wavelengths are not given, the second is taken to be the longer.
        """
        if self.modality == "two-band" and self.wavelengths_nm:
            return int(np.argmax(self.wavelengths_nm))
        return 0 if self.modality == "mono" else 1

    def mean(self) -> Floats:
        """The area-weighted mean (time, channel) over all regions."""
        area = self.geometry[:, GEOMETRY.index("area")].astype(np.float64)
        mean: Floats = np.einsum("trc,r->tc", self.values, area / area.sum())
        return mean

    def samples(self, duration_s: float) -> int:
        """The number of samples in `duration_s` seconds, at least one."""
        return max(1, round(duration_s * self.fs_hz))

    def cut(self, frames: slice) -> Self:
        """The clip of these samples only."""
        start_s = self.start_s + frames.indices(len(self))[0] / self.fs_hz
        return replace(self._cut(frames), seen=self.seen[frames], start_s=start_s)
