"""One measured series on its own clock, and the conversion of its values to standard units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rppg.arrays import Floats
from rppg.reference.rates import MIN_FS_HZ
from schemas.errors import InputError
from schemas.recording import ReferenceKind
from transforms.inputs.parsing.timestamps import Times

RATES_BPM = (20.0, 1000.0)
HUMAN_RATES_BPM = (25.0, 250.0)
INTERVALS_S = (0.1, 3.0)
# Plausible rows per second, by kind of series. Each range spans less than a factor of 1,000, so at
# most one unit of time fits it.
WAVEFORM_HZ = (5.0, 4500.0)
SLOW_HZ = (0.3, 290.0)
SPARSE_HZ = (0.01, 9.0)


class WrongContentError(InputError):
    """A column does not hold what its heading suggests, so another column may be tried."""


@dataclass(frozen=True, kw_only=True)
class Series:
    """A heart signal as its file has it, before it is placed on the video's clock."""

    location: str
    kind: ReferenceKind
    values: Floats  # in the units of `Reference`
    times: Times
    # Which part of the file this is: "column 'ppg'".
    label: str
    # Set where the times count from the first frame, to say why: "one sample per frame".
    timing: str = ""
    # Where the times come from: "column 'time'".
    timed_by: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sampling:
    """When each row of a column was measured. The text fields are as in `Series`."""

    times: Times
    rate_hz: float
    timed_by: str
    timing: str = ""
    # Whether each value describes the whole step that starts at its time, as a mean rate does.
    stepped: bool = False
    notes: tuple[str, ...] = ()

    def with_note(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def series(self, location: str, label: str, kind: ReferenceKind, values: Floats) -> Series:
        """A series of `values` at these times. Raises if the sampling is too slow for `kind`."""
        if self.rate_hz < MIN_FS_HZ.get(kind, 0):
            raise WrongContentError(
                f"{location}: {label} has {self.rate_hz:.3g} samples a second, and a {kind.upper()}"
                f" needs {MIN_FS_HZ[kind]:g}. Check the unit of its times, or set reference_kind."
            )
        times = self.times
        if self.stepped and kind == "rate":
            times = times._replace(elapsed_s=times.elapsed_s + 0.5 / self.rate_hz)
        return Series(
            location=location,
            kind=kind,
            values=values,
            times=times,
            label=label,
            timing=self.timing,
            timed_by=self.timed_by,
            notes=self.notes,
        )


def typical_value(values: Floats) -> float:
    """The median of the positive values that are not fault codes. NaN if there are none."""
    measured = values[(values > 0) & ~np.isin(values, (1, 255, 65535))]
    return float(np.median(measured)) if len(measured) else np.nan


def interval_unit_s(values: Floats) -> float | None:
    """1 or 0.001, whichever unit makes the values plausible beat intervals. Else None."""
    positive = values[values > 0]
    typical = np.median(positive) if len(positive) else np.nan
    return next((s for s in (1, 1e-3) if INTERVALS_S[0] < typical * s < INTERVALS_S[1]), None)


def as_intervals_s(values: Floats, place: str) -> Floats:
    """The values as beat intervals in seconds, with NaN for fault codes."""
    if (unit_s := interval_unit_s(values)) is None:
        raise WrongContentError(
            f"{place} does not hold beat intervals in s or ms: its values lie around "
            f"{typical_value(values):.4g}. Set reference_column or reference_kind."
        )
    return np.where((values > 0) & (values != 65535), values * unit_s, np.nan)


def as_rates_bpm(values: Floats, unit: str, place: str) -> Floats:
    """The values as rates in bpm. Raises WrongContentError if they are implausible."""
    rate_bpm = values * 60 if unit.lower() == "hz" else values
    typical_bpm = typical_value(rate_bpm)
    if typical_bpm < RATES_BPM[0] or typical_bpm > RATES_BPM[1]:
        raise WrongContentError(
            f"{place} does not hold heart rates in bpm: its values lie around "
            f"{typical_bpm:.4g}. Set reference_column or reference_kind."
        )
    return rate_bpm
