"""A contact measurement, and the clock of the video that it belongs to."""

from dataclasses import dataclass

import numpy as np

from rppg.arrays import Floats
from schemas.recording import ReferenceKind


@dataclass(frozen=True)
class VideoClock:
    """The times of a video's frames."""

    frame_times_s: Floats  # of every frame; the first is at 0
    origin_s: float | None = None  # the first frame on the camera's own clock, where it has one

    @property
    def duration_s(self) -> float:
        frames = len(self.frame_times_s)
        return float(self.frame_times_s[-1]) * frames / max(frames - 1, 1)


@dataclass(frozen=True, eq=False)
class Reference:
    """Samples on the video's clock, NaN for dropouts. Times may be uneven, and may repeat.

    Values are in any unit for "ppg" and "ecg", and in bpm for "rate". For "intervals" they are in
    seconds, each at the time of the beat that ends it.
    """

    kind: ReferenceKind
    time_s: Floats
    values: Floats
    # How it was put on the video's clock, as a phrase: "one sample per frame".
    alignment: str = ""
    # What else the user should be told about this reading, as sentences.
    notes: tuple[str, ...] = ()
    # False where the samples' times are too uncertain for beat intervals. Rates still hold.
    has_beat_timing: bool = True

    def __post_init__(self) -> None:
        if np.ndim(self.time_s) != 1 or np.shape(self.time_s) != np.shape(self.values):
            raise ValueError("a reference needs one time for each value")

    def samples(self) -> tuple[Floats, Floats]:
        """Times and values in order of time, without the samples that have no time."""
        time_s, values = np.asarray(self.time_s, float), np.asarray(self.values, float)
        if not (np.isfinite(time_s).all() and (time_s[1:] >= time_s[:-1]).all()):
            timed = np.flatnonzero(np.isfinite(time_s))
            order = timed[np.argsort(time_s[timed], kind="stable")]
            time_s, values = time_s[order], values[order]
        return time_s, np.where(np.isinf(values), np.nan, values)


def typical_step_s(time_s: Floats) -> float:
    """The median time per sample, robust to gaps and to packets that share one timestamp."""
    time_s = time_s[np.isfinite(time_s)]
    if len(time_s) < 2:
        return np.inf
    lag = max(1, len(time_s) // 16)
    step_s = np.median(time_s[lag:] - time_s[:-lag]) / lag
    return float(step_s or np.ptp(time_s) / (len(time_s) - 1) or np.inf)
