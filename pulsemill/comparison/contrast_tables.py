"""Rates and their contrasts as tables: of plain numbers for programs, and typeset for a paper."""

from collections.abc import Sequence

from pulsemill.comparison.contrasts import Cell, Contrast
from pulsemill.comparison.design import Design
from pulsemill.comparison.formatting import (
    Table,
    finite_or_none,
    interval_columns,
    numerals,
    p_numerals,
    with_interval,
)
from rppg.evaluation.statistics.means import mean_interval, standard_deviation


def rate_numbers(cells: Sequence[Cell], design: Design) -> Table:
    table: Table = {
        "method": [cell.method for cell in cells],
        "subjects": [len(cell.rates.of_subject) for cell in cells],
        **interval_columns("hr_bpm", [mean_interval(cell.rates.values) for cell in cells]),
        "sd_bpm": [finite_or_none(standard_deviation(cell.rates.values)) for cell in cells],
        "subjects_lost": [cell.subjects_lost for cell in cells],
        "excluded_share": [finite_or_none(cell.excluded) for cell in cells],
        "unreliable_share": [finite_or_none(cell.unreliable) for cell in cells],
    }
    return _placed(table, cells, design, "phase")


def contrast_numbers(rows: Sequence[Contrast], design: Design) -> Table:
    table: Table = {
        "against": [row.against for row in rows],
        "method": [row.method for row in rows],
        "measure": [row.measure for row in rows],
        "test": [row.test for row in rows],
        "subjects": [row.subjects for row in rows],
        "subjects_lost": [row.subjects_lost for row in rows],
        **interval_columns("difference_bpm", [row.difference.mean for row in rows]),
        **interval_columns("cohens_d", [row.difference.effect_size for row in rows]),
        "t": [finite_or_none(row.difference.t) for row in rows],
        "df": [finite_or_none(row.difference.degrees_of_freedom) for row in rows],
        "p_value": [finite_or_none(row.difference.p_value) for row in rows],
        "p_holm": [finite_or_none(row.p_holm) for row in rows],
    }
    return _placed(table, rows, design, "phase")


def rate_table(cells: Sequence[Cell], design: Design) -> Table:
    table: Table = {
        **_methods(cells),
        "Subjects": [len(cell.rates.of_subject) for cell in cells],
        "Rate (bpm)": [with_interval(mean_interval(cell.rates.values), 1) for cell in cells],
        "SD (bpm)": [numerals(standard_deviation(cell.rates.values), 1) for cell in cells],
        "Subjects lost": [cell.subjects_lost for cell in cells],
        "Time excluded (%)": [numerals(100 * cell.excluded, 0) for cell in cells],
        "Time unreliable (%)": [numerals(100 * cell.unreliable, 0) for cell in cells],
    }
    return _placed(table, cells, design, "Phase")


def contrast_table(rows: Sequence[Contrast], design: Design) -> Table:
    measures = [row.measure for row in rows]
    table: Table = {
        "Against": [row.against for row in rows],
        **_methods(rows),
        **({"Of": measures} if "change" in measures else {}),
        "Test": [row.test for row in rows],
        "Subjects": [row.subjects for row in rows],
        "Lost": [row.subjects_lost for row in rows],
        "Difference (bpm)": [with_interval(row.difference.mean, 1) for row in rows],
        "Cohen's d": [with_interval(row.difference.effect_size, 2) for row in rows],
        "p": [p_numerals(row.difference.p_value) for row in rows],
        "p (Holm)": [p_numerals(row.p_holm) for row in rows],
    }
    return _placed(table, rows, design, "Phase")


def _methods(rows: Sequence[Cell | Contrast]) -> Table:
    """A lone method is named by the caption."""
    methods = [row.method for row in rows]
    return {"Method": methods} if len(set(methods)) > 1 else {}


def _placed(table: Table, rows: Sequence[Cell | Contrast], design: Design, phase: str) -> Table:
    """The group and the phase go first, under their covariates' names unless those are taken."""
    if design.phase_covariate and design.phase_covariate not in table:
        phase = design.phase_covariate
    table = {phase: [row.phase for row in rows], **table}
    if design.by is None:
        return table
    return {"group" if design.by in table else design.by: [row.group for row in rows], **table}
