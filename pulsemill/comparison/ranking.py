"""Methods ranked by their errors and tested in pairs, within each group of recordings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from pulsemill.comparison.cohort import ByMethod
from pulsemill.comparison.formatting import (
    Table,
    finite_or_none,
    interval_columns,
    numerals,
    p_numerals,
    with_interval,
)
from rppg.evaluation.statistics.errors import PairedTest, WindowSums, accuracy, holm, paired_test
from rppg.evaluation.statistics.intervals import MIN_SUBJECTS, Interval

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class MethodRow:
    group: str
    rank: int | None
    method: str
    scored: WindowSums
    coverage: float
    figures: dict[str, Interval]

    @property
    def subjects(self) -> int:
        return len(set(self.scored.subject.tolist()))

    @property
    def windows(self) -> int:
        return int(self.scored.sums["scored"].sum())

    @property
    def aligned(self) -> int:
        """The recordings whose reference was shifted to match the video."""
        return int(self.scored.sums["aligned"].sum())


@dataclass(frozen=True)
class PairRow:
    group: str
    method: str
    other: str
    test: PairedTest
    p_holm: float = math.nan


def rank_methods(groups: Iterable[tuple[str, ByMethod]]) -> list[MethodRow]:
    """By group, then by MAE. A method with no scored window comes last and has no rank."""
    ranked = []
    for group, methods in groups:
        rows = [
            MethodRow(group, None, name, s.having("scored"), s.share("rated"), accuracy(s))
            for name, s in methods.items()
        ]
        scored = sorted((r for r in rows if r.windows), key=lambda r: r.figures["mae_bpm"].value)
        ranked += [replace(row, rank=rank) for rank, row in enumerate(scored, start=1)]
        ranked += [row for row in rows if not row.windows]
    return ranked


def pair_methods(ranked: Sequence[MethodRow], against: str | None = None) -> list[PairRow]:
    """Every pair in each group, or those with `against`, all corrected as one family."""
    groups: dict[str, list[MethodRow]] = {}
    for row in sorted(ranked, key=lambda row: row.method != against):
        groups.setdefault(row.group, []).append(row)
    pairs = [
        PairRow(group, first.method, second.method, paired_test(first.scored, second.scored))
        for group in dict.fromkeys(row.group for row in ranked)
        for first, second in combinations(groups[group], 2)
        if against in (None, first.method)
    ]
    pairs = [pair for pair in pairs if pair.test.subjects]
    adjusted = holm([pair.test.p_value for pair in pairs])
    return [replace(pair, p_holm=p_holm) for pair, p_holm in zip(pairs, adjusted, strict=True)]


def ranking_notes(ranked: Sequence[MethodRow], pairs: Sequence[PairRow]) -> list[str]:
    notes = []
    scored = [row for row in ranked if row.rank]
    if any(row.subjects < MIN_SUBJECTS for row in scored):
        notes.append(f"Rows with fewer than {MIN_SUBJECTS} subjects have no confidence interval.")
    if any(row.aligned for row in scored):
        notes.append(
            "Aligned recordings had their reference shifted until its beats matched the video's "
            "(reference_offset_s is auto). That may understate their errors."
        )
    bases = {(row.group, row.scored.recording.tobytes()) for row in scored}
    if len(bases) > len({group for group, _ in bases}):
        notes.append(
            "Methods were scored on different recordings, so their ranks may mislead. "
            "Paired tests use only the recordings that both methods scored."
        )
    tested = [pair.test.subjects for pair in pairs if not math.isnan(pair.p_holm)]
    if tested and len(tested) * 0.5 ** (max(tested) - 1) >= SIGNIFICANCE:
        tests = f"{len(tested)} tests" if len(tested) > 1 else "one test"
        few_could = 0.5 ** (max(tested) - 1) < SIGNIFICANCE
        remedy = " For fewer tests, give compare --methods or --against." if few_could else ""
        notes.append(
            f"With {max(tested)} subjects and {tests}, no difference can reach p < {SIGNIFICANCE}, "
            f"however large it is.{remedy}"
        )
    return notes


# Each figure's heading and decimals.
_ACCURACY = {
    "mae_bpm": ("MAE (bpm)", 2),
    "rmse_bpm": ("RMSE (bpm)", 2),
    "pte6_pct": ("Within 6 bpm (%)", 1),
    "pearson_r": ("Pearson r", 3),
}
_AGREEMENT = {
    "bias_bpm": ("Bias (bpm)", 2),
    "loa_low_bpm": ("Lower limit (bpm)", 2),
    "loa_high_bpm": ("Upper limit (bpm)", 2),
}


def method_numbers(rows: Sequence[MethodRow], by: str | None) -> Table:
    table: Table = {
        "rank": [row.rank for row in rows],
        "method": [row.method for row in rows],
        "subjects": [row.subjects for row in rows],
        "recordings": [len(row.scored) for row in rows],
        "scored_windows": [row.windows for row in rows],
        "coverage": [finite_or_none(row.coverage) for row in rows],
    }
    for name in _ACCURACY | _AGREEMENT:
        table |= interval_columns(name, [row.figures[name] for row in rows])
    table["aligned_recordings"] = [row.aligned for row in rows]
    return _grouped(table, rows, by)


def pair_numbers(rows: Sequence[PairRow], by: str | None) -> Table:
    table: Table = {
        "method": [row.method for row in rows],
        "other": [row.other for row in rows],
        "subjects": [row.test.subjects for row in rows],
        **interval_columns("mae_difference_bpm", [row.test.difference_bpm for row in rows]),
        "p_value": [finite_or_none(row.test.p_value) for row in rows],
        "p_holm": [finite_or_none(row.p_holm) for row in rows],
    }
    return _grouped(table, rows, by)


def accuracy_table(rows: Sequence[MethodRow], by: str | None) -> Table:
    table: Table = {
        "Method": [row.method for row in rows],
        "Subjects": [row.subjects for row in rows],
        "Recordings": [len(row.scored) for row in rows],
        "Coverage (%)": [numerals(100 * row.coverage, 1) for row in rows],
    }
    return _grouped(table | _aligned(rows) | _typeset(rows, _ACCURACY), rows, by)


def agreement_table(rows: Sequence[MethodRow], by: str | None) -> Table:
    table: Table = {
        "Method": [row.method for row in rows],
        "Windows": [row.windows for row in rows],
    }
    return _grouped(table | _aligned(rows) | _typeset(rows, _AGREEMENT), rows, by)


def pair_table(rows: Sequence[PairRow], by: str | None) -> Table:
    table: Table = {
        "Method": [row.method for row in rows],
        "Against": [row.other for row in rows],
        "Subjects": [row.test.subjects for row in rows],
        "MAE difference (bpm)": [with_interval(row.test.difference_bpm, 2) for row in rows],
        "p": [p_numerals(row.test.p_value) for row in rows],
        "p (Holm)": [p_numerals(row.p_holm) for row in rows],
    }
    return _grouped(table, rows, by)


def _aligned(rows: Sequence[MethodRow]) -> Table:
    counts = [row.aligned for row in rows]
    return {"Aligned recordings": counts} if any(counts) else {}


def _typeset(rows: Sequence[MethodRow], figures: Mapping[str, tuple[str, int]]) -> Table:
    return {
        heading: [with_interval(row.figures[name], decimals) for row in rows]
        for name, (heading, decimals) in figures.items()
    }


def _grouped(table: Table, rows: Sequence[MethodRow | PairRow], by: str | None) -> Table:
    if by is None:
        return table
    return {"group" if by in table else by: [row.group for row in rows], **table}
