"""What `compare` can contrast, and when an occurrence of a phase has a usable value of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from rppg.beats import breathing
from rppg.beats.variability import HF_MIN_S
from rppg.evaluation.variability import MIN_SPREAD_DURATION_S
from schemas.errors import UsageError, suggest

# A row of the `phases` table, or the same columns for a whole recording.
Row = Mapping[str, Any]


def _log(power_ms2: float) -> float:
    return math.log(power_ms2) if power_ms2 > 0 else math.nan


def _period_ms(rate_bpm: float) -> float:
    return 60_000 / rate_bpm


@dataclass(frozen=True)
class Outcome:
    """A quantity that is measured in every occurrence of a phase."""

    name: str  # as given to `--outcome`
    noun: str
    unit: str
    # The outcome's column in `compare`'s tables is `stem` and `suffix`, such as hr_bpm.
    stem: str
    suffix: str
    # The stored columns of the video's value, of its reliable share of time, and of its flag.
    stored: str
    stored_share: str = "reliable_share"
    stored_flag: str | None = None
    stored_reference: str | None = None
    transform: Callable[[float], float] = float
    min_duration_s: float = 0.0
    decimals: int = 1

    @property
    def column(self) -> str:
        return f"{self.stem}_{self.suffix}"

    @property
    def title(self) -> str:
        return self.noun[0].upper() + self.noun[1:]

    def convert(self, stored: float | None) -> float | None:
        """A stored number in this outcome's unit."""
        value = math.nan if stored is None else self.transform(stored)
        return value if math.isfinite(value) else None

    def value(self, row: Row) -> float | None:
        """The video's value, whether or not it is reliable."""
        return self.convert(row[self.stored])

    def reference(self, row: Row) -> float | None:
        return self.convert(row[self.stored_reference]) if self.stored_reference else None

    def coverage(self, row: Row) -> float:
        """The share of the time outside exclusions on which a reliable value rests."""
        if self.value(row) is None or (self.stored_flag and not row[self.stored_flag]):
            return 0.0
        return float(row[self.stored_share] or 0)

    def is_usable(self, row: Row, min_coverage: float) -> bool:
        coverage = self.coverage(row)
        return coverage > 0 and round(coverage, 6) >= min_coverage


HEART_RATE = Outcome(
    "hr", "heart rate", "bpm", "hr", "bpm", stored="hr_bpm", stored_reference="reference_bpm"
)
HEART_PERIOD = Outcome(
    *("period", "heart period", "ms", "period", "ms"),
    stored="hr_bpm",
    stored_reference="reference_bpm",
    transform=_period_ms,
    decimals=0,
)
SDNN = Outcome(
    *("sdnn", "SDNN", "ms", "sdnn", "ms"),
    stored="sdnn_ms",
    stored_flag="sdnn_reliable",
    stored_reference="reference_sdnn_ms",
    min_duration_s=MIN_SPREAD_DURATION_S,
)
RMSSD = Outcome(
    *("rmssd", "RMSSD", "ms", "rmssd", "ms"),
    stored="rmssd_ms",
    stored_flag="rmssd_reliable",
    stored_reference="reference_rmssd_ms",
    min_duration_s=MIN_SPREAD_DURATION_S,
)
HF_POWER = Outcome(
    *("hf", "HF power", "ln ms²", "hf", "ln_ms2"),
    stored="hf_ms2",
    stored_flag="hf_reliable",
    stored_reference="reference_hf_ms2",
    transform=_log,
    min_duration_s=HF_MIN_S,
    decimals=2,
)
BREATHING = Outcome(
    *("breathing", "breathing rate", "breaths/min", "breathing", "bpm"),
    stored="breathing_bpm",
    stored_share="breathing_share",
    min_duration_s=breathing.WINDOW_S,
)
OUTCOMES = {
    outcome.name: outcome
    for outcome in (HEART_RATE, HEART_PERIOD, SDNN, RMSSD, HF_POWER, BREATHING)
}


def outcome_named(name: str) -> Outcome:
    if name not in OUTCOMES:
        raise UsageError(f"Unknown outcome '{name}'. {suggest(name, OUTCOMES)}")
    return OUTCOMES[name]
