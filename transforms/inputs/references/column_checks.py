"""Checking one column as the reference: which rates it gives, and whether they are plausible."""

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
from transforms.inputs.references.alignment import align, on_video_clock
from transforms.inputs.references.columns import KINDS, WAVEFORMS, Column, Sheet
from transforms.inputs.references.intervals import from_beat_times, from_intervals
from transforms.inputs.references.request import Request
from transforms.inputs.references.sampling import find_sampling, without_packet_jitter
from transforms.inputs.references.series import (
    HUMAN_RATES_BPM,
    Sampling,
    Series,
    WrongContentError,
    as_intervals_s,
    as_rates_bpm,
    interval_unit_s,
    typical_value,
)

WINDOW_S, HOP_S = 10.0, 5.0
NO_PULSE, CONSTANT = "shows no pulse", "never changes"
COUNTER, OUT_OF_BAND = "is a counter or a trigger", "is mostly slower or faster than a pulse"
# Faults of periodic signals in which the beat detector may well find beats.
NON_CARDIAC_FAULTS = (COUNTER, OUT_OF_BAND)

_FASTEST_HEART_HZ = 3.7
# The share of windows in which a waveform must show a pulse, with and without a heading that names
# its kind.
_MIN_SHARE_IF_NAMED, _MIN_SHARE_IF_UNNAMED = 0.2, 0.5
_LONG_LIST_NOTE = (
    "The reference has no heading and no times, and was read as beat intervals from the first "
    "frame on. Confirm it with reference_kind or, if it is a waveform, give reference_hz."
)


@dataclass(frozen=True, eq=False)
class ColumnCheck:
    """The result of reading one column as the reference."""

    series: Series
    reference: Reference
    # The rate in windows `HOP_S` apart, from the video's first frame. NaN where there is none.
    bpm: Floats
    quality: float
    # Why the column is not a heart signal, such as "shows no pulse". Empty if it passed.
    fault: str

    @property
    def is_waveform(self) -> bool:
        return self.series.kind in WAVEFORMS

    @property
    def windows(self) -> int:
        """The number of windows that have a rate."""
        return int(np.isfinite(self.bpm).sum())

    @property
    def finding(self) -> str:
        """The fault or the median rate, as a phrase that follows the column's label."""
        return self.fault or f"gives {np.nanmedian(self.bpm):.0f} bpm"


def check_series(
    series: Series, request: Request, min_share: float = _MIN_SHARE_IF_NAMED
) -> ColumnCheck:
    """Place the series on the video's clock, derive its rates, and note any fault.

    A waveform must show a pulse in `min_share` of the windows that it covers.
    """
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
        elif recognition.is_counter_or_trigger(reference.values):
            fault = COUNTER
        elif series.kind == "ppg" and recognition.is_out_of_band(reference, high_hz):
            fault = OUT_OF_BAND
        elif rated.sum() < min_share * inside.sum():
            fault = f"{NO_PULSE} in {1 - rated.sum() / inside.sum():.0%} of its windows"
    elif not rated.any():
        fault = "gives no usable rate"
    elif recognition.is_constant(series.values):
        fault = CONSTANT
    quality = float(rates.quality[rated].mean()) if rated.any() else 0.0
    return ColumnCheck(series, reference, rates.bpm, quality, fault)


def check_column(sheet: Sheet, column: Column, request: Request) -> ColumnCheck:
    """Check a column as the kind that the user states, or that heading and content suggest.

    Raises InputError if the column cannot be read as any kind of reference.
    """
    source, place = request.source, sheet.place(column)
    kind = source.kind or next((kind for kind in KINDS if kind == column.role), None)
    if kind in (None, "intervals") and _holds_beat_times(sheet, column):
        beats = from_beat_times(sheet, column, source.rate_hz or column.stated_rate_hz)
        return check_series(beats, request)
    if not len(column.known):
        raise WrongContentError(f"{place} is empty. Export it again.")
    if len(column.known) < 2:
        raise WrongContentError(
            f"{place} holds fewer than two values. Check that it is the right file."
        )
    if kind == "intervals":
        as_intervals_s(column.values, place)  # Raises early: "rr" may be respiratory rate.
    if (
        kind == "rate"
        and not source.kind
        and (waveform := _waveform_headed_as_rate(sheet, column, request))
    ):
        return waveform
    values, sampling = _values_and_sampling(sheet, column, kind, request)
    if kind in WAVEFORMS or (kind is None and _is_waveform(values, sampling)):
        if sampling is None:
            raise _no_times_error(place, len(values), request)
        return _as_waveform(sheet, column, values, sampling, kind, request)
    if (kind or _slow_kind(values, sampling, place, request)) == "intervals":
        interval_s = as_intervals_s(values, place)
        series = from_intervals(sheet.location, column.label, interval_s, sampling)
        if kind is None and sampling is None and _could_be_waveform(values, request):
            series = replace(series, notes=(*series.notes, _LONG_LIST_NOTE))
        return check_series(series, request)
    if sampling is None:
        raise _no_times_error(place, len(values), request)
    rate_bpm = as_rates_bpm(values, column.unit, place)
    if not source.kind and recognition.is_too_erratic(rate_bpm, sampling.rate_hz):
        raise WrongContentError(
            f"{place} jumps about as no heart rate does, and shows no pulse either. Check its "
            "times, or set reference_column or reference_kind."
        )
    return check_series(sampling.series(sheet.location, column.label, "rate", rate_bpm), request)


def _values_and_sampling(
    sheet: Sheet, column: Column, kind: ReferenceKind | None, request: Request
) -> tuple[Floats, Sampling | None]:
    """The column's values and times, without the empty rows of a slower channel in a table."""
    values, sampling = column.values, find_sampling(sheet, column, kind, request)
    filled = np.isfinite(values)
    if sampling is None or (filled[1:] & filled[:-1]).sum() > 0.2 * filled.sum():
        return values, sampling
    times = sampling.times._replace(elapsed_s=sampling.times.elapsed_s[filled])
    rate_hz = 1 / typical_step_s(np.sort(times.elapsed_s))
    return values[filled], replace(sampling, times=times, rate_hz=rate_hz, stepped=False)


def _holds_beat_times(sheet: Sheet, column: Column) -> bool:
    """Whether the column lists the times of beats, not a measurement at each time."""
    if column.role in ("beats", "time"):
        return True
    is_alone = len(sheet.columns) == 1 and column.read_times is not None
    return is_alone and column.rises and not column.rises_within_heart_range


def _is_waveform(values: Floats, sampling: Sampling | None) -> bool:
    """Whether the values are sampled fast enough for a waveform, and oscillate."""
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
) -> ColumnCheck:
    """Check as a PPG or ECG: as `kind`, or by its shape if that is None or only a failed guess."""

    sampling = without_packet_jitter(sampling, request.source.rate_hz or column.stated_rate_hz)

    def checked_as(own: ReferenceKind) -> ColumnCheck:
        """Check the column as this kind. A kind that its heading names needs less evidence."""
        series = sampling.series(sheet.location, column.label, own, values)
        return check_series(
            series, request, _MIN_SHARE_IF_NAMED if own == kind else _MIN_SHARE_IF_UNNAMED
        )

    def kind_by_shape() -> ReferenceKind:
        return "ecg" if recognition.has_qrs_complexes(values, sampling.rate_hz) else "ppg"

    check = checked_as(kind or kind_by_shape())
    if kind and check.fault and not request.source.kind and kind_by_shape() != kind:
        other = checked_as(kind_by_shape())
        return check if other.fault else other
    return check


def _waveform_headed_as_rate(sheet: Sheet, column: Column, request: Request) -> ColumnCheck | None:
    """The check of a column headed as a rate, if it really holds a waveform. Else None."""
    with suppress(InputError):
        values, sampling = _values_and_sampling(sheet, column, None, request)
        if sampling and _is_waveform(values, sampling) and sampling.rate_hz >= MIN_FS_HZ["ppg"]:
            check = _as_waveform(sheet, column, values, sampling, None, request)
            is_pulse = not check.fault and not recognition.is_sample_and_hold(
                values, sampling.rate_hz
            )
            highest_bpm = max(HUMAN_RATES_BPM[1], request.band.high_bpm)
            if is_pulse or typical_value(values) > highest_bpm:
                return check
    return None


def _slow_kind(
    values: Floats, sampling: Sampling | None, place: str, request: Request
) -> ReferenceKind:
    """ "rate" or "intervals", by the range of a column that is not a waveform."""
    is_long = sampling is None and _could_be_waveform(values, request)
    if is_long and not recognition.varies_like_intervals(values):
        raise _no_times_error(place, len(values), request)
    if not (values < -1).any():
        if HUMAN_RATES_BPM[0] <= typical_value(values) <= HUMAN_RATES_BPM[1]:
            return "rate"
        low, high = np.nanquantile(values, [0.25, 0.75])
        is_list = sampling is not None or not recognition.is_smooth(values)
        if interval_unit_s(values) and high < 1.6 * low and is_list:
            return "intervals"
    if sampling is None:
        raise _no_times_error(place, len(values), request)
    raise WrongContentError(
        f"{place} is no waveform at {sampling.rate_hz:.4g} samples a second, and its values are "
        "neither rates in bpm nor beat intervals. Check its times, or set reference_kind."
    )


def _could_be_waveform(values: Floats, request: Request) -> bool:
    """Whether there are more values than a heart has beats during the video."""
    return len(values) > recognition.FASTEST_BEATS_HZ * request.duration_s


def _no_times_error(place: str, rows: int, request: Request) -> InputError:
    """The error for a column that has no times, no sampling rate and no value per frame."""
    frames = "are one per frame only if its video is as long"
    if request.clock:
        frames = f"do not match the video's {len(request.clock.frame_times_s):,} frames"
    return InputError(
        f"{place} has no times, and its {rows:,} values {frames}. Give its sampling rate as "
        "reference_hz or, if these are beat intervals, set reference_kind to intervals."
    )
