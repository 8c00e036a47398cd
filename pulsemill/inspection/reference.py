"""Inspecting a reference: the column chosen and why, its times, its rate and the other columns."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from pulsemill.inspection.findings import Findings, moment
from rppg.dsp.windows import Windows
from rppg.reference import Reference, ReferenceRates, VideoClock, reference_rates
from rppg.reference.signal import typical_step_s
from schemas.analysis import Analysis, Band
from schemas.errors import InputError
from transforms.inputs.datasets.dataset import OtherLayoutError
from transforms.inputs.references.column_choice import (
    HEART_ROLES,
    MAX_UNNAMED,
    Choice,
    ColumnRanking,
    unnamed_columns,
)
from transforms.inputs.references.columns import Column, Sheet
from transforms.inputs.references.formats import opened
from transforms.inputs.references.markers import MARKER_SUFFIXES, read_markers
from transforms.inputs.references.reference_file import choose_in, read_dataset_reference
from transforms.inputs.references.request import PREVIEW_S, Request
from transforms.inputs.references.series import Series
from transforms.storage import files

KIND_WORDS = {"ppg": "a PPG", "ecg": "an ECG", "intervals": "beat intervals", "rate": "a rate"}

_ROLE_WORDS = {
    "time": "times",
    "frame": "frame numbers",
    "index": "row numbers",
    "other": "not the heart",
    "heart": "the heart",
    "beats": "beats",
    "": None,
    **KIND_WORDS,
}
_MAX_MARKERS = 6
_NOMINAL_FPS = 30


def inspect_reference(request: Request) -> Findings:
    """Read a reference as a run would. A refusal is returned with the list of columns."""
    findings = Findings()
    findings.add("File", request.location, file=request.location, type="reference")
    if request.source.format != "auto" and _add_dataset(findings, request):
        return findings
    request = replace(request, source=request.source.model_copy(update={"format": "auto"}))
    with opened(request) as content:
        sheet = content if isinstance(content, Sheet) else None
        format = sheet.format if sheet else "a device's own export"
        findings.add("Format", format, format=format)
        choice = None
        try:
            choice = choose_in(content, request)
        except InputError as error:
            findings.refusal = error
        else:
            _add_choice(findings, choice, sheet, request)
        if sheet:
            findings.contents = _contents(sheet, choice, request)
    if files.suffix(request.location) in MARKER_SUFFIXES:
        _add_markers(findings, request.location)
    return findings


def rated_windows(
    reference: Reference, duration_s: float, band: Band
) -> tuple[Windows, ReferenceRates]:
    """The default windows, or one for all of a short file, and the rates in them."""
    windows = Windows.over(duration_s, Analysis())
    windows = windows if len(windows) else Windows.over(duration_s, Analysis(window_s=None))
    return windows, reference_rates(reference, windows, band)


def _add_dataset(findings: Findings, request: Request) -> bool:
    """Describe a public dataset's reference. False if the file only has the name of one."""
    clock = request.clock or VideoClock(np.arange(PREVIEW_S * _NOMINAL_FPS) / _NOMINAL_FPS)
    try:
        reference = read_dataset_reference(replace(request, clock=clock))
    except OtherLayoutError:
        return False
    format = request.source.format
    findings.add("Format", f"the reference of the dataset {format}", format=format)
    findings.add("Read", KIND_WORDS[reference.kind], kind=reference.kind)
    findings.add("Placed", reference.alignment, alignment=reference.alignment)
    if request.clock is None:
        findings.notes.append(f"Without --video, frames are taken to be {_NOMINAL_FPS} a second.")
    _add_rates(findings, reference, request)
    return True


def _add_choice(findings: Findings, choice: Choice, sheet: Sheet | None, request: Request) -> None:
    """Report which column was chosen, why, and how its samples are timed."""
    series, reference = choice.check.series, choice.check.reference
    read = f"{series.label}, as {KIND_WORDS[series.kind]}"
    findings.add("Read", read, column=series.label, kind=series.kind)
    findings.add("Why", choice.reason, reason=choice.reason)
    rate_hz = 1 / typical_step_s(np.sort(series.times.elapsed_s))
    timed_by = f"{series.timed_by}: {rate_hz:.4g} values a second"
    findings.add("Timed by", timed_by, timed_by=series.timed_by, sampling_hz=rate_hz)
    _add_span(findings, series, sheet)
    if request.clock:
        first_s, last_s = (float(end(reference.time_s)) for end in (np.nanmin, np.nanmax))
        how = reference.alignment.removeprefix(f"{series.label}, ")
        covered = f"{max(first_s, 0):z,.1f} to {min(last_s, request.duration_s):,.1f} s"
        placed = f"{how}; it covers {covered} of the video's {request.duration_s:,.1f}"
        findings.add("Placed", placed, alignment=reference.alignment)
    findings.notes += [*reference.notes, *choice.notes]
    _add_rates(findings, reference, request)


def _add_span(findings: Findings, series: Series, sheet: Sheet | None) -> None:
    """Report how long the reference lasts, and when it starts if it has a clock."""
    elapsed_s, origin_s, clock = series.times
    first_s = float(np.nanmin(elapsed_s))
    span_s = (sheet and sheet.duration_s) or float(np.nanmax(elapsed_s)) - first_s
    start = (sheet and sheet.start) or (None if series.timing else (origin_s + first_s, clock))
    since = f"from {moment(*start)}" if start else "with no clock time"
    findings.add(
        "Span", f"{span_s:,.1f} s, {since}", duration_s=span_s, origin_s=start and start[0]
    )


def _add_rates(findings: Findings, reference: Reference, request: Request) -> None:
    """Report the reference's heart rate, and how many windows have one."""
    findings.reference = reference
    _, rates = rated_windows(reference, shown_s(reference, request), request.band)
    bpm = rates.bpm[np.isfinite(rates.bpm)]
    counts = {"windows": len(rates.bpm), "usable_windows": len(bpm)}
    part = f" of the first {PREVIEW_S:g} s" * (
        not request.clock and shown_s(reference, request) == PREVIEW_S
    )
    if not len(bpm):
        findings.add(
            "Rate", f"none, in any of {len(rates.bpm):,} windows{part}", hr_bpm=None, **counts
        )
        return
    findings.add(
        "Rate",
        f"{bpm.mean():.1f} bpm ({bpm.min():.0f} to {bpm.max():.0f}), in {len(bpm):,} of "
        f"{len(rates.bpm):,} windows{part}",
        hr_bpm=float(bpm.mean()),
        **counts,
    )


def shown_s(reference: Reference, request: Request) -> float:
    """The video's length or, without one, as much of the reference as was read."""
    if request.clock:
        return request.duration_s
    return float(np.clip(np.nanmax(reference.time_s, initial=0), 1, PREVIEW_S))


def _contents(sheet: Sheet, choice: Choice | None, request: Request) -> list[dict[str, Any]]:
    """A row for each column: its use, what its heading suggests and what its content shows."""
    unstated = request.source.model_copy(update={"kind": None})
    candidates = [*sheet.with_role(*HEART_ROLES), *unnamed_columns(sheet)[:MAX_UNNAMED]]
    ranking = ColumnRanking.of(sheet, candidates, replace(request, source=unstated))

    def finding(column: Column) -> str | None:
        """What checking this column showed, in a few words. None if it was not checked."""
        if check := ranking.checks.get(column):
            return check.finding + f", as {KIND_WORDS[check.series.kind]}" * (not check.fault)
        if error := ranking.errors.get(column):
            cause = str(error).removeprefix(f"{sheet.location}: ").removeprefix(column.label)
            return cause.strip().split(". ")[0]
        return None

    def use(column: Column) -> str | None:
        if choice and choice.check.series.label.endswith(column.label):
            return "reference"
        return "clock" if choice and choice.check.series.timed_by.endswith(column.label) else None

    return [
        {
            "number": number,
            "name": column.label,
            "used_as": use(column),
            "heading_says": _ROLE_WORDS[column.role],
            "content": finding(column),
        }
        for number, column in enumerate(sheet.columns, 1)
    ]


def _add_markers(findings: Findings, location: str) -> None:
    """Report the commonest event markers in a recorder's file, if it has any."""
    counts = Counter(marker.label for marker in read_markers(location, None))
    if counts:
        shown = [f"'{label}' ({count:,})" for label, count in counts.most_common(_MAX_MARKERS)]
        more = ", and more" * (len(counts) > _MAX_MARKERS)
        findings.add(
            "Markers",
            ", ".join(shown) + more + "; add --as events to see them as phases",
            markers=dict(counts),
        )
