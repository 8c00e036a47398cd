"""The rates behind the contrasts, for R, JASP or SPSS."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from pulsemill.comparison.contrasts import Contrasts
from pulsemill.comparison.formatting import Table

_LONG = (
    *("subject", "recording", "method", "phase", "repeat", "start_s", "end_s", "hr_bpm"),
    *("change_bpm", "reference_bpm", "reliable_s", "excluded_s", "sdnn_ms", "rmssd_ms"),
)
# SPSS takes names of up to 64 bytes.
_MAX_NAME_LENGTH = 48


def long_table(answers: Sequence[Contrasts], covariates: Table) -> Table:
    """A row per occurrence of a phase, or per recording, with the recording's covariates."""
    rows = [row for contrasts in answers for row in _long_rows(contrasts)]
    table: Table = {name: [row[name] for row in rows] for name in _LONG}
    for name, cells in covariates.items():
        if (column := [cells[row["position"]] for row in rows]) != table.get(name):
            table[_free(name, table)] = column
    return table


def _long_rows(contrasts: Contrasts) -> Iterator[dict[str, Any]]:
    repeats: Counter[tuple[str, str]] = Counter()
    for each in contrasts.observations:
        repeats[each.subject, each.phase] += 1
        before = contrasts.cells.get((each.group, contrasts.design.baseline))
        baseline_bpm = before.rates.of_subject.get(each.subject) if before else None
        yield vars(each) | {
            "method": contrasts.method,
            "repeat": repeats[each.subject, each.phase],
            "change_bpm": each.hr_bpm and baseline_bpm and each.hr_bpm - baseline_bpm,
        }


def wide_table(answers: Sequence[Contrasts], covariates: Table) -> Table:
    """A row per subject and group and a column per phase, as a repeated-measures ANOVA asks."""
    design = answers[0].design
    positions = defaultdict(list)
    for contrasts in answers:
        for each in contrasts.observations:
            positions[contrasts, each.subject, each.group].append(each.position)
    table: Table = {
        "subject": [subject for _, subject, _ in positions],
        "method": [contrasts.method for contrasts, _, _ in positions],
    }
    if design.by not in (None, "subject"):
        table[_free(str(design.by), table)] = [group for _, _, group in positions]
    for name, cells in covariates.items():
        values = [{cells[row] for row in rows} for rows in positions.values()]
        if name != design.by and all(len(own) == 1 for own in values):
            table[_free(name, table)] = [own.pop() for own in values]
    for phase in design.phases:
        plain = re.sub(r"\W+", "_", phase).strip("_")[:_MAX_NAME_LENGTH]
        table[_free(f"hr_bpm_{plain}", table)] = [
            cell.rates.of_subject.get(subject) if (cell := of.cells.get((group, phase))) else None
            for of, subject, group in positions
        ]
    return table


def _free(name: str, taken: Collection[str]) -> str:
    """The name, numbered if it is taken. SPSS does not tell capitals apart."""
    folded = {each.casefold() for each in taken}
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 2))
    return next(each for each in (name, *numbered) if each.casefold() not in folded)
