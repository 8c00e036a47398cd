"""The tables of means, contrasts, slopes and concordance. Each takes some methods' results."""

import math
from collections.abc import Sequence

from pulsemill.comparison.contrasts import Cell, ConcordanceRow, Contrast, Contrasts, Tested
from pulsemill.comparison.formatting import ResultTable
from pulsemill.comparison.measurements import Measure, Sample
from pulsemill.comparison.outcomes import HEART_RATE, Outcome
from rppg.evaluation.statistics.means import mean_interval, standard_deviation

_EFFECT_SIZE_HEADINGS = {frozenset({"paired"}): "d_z", frozenset({"Welch"}): "Cohen's d"}
_SLOPE_DIGITS = 3


def rate_table(results: Sequence[Contrasts]) -> ResultTable:
    """A row for each group and phase: the mean over subjects, and what was lost."""
    outcome, cells = results[0].outcome, [cell for each in results for cell in each.cells.values()]
    levels, unit = [cell.levels for cell in cells], f"({outcome.unit})"
    table = _with_group_and_phase(results, cells)
    _add_methods(table, results, [len(each.cells) for each in results])
    table.add("subjects", "Subjects", [len(each.of_subject) for each in levels])
    title = "Rate" if outcome is HEART_RATE else outcome.title
    means = [mean_interval(each.values) for each in levels]
    table.add_intervals(outcome.column, f"{title} {unit}", means, outcome.decimals)
    sds = [standard_deviation(each.values) for each in levels]
    table.add_numbers(f"sd_{outcome.suffix}", f"SD {unit}", sds, outcome.decimals)
    table.add("subjects_lost", "Subjects lost", [each.subjects_lost for each in levels])
    table.add_shares("excluded_share", "Time excluded (%)", [cell.excluded for cell in cells])
    table.add_shares("unreliable_share", "Time unreliable (%)", [c.unreliable for c in cells])
    _add_occurrences(table, levels)
    references = [mean_interval(cell.reference_levels.values) for cell in cells]
    heading = f"Reference {unit}" if any(c.reference_levels.of_subject for c in cells) else None
    table.add_intervals(f"reference_{outcome.column}", heading, references, outcome.decimals)
    return table


def change_table(results: Sequence[Contrasts]) -> ResultTable:
    """A row for each group and phase: its difference from the baseline."""
    return _difference_table(results, [each.changes for each in results])


def group_table(results: Sequence[Contrasts]) -> ResultTable:
    """A row for each group and phase: its difference from the first group."""
    return _difference_table(results, [each.between_groups for each in results])


def _difference_table(
    results: Sequence[Contrasts], by_method: Sequence[Sequence[Contrast]]
) -> ResultTable:
    """A row for each contrast. `by_method` holds the contrasts of each of the `results`."""
    outcome, rows = results[0].outcome, [row for contrasts in by_method for row in contrasts]
    table = _with_group_and_phase(results, rows)
    table.add("against", "Against", [row.against for row in rows])
    _add_methods(table, results, list(map(len, by_method)))
    _add_samples(table, rows, outcome)
    name, tests = f"difference_{outcome.suffix}", [row.video.result for row in rows]
    differences = [test.estimate for test in tests]
    table.add_intervals(name, f"Difference ({outcome.unit})", differences, outcome.decimals)
    heading = _EFFECT_SIZE_HEADINGS.get(frozenset(row.test for row in rows), "d_z or d")
    table.add_intervals("cohens_d", heading, [test.effect_size for test in tests], 2)
    _add_tests(table, rows, name, outcome.unit, outcome.decimals)
    return table


def slope_table(results: Sequence[Contrasts]) -> ResultTable:
    """A row for each phase: the outcome's slope on a numeric covariate."""
    outcome, rows = results[0].outcome, [row for each in results for row in each.slopes]
    table = ResultTable()
    table.add("phase", "Phase", [row.phase for row in rows])
    table.add("covariate", "Per unit of", [row.against for row in rows])
    _add_methods(table, results, [len(each.slopes) for each in results])
    _add_samples(table, rows, outcome)
    name, slopes = f"slope_{outcome.suffix}", [row.video.result.estimate for row in rows]
    # A slope's size depends on the covariate's unit, so the largest sets the decimals.
    largest = max((abs(end) for each in slopes for end in each if math.isfinite(end)), default=0)
    decimals = max(0, _SLOPE_DIGITS - 1 - math.floor(math.log10(max(largest, 1e-9))))
    table.add_intervals(name, f"Slope ({outcome.unit})", slopes, decimals)
    _add_tests(table, rows, name, outcome.unit, decimals)
    return table


def concordance_table(results: Sequence[Contrasts]) -> ResultTable:
    """A row for each group and phase: how well the subjects' values agree with the reference's."""
    outcome, rows = results[0].outcome, [row for each in results for row in each.concordance]
    table = _with_group_and_phase(results, rows)
    _add_methods(table, results, [len(each.concordance) for each in results])
    table.add("measure", "Of", [_measure_name(row.measure, outcome) for row in rows])
    table.add("subjects", "Subjects", [row.subjects for row in rows])
    table.add_intervals("icc", "ICC(A,1)", [row.concordance.icc for row in rows], 3)
    table.add_intervals("ccc", "Lin's CCC", [row.concordance.ccc for row in rows], 3)
    biases, heading = [row.concordance.bias for row in rows], f"Bias ({outcome.unit})"
    table.add_intervals(f"bias_{outcome.suffix}", heading, biases, outcome.decimals + 1)
    return table


# A covariate with one of these names would be confused with a column that release 0.2 had.
_RESERVED_NAMES = {
    *("phase", "against", "method", "measure", "test", "subjects", "subjects_lost"),
    *("hr_bpm", "sd_bpm", "difference_bpm", "cohens_d", "t", "df", "p_value", "p_holm"),
}


def _with_group_and_phase(
    results: Sequence[Contrasts], rows: Sequence[Cell | Contrast | ConcordanceRow]
) -> ResultTable:
    """A table of the rows' groups and phases, which are headed by their covariates' names."""
    design, table = results[0].design, ResultTable()
    phase = None if design.phase_covariate in _RESERVED_NAMES else design.phase_covariate
    if design.by:
        is_taken = design.by in _RESERVED_NAMES and not (phase and design.by == "phase")
        table.add("group" if is_taken else design.by, design.by, [row.group for row in rows])
    table.add(phase or "phase", design.phase_covariate or "Phase", [row.phase for row in rows])
    return table


def _add_methods(table: ResultTable, results: Sequence[Contrasts], rows: Sequence[int]) -> None:
    """Add each method's name for its number of `rows`. A single method is left to the caption."""
    methods = [each.method for each, count in zip(results, rows, strict=True) for _ in range(count)]
    table.add("method", "Method" if len(set(methods)) > 1 else None, methods)


def _measure_name(measure: Measure, outcome: Outcome) -> str:
    return "rate" if measure == "level" and outcome is HEART_RATE else measure


def _add_samples(table: ResultTable, rows: Sequence[Contrast], outcome: Outcome) -> None:
    """Add what was tested, by which test, and in how many subjects."""
    measures = [_measure_name(row.measure, outcome) for row in rows]
    table.add("measure", "Of" if "change" in measures else None, measures)
    table.add("test", "Test", [row.test for row in rows])
    table.add("subjects", "Subjects", [row.video.subjects for row in rows])
    table.add("subjects_lost", "Lost", [row.video.subjects_lost for row in rows])


def _add_tests(
    table: ResultTable, rows: Sequence[Contrast], name: str, unit: str, decimals: int
) -> None:
    """Add the test statistics, the occurrences lost, and the reference's own estimate of `name`."""
    tests = [row.video.result for row in rows]
    table.add_numbers("t", None, [test.t for test in tests])
    table.add_numbers("df", None, [test.degrees_of_freedom for test in tests])
    table.add_p_values("p_value", "p", [test.p_value for test in tests])
    table.add_p_values("p_holm", "p (Holm)", [row.p_holm for row in rows])
    _add_occurrences(table, [row.video for row in rows])
    references = [row.reference.result for row in rows]
    heading = f"Reference ({unit})" if any(row.reference.subjects for row in rows) else None
    table.add("reference_subjects", None, [row.reference.subjects for row in rows])
    table.add_intervals(f"reference_{name}", heading, [r.estimate for r in references], decimals)
    table.add_p_values("reference_p_value", None, [test.p_value for test in references])


def _add_occurrences(table: ResultTable, rows: Sequence[Sample | Tested]) -> None:
    """Add the counts of occurrences. They are typeset only if they exceed the subjects lost."""
    lost = [row.occurrences_lost for row in rows]
    says_more = any(row.occurrences_lost > row.subjects_lost for row in rows)
    of_all = [f"{row.occurrences_lost} of {row.occurrences + row.occurrences_lost}" for row in rows]
    table.add("occurrences", None, [row.occurrences for row in rows])
    table.add("occurrences_lost", "Occurrences lost" if says_more else None, lost, of_all)
