"""Trying a column as the reference: the rates that it gives, and whether they are a heart's."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rppg.arrays import Floats
from rppg.dsp.windows import Windows
from rppg.reference import Reference, recognition, reference_rates
from rppg.reference.rates import MIN_FS_HZ
from rppg.reference.signal import typical_step_s
from schemas.analysis import Analysis
from schemas.errors import InputError
from schemas.recording import ReferenceKind
from transforms.inputs.references.clocks import align, on_video_clock
from transforms.inputs.references.columns import Column, Sheet
from transforms.inputs.references.headings import KINDS, WAVEFORMS
from transforms.inputs.references.intervals import from_beat_times, from_intervals
from transforms.inputs.references.request import Request
from transforms.inputs.references.sampling import find_sampling
from transforms.inputs.references.series import (
    HUMAN_RATES_BPM,
    Sampling,
    Series,
    UnfitError,
    as_intervals_s,
    as_rates_bpm,
    interval_unit_s,
    typical_value,
)

WINDOW_S, HOP_S = 10.0, 5.0
NO_PULSE, CONSTANT = "shows no pulse", "never changes"
# Beats may be found in these, but are no heart's.
IMPOSTORS = ("is a counter or a trigger", "is mostly slower or faster than a pulse")

_FASTEST_HEART_HZ = 3.7
# The share of its windows in which a waveform must show a pulse: if its heading names one, and
# if not.
_CONFIRMING_SHARE, _PROVING_SHARE = 0.2, 0.5


@dataclass(frozen=True, eq=False)
class Trial:
    series: Series
    reference: Reference
    # In windows `HOP_S` apart, from the video's first frame.
    bpm: Floats
    quality: float
    # Why it is no heart signal, as a predicate: "shows no pulse". Empty if it is one.
    fault: str

    @property
    def is_waveform(self) -> bool:
        return self.series.kind in WAVEFORMS

    @property
    def windows(self) -> int:
        """How many have a rate."""
        return int(np.isfinite(self.bpm).sum())

    @property
    def finding(self) -> str:
        return self.fault or f"gives {np.nanmedian(self.bpm):.0f} bpm"


def try_series(series: Series, request: Request, least_share: float = _CONFIRMING_SHARE) -> Trial:
    reference = on_video_clock(align(series, request), request)
    time_s = reference.time_s
    first_s = max(0.0, time_s.min(initial=request.duration_s))
    last_s = min(request.duration_s, time_s.max(initial=0.0))
    window_s = float(np.clip(last_s - first_s, HOP_S, WINDOW_S))
    windows = Windows.over(request.duration_s, Analysis(window_s=window_s, hop_s=HOP_S))
    rates = reference_rates(reference, windows, request.band)
    inside = (windows.start_s > first_s - 0.5) & (windows.end_s < last_s + 0.5)
    rated = np.isfinite(rates.bpm)
    fault = ""
    if series.kind in WAVEFORMS:
        high_hz = max(request.band.high_hz, _FASTEST_HEART_HZ)
        if not rated.any():
            fault = NO_PULSE
        elif recognition.is_machine_made(reference.values):
            fault = IMPOSTORS[0]
        elif series.kind == "ppg" and recognition.is_out_of_band(reference, high_hz):
            fault = IMPOSTORS[1]
        elif rated.sum() < least_share * inside.sum():
            fault = f"{NO_PULSE} in {1 - rated.sum() / inside.sum():.0%} of its windows"
    elif not rated.any():
        fault = "gives no usable rate"
    elif recognition.is_constant(series.values):
        fault = CONSTANT
    quality = float(rates.quality[rated].mean()) if rated.any() else 0.0
    return Trial(series, reference, rates.bpm, quality, fault)


def try_column(sheet: Sheet, column: Column, request: Request) -> Trial:
    """As the kind that the user states, else as the kind that heading and content agree on."""
    source, place = request.source, sheet.place(column)
    kind = source.kind or next((kind for kind in KINDS if kind == column.role), None)
    if kind in (None, "intervals") and _holds_beat_times(sheet, column):
        beats = from_beat_times(sheet, column, source.rate_hz or column.stated_rate_hz)
        return try_series(beats, request)
    if not len(column.known):
        raise UnfitError(f"{place} is empty. Export it again.")
    if len(column.known) < 2:
        raise UnfitError(f"{place} holds fewer than two values. Check that it is the right file.")
    if kind == "intervals":
        as_intervals_s(column.values, place)  # "rr" is as often the rate of breathing.
    if kind == "rate" and not source.kind and (waveform := _misnamed(sheet, column, request)):
        return waveform
    values, sampling = _measured(sheet, column, kind, request)
    if kind in WAVEFORMS or (kind is None and _is_waveform(values, sampling)):
        if sampling is None:
            raise _no_times(place, len(values), request)
        return _as_waveform(sheet, column, values, sampling, kind, request)
    if (kind or _slow_kind(values, sampling, place, request)) == "intervals":
        interval_s = as_intervals_s(values, place)
        series = from_intervals(sheet.location, column.label, interval_s, sampling)
        return try_series(series, request)
    if sampling is None:
        raise _no_times(place, len(values), request)
    rate_bpm = as_rates_bpm(values, column.unit, place)
    if not source.kind and recognition.swings(rate_bpm, sampling.rate_hz):
        raise UnfitError(
            f"{place} jumps about as no heart rate does, and shows no pulse either. Check its "
            "times, or set reference_column or reference_kind."
        )
    return try_series(sampling.series(sheet.location, column.label, "rate", rate_bpm), request)


def _measured(
    sheet: Sheet, column: Column, kind: ReferenceKind | None, request: Request
) -> tuple[Floats, Sampling | None]:
    """Its values and their times, less the rows that only a faster column fills."""
    values, sampling = column.values, find_sampling(sheet, column, kind, request)
    filled = np.isfinite(values)
    if sampling is None or (filled[1:] & filled[:-1]).sum() > 0.2 * filled.sum():
        return values, sampling
    times = sampling.times._replace(elapsed_s=sampling.times.elapsed_s[filled])
    rate_hz = 1 / typical_step_s(np.sort(times.elapsed_s))
    return values[filled], replace(sampling, times=times, rate_hz=rate_hz, stepped=False)


def _holds_beat_times(sheet: Sheet, column: Column) -> bool:
    if column.role in ("beats", "time"):
        return True
    is_alone = len(sheet.columns) == 1 and column.read_times is not None
    return is_alone and column.rises and not column.rises_like_a_pulse


def _is_waveform(values: Floats, sampling: Sampling | None) -> bool:
    if sampling is None or sampling.rate_hz <= recognition.FASTEST_BEATS_HZ:
        return False
    return recognition.oscillates(values, sampling.rate_hz)


def _as_waveform(
    sheet: Sheet,
    column: Column,
    values: Floats,
    sampling: Sampling,
    kind: ReferenceKind | None,
    request: Request,
) -> Trial:
    def tried(own: ReferenceKind) -> Trial:
        series = sampling.series(sheet.location, column.label, own, values)
        return try_series(series, request, _CONFIRMING_SHARE if own == kind else _PROVING_SHARE)

    def shape() -> ReferenceKind:
        return "ecg" if recognition.has_qrs_complexes(values, sampling.rate_hz) else "ppg"

    trial = tried(kind or shape())
    if kind and trial.fault and not request.source.kind and shape() != kind:
        other = tried(shape())
        return trial if other.fault else other
    return trial


def _misnamed(sheet: Sheet, column: Column, request: Request) -> Trial | None:
    """The waveform in a column that is headed as a rate, if it holds one."""
    with suppress(InputError):
        values, sampling = _measured(sheet, column, None, request)
        if sampling and _is_waveform(values, sampling) and sampling.rate_hz >= MIN_FS_HZ["ppg"]:
            trial = _as_waveform(sheet, column, values, sampling, None, request)
            is_pulse = not trial.fault and not recognition.is_held(values, sampling.rate_hz)
            highest_bpm = max(HUMAN_RATES_BPM[1], request.band.high_bpm)
            if is_pulse or typical_value(values) > highest_bpm:
                return trial
    return None


def _slow_kind(
    values: Floats, sampling: Sampling | None, place: str, request: Request
) -> ReferenceKind:
    if sampling is None and len(values) > recognition.FASTEST_BEATS_HZ * request.duration_s:
        raise _no_times(place, len(values), request)
    if not (values < -1).any():
        if HUMAN_RATES_BPM[0] <= typical_value(values) <= HUMAN_RATES_BPM[1]:
            return "rate"
        low, high = np.nanquantile(values, [0.25, 0.75])
        is_list = sampling is not None or not recognition.is_smooth(values)
        if interval_unit_s(values) and high < 1.6 * low and is_list:
            return "intervals"
    if sampling is None:
        raise _no_times(place, len(values), request)
    raise UnfitError(
        f"{place} is no waveform at {sampling.rate_hz:.4g} samples a second, and its values are "
        "neither rates in bpm nor beat intervals. Check its times, or set reference_kind."
    )


def _no_times(place: str, rows: int, request: Request) -> InputError:
    frames = "are one per frame only if its video is as long"
    if request.clock:
        frames = f"do not match the video's {len(request.clock.frame_times_s):,} frames"
    return InputError(
        f"{place} has no times, and its {rows:,} values {frames}. Give its sampling rate as "
        "reference_hz or, if these are beat intervals, set reference_kind to intervals."
    )
