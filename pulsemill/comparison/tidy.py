"""The values behind the contrasts, for R, JASP or SPSS, and an R script for a mixed model."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from importlib.resources import files
from typing import Any

from pulsemill.comparison.contrasts import Contrasts
from pulsemill.comparison.formatting import ResultTable, Table
from pulsemill.comparison.measurements import Measurement, Sample
from pulsemill.comparison.outcomes import (
    BREATHING,
    HEART_PERIOD,
    HEART_RATE,
    HF_POWER,
    OUTCOMES,
    RMSSD,
    SDNN,
    Outcome,
)
from rppg.evaluation.statistics.groups import is_continuous
from schemas.tables import name_beside

TIDY_FILE, SCRIPT_FILE = "tidy.csv", "mixed_model.R"

# The covariates follow these columns, and later additions follow the covariates.
_FIRST_COLUMNS = (
    *("subject", "recording", "method", "phase", "repeat", "start_s", "end_s", "hr_bpm"),
    *("change_bpm", "reference_bpm", "reliable_s", "excluded_s", "sdnn_ms", "rmssd_ms"),
)
# For each outcome with an interval: the stored column and the tidy one, of its two ends.
_INTERVALS = {
    SDNN: {"sdnn_low_ms": "sdnn_low_ms", "sdnn_high_ms": "sdnn_high_ms"},
    RMSSD: {"rmssd_low_ms": "rmssd_low_ms", "rmssd_high_ms": "rmssd_high_ms"},
    HF_POWER: {"hf_low_ms2": "hf_low_ln_ms2", "hf_high_ms2": "hf_high_ln_ms2"},
}
# SPSS takes names of up to 64 bytes.
_MAX_NAME_LENGTH = 48


def tidy_table(results: Sequence[Contrasts], covariates: Table) -> ResultTable:
    """A row for each occurrence of a phase, with every outcome and the recording's covariates."""
    rows = [row for contrasts in results for row in _tidy_rows(contrasts)]
    positions = [row.pop("position") for row in rows]
    table: Table = {name: [row[name] for row in rows] for name in _FIRST_COLUMNS}
    for name, cells in covariates.items():
        # A covariate that supplied the phases is in the table already.
        if (column := [cells[position] for position in positions]) != table.get(name):
            table[_unused_name(name, table)] = column
    for name in rows[0] if rows else ():
        if name not in _FIRST_COLUMNS:
            table[name_beside(name, covariates)] = [row[name] for row in rows]
    return ResultTable(table, table)


def _tidy_rows(contrasts: Contrasts) -> Iterator[dict[str, Any]]:
    """One method's rows, each with its recording's `position` for looking up covariates."""
    repeats: Counter[tuple[str, str]] = Counter()
    of_rate = contrasts.of_outcome(HEART_RATE).measurements
    for each, rate in zip(contrasts.measurements, of_rate, strict=True):
        if (observation := each.observation).is_placeholder:
            continue
        repeats[each.subject, observation.phase] += 1
        stored = ("start_s", "end_s", "reliable_s", "excluded_s", "reference_bpm", "reliable_share")
        row = {
            "position": observation.recording.position,
            "subject": each.subject,
            "recording": observation.recording.name,
            "method": contrasts.method,
            "phase": observation.phase,
            "repeat": repeats[each.subject, observation.phase],
            "change_bpm": rate.video["change"],
            "baseline_recording": each.baseline[0].recording.name if each.baseline else None,
            **{name: observation.row[name] for name in stored},
        }
        for outcome in OUTCOMES.values():
            row |= _outcome_columns(each, outcome, contrasts.min_coverage)
        if contrasts.outcome is not HEART_RATE:
            row[f"change_{contrasts.outcome.column}"] = each.video["change"]
        yield row


def _outcome_columns(
    measurement: Measurement, outcome: Outcome, min_coverage: float
) -> dict[str, Any]:
    """An outcome's value, flag, interval and reference.

    A value with an interval is given even if it is not reliable. The others are then null, since
    nothing would say how far off they may be.
    """
    row = measurement.observation.row
    is_usable = outcome.is_usable(row, min_coverage)
    columns: dict[str, Any] = {
        outcome.column: outcome.value(row) if is_usable or outcome in _INTERVALS else None,
        f"{outcome.stem}_reliable": is_usable,
    }
    for stored, name in _INTERVALS.get(outcome, {}).items():
        columns[name] = outcome.convert(row[stored])
    if outcome not in (HEART_RATE, HEART_PERIOD, BREATHING):
        columns[f"reference_{outcome.column}"] = outcome.reference(row)
    return columns


def wide_table(results: Sequence[Contrasts], covariates: Table) -> ResultTable:
    """A row for each subject and group and a column for each phase, as an ANOVA asks."""
    design = results[0].design
    positions = defaultdict(list)
    for contrasts in results:
        for each in contrasts.measurements:
            if not each.observation.is_placeholder:
                recording = each.observation.recording
                positions[contrasts, each.subject, recording.group].append(recording.position)
    table: Table = {
        "subject": [subject for _, subject, _ in positions],
        "method": [contrasts.method for contrasts, _, _ in positions],
    }
    if design.by not in (None, "subject"):
        table[_unused_name(str(design.by), table)] = [group for _, _, group in positions]
    for name, cells in covariates.items():
        values = [{cells[row] for row in rows} for rows in positions.values()]
        if name != design.by and all(len(distinct) == 1 for distinct in values):
            table[_unused_name(name, table)] = [distinct.pop() for distinct in values]
    for name, samples in _wide_samples(results):
        table[_unused_name(name, table)] = [
            sample.of_subject.get(subject) if (sample := samples.get((contrasts, group))) else None
            for contrasts, subject, group in positions
        ]
    return ResultTable(table, table)


def _wide_samples(
    results: Sequence[Contrasts],
) -> Iterator[tuple[str, dict[tuple[Contrasts, str], Sample]]]:
    """The name of each phase's column of levels, then of changes, with its samples by group."""
    outcome, cells = results[0].outcome, defaultdict(list)
    for contrasts in results:
        for cell in contrasts.cells.values():
            cells[cell.phase].append((contrasts, cell))
    endings = {
        phase: re.sub(r"\W+", "_", phase).strip("_")[:_MAX_NAME_LENGTH]
        for phase in results[0].design.phases
    }
    for phase, ending in endings.items():
        yield f"{outcome.column}_{ending}", {(of, c.group): c.levels for of, c in cells[phase]}
    for phase, ending in endings.items():
        if changes := {(of, c.group): c.changes for of, c in cells[phase] if of.has_changes(c)}:
            yield f"change_{outcome.suffix}_{ending}", changes


def _unused_name(name: str, taken: Collection[str]) -> str:
    """The name, numbered if it is taken. SPSS ignores case."""
    folded = {each.casefold() for each in taken}
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 2))
    return next(each for each in (name, *numbered) if each.casefold() not in folded)


def mixed_model_script(contrasts: Contrasts, covariates: Table) -> str:
    """An R script that fits a mixed model to the tidy table, set up for this design and outcome."""
    design, outcome = contrasts.design, contrasts.outcome
    column = outcome.column
    # Without phases of its own, a numeric covariate that stood in for them gets a slope.
    is_slope = design.by is None and is_continuous(covariates.get(design.phase_name, []))
    by = design.phase_covariate if is_slope else design.by
    settings = {
        "outcome": column if column in _FIRST_COLUMNS else name_beside(column, covariates),
        "flag": name_beside(f"{outcome.stem}_reliable", covariates),
        "session": name_beside("baseline_recording", covariates),
        "method": contrasts.method,
        "baseline": None if is_slope or not design.has_phases else design.baseline,
        "covariate": _unused_name(by, _FIRST_COLUMNS) if by and by in covariates else None,
    }
    template = files(__package__).joinpath(SCRIPT_FILE).read_text(encoding="utf-8")
    literals = {name: _r_literal(value) for name, value in settings.items()}
    literals["is_slope"] = "TRUE" if by and is_continuous(covariates.get(by, [])) else "FALSE"
    return re.sub(r"\$\{(\w+)\}", lambda placeholder: literals[placeholder[1]], template)


def _r_literal(text: str | None) -> str:
    """An R string in which all but plain characters are escaped, so that text is never code."""
    if text is None:
        return "NULL"
    return '"' + re.sub(r"[^A-Za-z0-9_ .-]", lambda c: f"\\U{{{ord(c[0]):x}}}", text) + '"'
