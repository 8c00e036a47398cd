"""Methods ranked by their errors and tested in pairs, within each group of recordings."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from pulsemill.comparison.cohort import ByMethod
from pulsemill.comparison.formatting import ResultTable, counted, finite_or_none, numerals
from rppg.evaluation.statistics.errors import PairedTest, WindowSums, accuracy, paired_test
from rppg.evaluation.statistics.intervals import MIN_SUBJECTS, Interval
from rppg.evaluation.statistics.means import holm

SIGNIFICANCE = 0.05
# Each metric's heading and decimals.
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


@dataclass(frozen=True)
class MethodRow:
    """One method's errors in one group. `coverage` is the share of windows with a rate."""

    group: str
    rank: int | None
    method: str
    scored: WindowSums
    coverage: float
    metrics: dict[str, Interval]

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
        scored = sorted((r for r in rows if r.windows), key=lambda r: r.metrics["mae_bpm"].value)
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


def accuracy_table(rows: Sequence[MethodRow], by: str | None) -> ResultTable:
    return _method_table(rows, by, _ACCURACY)


def agreement_table(rows: Sequence[MethodRow], by: str | None) -> ResultTable:
    return _method_table(rows, by, _AGREEMENT)


def _method_table(
    rows: Sequence[MethodRow], by: str | None, typeset: Mapping[str, tuple[str, int]]
) -> ResultTable:
    """A table whose numbers hold every metric, and whose typeset form holds those in `typeset`."""
    table, is_accuracy = ResultTable(), typeset is _ACCURACY
    table.add("rank", None, [row.rank for row in rows])
    table.add("method", "Method", [row.method for row in rows])
    table.add("subjects", "Subjects" if is_accuracy else None, [row.subjects for row in rows])
    table.add("recordings", "Recordings" if is_accuracy else None, [len(r.scored) for r in rows])
    table.add("scored_windows", None if is_accuracy else "Windows", [row.windows for row in rows])
    table.add(
        "coverage",
        "Coverage (%)" if is_accuracy else None,
        [finite_or_none(row.coverage) for row in rows],
        [numerals(100 * row.coverage, 1) for row in rows],
    )
    aligned = [row.aligned for row in rows]
    table.add(None, "Aligned recordings" if any(aligned) else None, aligned)
    for name, (heading, decimals) in (_ACCURACY | _AGREEMENT).items():
        intervals = [row.metrics[name] for row in rows]
        table.add_intervals(name, heading if name in typeset else None, intervals, decimals)
    table.add("aligned_recordings", None, aligned)
    return _with_groups(table, rows, by)


def pair_table(rows: Sequence[PairRow], by: str | None) -> ResultTable:
    """A row for each pair of methods, within the groups of the covariate `by` if there is one."""
    table = ResultTable()
    table.add("method", "Method", [row.method for row in rows])
    table.add("other", "Against", [row.other for row in rows])
    table.add("subjects", "Subjects", [row.test.subjects for row in rows])
    differences_bpm = [row.test.difference_bpm for row in rows]
    table.add_intervals("mae_difference_bpm", "MAE difference (bpm)", differences_bpm, 2)
    table.add_p_values("p_value", "p", [row.test.p_value for row in rows])
    table.add_p_values("p_holm", "p (Holm)", [row.p_holm for row in rows])
    return _with_groups(table, rows, by)


def _with_groups(
    table: ResultTable, rows: Sequence[MethodRow | PairRow], by: str | None
) -> ResultTable:
    """The table with the groups as its first column, named `by` unless that name is taken."""
    if by is None:
        return table
    groups = [row.group for row in rows]
    numbers, typeset = (
        {"group" if by in columns else by: groups, **columns}
        for columns in (table.numbers, table.typeset)
    )
    return ResultTable(numbers, typeset)


def error_notes(ranked: Sequence[MethodRow]) -> Iterator[str]:
    """What could mislead in the tables of accuracy and agreement, and why values are absent."""
    scored = [row for row in ranked if row.rank]
    if scored and len(scored) < len(ranked):
        yield "A method without errors has no window with both a rate and a reference."
    if any(row.subjects < MIN_SUBJECTS for row in scored):
        yield f"Errors of fewer than {MIN_SUBJECTS} subjects have no confidence interval."
    if any(row.subjects < 2 for row in scored):
        yield "Limits of agreement need 2 subjects."
    if any(math.isnan(row.metrics["pearson_r"].value) for row in scored):
        yield "Pearson r is absent where the rate or the reference is constant."
    with_intervals = [row for row in scored if row.subjects >= MIN_SUBJECTS]
    if any(math.isnan(row.metrics["pte6_pct"].low) for row in with_intervals):
        yield "The share within 6 bpm has no interval where it is the same for every subject."
    if with_intervals:
        yield (
            "Intervals of errors cannot allow for a kind of subject that the cohort lacks. If a "
            "few people have far larger errors than the rest, they are too narrow, most of all for "
            "the RMSE and the limits. The manual's benchmarks give their measured coverage."
        )
    if any(row.aligned for row in scored):
        yield (
            "Aligned recordings had their reference shifted until its beats matched the video's "
            "(reference_offset_s is auto). That may understate their errors."
        )
    scored_sets = {(row.group, row.scored.recording.tobytes()) for row in scored}
    if len(scored_sets) > len({row.group for row in scored}):
        yield (
            "Methods were scored on different recordings, so their ranks may mislead. "
            "Paired tests use only the recordings that both methods scored."
        )


def pair_notes(pairs: Sequence[PairRow]) -> Iterator[str]:
    """Where there are too few subjects for the tests between methods."""
    if any(pair.test.subjects < MIN_SUBJECTS for pair in pairs):
        yield f"Between methods, a test needs 2 subjects and an interval needs {MIN_SUBJECTS}."
    tested = [pair.test.subjects for pair in pairs if not math.isnan(pair.p_holm)]
    if not tested:
        return
    # Wilcoxon's test gives its smallest p when all differences have one sign.
    smallest_p = 0.5 ** (max(tested) - 1)
    if len(tested) * smallest_p >= SIGNIFICANCE:
        remedy = " If only some of them were planned, name those with --methods or --against."
        yield (
            f"The Wilcoxon tests between methods (the pairs table) have too few subjects: with "
            f"{max(tested)} subjects and {counted(len(tested), 'test')}, no corrected p-value in "
            f"that table can fall below .05.{remedy if smallest_p < SIGNIFICANCE else ''}"
        )
