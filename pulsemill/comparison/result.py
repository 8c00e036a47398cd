"""The tables of a comparison, and their rendering."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import pyarrow as pa

from pulsemill.comparison import contrast_tables, ranking
from pulsemill.comparison.contrasts import Cell, Contrast, Contrasts
from pulsemill.comparison.formatting import Table
from pulsemill.comparison.ranking import MethodRow, PairRow, ranking_notes
from pulsemill.comparison.tidy import long_table, wide_table
from pulsemill.formats import Format, printable, render
from schemas.errors import UsageError, suggest

TableName = Literal["rates", "changes", "groups", "tidy", "wide", "accuracy", "agreement", "pairs"]

_OF_RATES: dict[TableName, str] = {
    "rates": "Reliable rate by {methods}: mean over subjects, with its 95% confidence interval",
    "changes": "Differences from the baseline, by t tests over subjects",
    "groups": "Differences between groups, in rate or in change from the baseline",
}
_OF_ERRORS: dict[TableName, str] = {
    "accuracy": "Accuracy{windows}, with 95% confidence intervals over subjects",
    "agreement": "Bias and 95% limits of agreement for repeated measures{windows}",
    "pairs": "Paired Wilcoxon tests on each subject's MAE; a negative difference favours Method",
}
UNSCORED = (
    "has no window with both a rate and a reference, so there are no errors to compare. Give the "
    "manifest a `reference` column, or see `pulsemill status` for what failed."
)
_UNNAMED_SUBJECTS = (
    "A video with no subject counts as a person of its own. If people were recorded more than "
    "once, they are not paired and intervals are too narrow: fill in the manifest's subject column."
)


@dataclass(frozen=True, repr=False)
class Comparison:
    _ranked: Sequence[MethodRow] = ()
    _pairs: Sequence[PairRow] = ()
    by: str | None = None
    _subjects_named: bool = True
    _answers: Sequence[Contrasts] = ()
    _covariates: Table = field(default_factory=dict)
    # Whether the rates are shown unasked, and before the errors.
    _leads_with_rates: bool = False
    _reliable_only: bool = False

    @property
    def methods(self) -> pa.Table:
        """A row per group and method: errors and limits of agreement, each with its interval."""
        return pa.table(self.numbers("accuracy"))

    @property
    def pairs(self) -> pa.Table:
        """A row per group and pair of methods: the difference in MAE and its p-values."""
        return pa.table(self.numbers("pairs"))

    @property
    def rates(self) -> pa.Table:
        """A row per group and phase: the mean reliable rate, and how much data was lost."""
        return pa.table(self.numbers("rates"))

    @property
    def changes(self) -> pa.Table:
        """A row per group and phase: its difference from the baseline, effect size and test."""
        return pa.table(self.numbers("changes"))

    @property
    def groups(self) -> pa.Table:
        """A row per group and phase: how it differs from the first group."""
        return pa.table(self.numbers("groups"))

    @property
    def tidy(self) -> pa.Table:
        """A row per occurrence of a phase, or per recording, with subject and covariates."""
        return pa.table(self.numbers("tidy"))

    @property
    def wide(self) -> pa.Table:
        """A row per subject, with a column for the rate in each phase."""
        return pa.table(self.numbers("wide"))

    @property
    def notes(self) -> list[str]:
        """What a reader of the tables that are shown unasked could get wrong."""
        return self.notes_on(None)

    def notes_on(self, table: TableName | None) -> list[str]:
        shown, notes = {table} if table else set(self.shown), []
        if shown - set(_OF_ERRORS):
            notes += [note for contrasts in self._answers for note in contrasts.notes]
        if shown & set(_OF_ERRORS):
            notes += ranking_notes(self._ranked, self._pairs)
        return list(dict.fromkeys(notes if self._subjects_named else [*notes, _UNNAMED_SUBJECTS]))

    @property
    def shown(self) -> list[TableName]:
        """The tables that `render` gives unasked. CSV and JSON hold the first alone."""
        has_rows: Mapping[TableName, object] = {
            "changes": self._leads_with_rates and self._contrasts("changes"),
            "groups": self._leads_with_rates and self._contrasts("groups"),
            "rates": self._leads_with_rates,
            "accuracy": self._is_scored,
            "agreement": self._is_scored,
            "pairs": self._pairs,
        }
        return [name for name in _OF_RATES | _OF_ERRORS if has_rows[name]]

    def render(self, format: Format | str = Format.TABLE, table: TableName | None = None) -> str:
        """One table or all. CSV and JSON hold one table of plain numbers."""
        if table is not None and table not in get_args(TableName):
            raise UsageError(f"Unknown table '{table}'. {suggest(table, get_args(TableName))}")
        if table in _OF_ERRORS and not self._is_scored:
            raise UsageError(f"The study {UNSCORED}")
        if format in (Format.CSV, Format.JSON):
            return render(self.numbers(table or self.shown[0]), format)
        if table is not None:
            return render(self.typeset(table), format)
        before, after = {"latex": ("% ", ""), "markdown": ("**", "**\n")}.get(format, ("", "\n"))
        details = {
            "methods": printable(", ".join(contrasts.method for contrasts in self._answers)),
            "windows": " on reliable windows" if self._reliable_only else "",
        }
        return "\n".join(
            f"{before}{(_OF_RATES | _OF_ERRORS)[name].format(**details)}{after}\n"
            + self.render(format, name)
            for name in self.shown
        )

    def numbers(self, table: TableName) -> Table:
        """Columns for programs, at full precision."""
        match table:
            case "accuracy" | "agreement":
                return ranking.method_numbers(self._ranked, self.by)
            case "pairs":
                return ranking.pair_numbers(self._pairs, self.by)
            case "rates":
                return contrast_tables.rate_numbers(self._cells, self._answers[0].design)
            case "changes" | "groups":
                rows = self._contrasts(table)
                return contrast_tables.contrast_numbers(rows, self._answers[0].design)
        return (long_table if table == "tidy" else wide_table)(self._answers, self._covariates)

    def typeset(self, table: TableName) -> Table:
        """Columns as a paper prints them: headed in words, rounded, intervals in brackets."""
        match table:
            case "accuracy":
                return ranking.accuracy_table(self._ranked, self.by)
            case "agreement":
                return ranking.agreement_table(self._ranked, self.by)
            case "pairs":
                return ranking.pair_table(self._pairs, self.by)
            case "rates":
                return contrast_tables.rate_table(self._cells, self._answers[0].design)
            case "changes" | "groups":
                rows = self._contrasts(table)
                return contrast_tables.contrast_table(rows, self._answers[0].design)
        return self.numbers(table)

    @property
    def _is_scored(self) -> bool:
        return any(row.rank for row in self._ranked)

    @property
    def _cells(self) -> list[Cell]:
        return [cell for contrasts in self._answers for cell in contrasts.cells.values()]

    def _contrasts(self, table: TableName) -> list[Contrast]:
        return [
            row
            for contrasts in self._answers
            for row in (contrasts.changes if table == "changes" else contrasts.between_groups)
        ]

    def __repr__(self) -> str:
        return self.render()
