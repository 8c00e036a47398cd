"""The tables of a comparison, their notes, and their rendering."""

import os
from collections.abc import Iterator, Sequence
from typing import Literal, get_args

import pyarrow as pa

from pulsemill.comparison import contrast_tables, notes, ranking, tidy
from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.contrasts import Contrasts
from pulsemill.comparison.formatting import ResultTable, Table
from pulsemill.comparison.outcomes import HEART_RATE
from pulsemill.comparison.responses import Response, response_table, subject_response_table
from pulsemill.formats import Format, printable, render
from rppg.evaluation.statistics.groups import is_continuous
from schemas.errors import UsageError, suggest
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained

TableName = Literal[
    "rates",
    "changes",
    "groups",
    "slopes",
    "concordance",
    "responses",
    "subject-responses",
    "tidy",
    "wide",
    "accuracy",
    "agreement",
    "pairs",
]

# The tables that can be shown unasked, in their order.
_CAPTIONS: dict[TableName, str] = {
    "rates": "Reliable {noun} by {methods}: mean over subjects, with its 95% confidence interval",
    "changes": "Differences from the baseline, by t tests over subjects",
    "groups": "Differences between groups, in {noun} or in its change from the baseline",
    "slopes": "Slopes of {noun}, or of its change from the baseline",
    "concordance": "Agreement of the subjects' {noun} with the reference's",
    "accuracy": "Accuracy{windows}, with 95% confidence intervals over subjects",
    "agreement": "Bias and 95% limits of agreement for repeated measures{windows}",
    "pairs": "Paired Wilcoxon tests on each subject's MAE; a negative difference favours Method",
}
_OF_ERRORS = ("accuracy", "agreement", "pairs")
_OF_RESPONSES = ("responses", "subject-responses")
UNSCORED = (
    "has no window with both a rate and a reference, so there are no errors to compare. Give the "
    "manifest a `reference` column, or see `pulsemill status` for what failed."
)
_NO_RESPONSES = (
    "The study has no event-related responses. They need an events file with events of no length "
    "or with repeated phases, and a run with release 0.3 or later."
)
_NO_SLOPES = "Slopes need a covariate whose values are numbers. Name it with --by."
_UNNAMED_SUBJECTS = (
    "A video with no subject counts as a person of its own. If people were recorded more than "
    "once, they are not paired and intervals are too narrow: fill in the manifest's subject column."
)
_NOT_COUNTED = (
    "This study was last run with release 0.2, whose rates of phases could overweight their "
    "middles, and which stored no HF power or breathing by phase. Run it again to update them."
)


class Comparison:
    """What `compare` returns. Each table is an attribute, and `render` gives it as text."""

    def __init__(
        self,
        cohort: Cohort,
        *,
        by: str | None = None,
        contrasts: Sequence[Contrasts] = (),
        responses: Sequence[Response] = (),
        ranked: Sequence[ranking.MethodRow] = (),
        pairs: Sequence[ranking.PairRow] = (),
        shows_contrasts: bool = False,
        reliable_only: bool = False,
    ) -> None:
        self.by = by
        self._cohort, self._contrasts, self._responses = cohort, contrasts, responses
        self._ranked, self._pairs = ranked, pairs
        self._shows_contrasts, self._reliable_only = shows_contrasts, reliable_only
        self._outcome = contrasts[0].outcome if contrasts else HEART_RATE
        # Read now, so that the tables never need the study again.
        self._rates_are_counted = cohort.rates_are_counted
        self._tables: dict[TableName, ResultTable] = {}

    @property
    def rates(self) -> pa.Table:
        """A row per group and phase: the outcome's mean, and how much data was lost."""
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
    def slopes(self) -> pa.Table:
        """A row per phase: the slope on the covariate `by`, if that is a number."""
        return pa.table(self.numbers("slopes"))

    @property
    def concordance(self) -> pa.Table:
        """A row per group and phase: the ICC and Lin's concordance with the reference."""
        return pa.table(self.numbers("concordance"))

    @property
    def responses(self) -> pa.Table:
        """A row per group, event and half second: the mean change of heart rate over subjects."""
        return pa.table(self.numbers("responses"))

    @property
    def subject_responses(self) -> pa.Table:
        """A row per group, event, half second and subject: that subject's mean change."""
        return pa.table(self.numbers("subject-responses"))

    @property
    def tidy(self) -> pa.Table:
        """A row per occurrence of a phase, or per recording, with every outcome and covariate."""
        return pa.table(self.numbers("tidy"))

    @property
    def wide(self) -> pa.Table:
        """A row per subject, with a column for the outcome in each phase."""
        return pa.table(self.numbers("wide"))

    @property
    def methods(self) -> pa.Table:
        """A row per group and method: errors and limits of agreement, each with its interval."""
        return pa.table(self.numbers("accuracy"))

    @property
    def pairs(self) -> pa.Table:
        """A row per group and pair of methods: the difference in MAE and its p-values."""
        return pa.table(self.numbers("pairs"))

    def numbers(self, table: TableName) -> Table:
        """Columns for programs, at full precision."""
        return self._table(table).numbers

    def typeset(self, table: TableName) -> Table:
        """Columns as a paper prints them: headed in words, rounded, intervals in brackets."""
        return self._table(table).typeset

    def has_rows(self, table: TableName) -> bool:
        return bool(self._table(table))

    def _table(self, name: TableName) -> ResultTable:
        """The named table, which is built on first use."""
        results, covariates = self._contrasts, self._cohort.descriptions
        groups = results[0].design.by if results else None
        builders = {
            "rates": lambda: contrast_tables.rate_table(results),
            "changes": lambda: contrast_tables.change_table(results),
            "groups": lambda: contrast_tables.group_table(results),
            "slopes": lambda: contrast_tables.slope_table(results),
            "concordance": lambda: contrast_tables.concordance_table(results),
            "responses": lambda: response_table(self._responses, groups),
            "subject-responses": lambda: subject_response_table(self._responses, groups),
            "tidy": lambda: tidy.tidy_table(results, covariates),
            "wide": lambda: tidy.wide_table(results, covariates),
            "accuracy": lambda: ranking.accuracy_table(self._ranked, self.by),
            "agreement": lambda: ranking.agreement_table(self._ranked, self.by),
            "pairs": lambda: ranking.pair_table(self._pairs, self.by),
        }
        if name not in self._tables:
            self._tables[name] = builders[name]()
        return self._tables[name]

    @property
    def shown(self) -> list[TableName]:
        """The tables that `render` gives unasked. CSV and JSON hold only the first."""
        names: list[TableName] = []
        if self._shows_contrasts:
            is_cut = self.by is not None and is_continuous(self._cohort.recordings[self.by])
            optional: list[TableName] = ["changes", "groups", "slopes", "concordance"]
            names += ["rates"]
            names += [n for n in optional if (is_cut or n != "slopes") and self.has_rows(n)]
        if self._is_scored and self._outcome is HEART_RATE:
            names += ["accuracy", "agreement"]
            names += ["pairs"] if self._pairs else []
        return names

    @property
    def _is_scored(self) -> bool:
        return any(row.rank for row in self._ranked)

    def render(self, format: Format | str = Format.TABLE, table: TableName | None = None) -> str:
        """One table or all. CSV and JSON hold one table of plain numbers."""
        if table is not None:
            self._check(table)
        if format in (Format.CSV, Format.JSON):
            return render(self.numbers(table or self.shown[0]), format)
        if table is not None:
            return render(self.typeset(table), format)
        before, after = {"latex": ("% ", ""), "markdown": ("**", "**\n")}.get(format, ("", "\n"))
        details = {
            "noun": self._outcome.noun,
            "methods": printable(", ".join(each.method for each in self._contrasts)),
            "windows": " on reliable windows" if self._reliable_only else "",
        }
        return "\n".join(
            f"{before}{_CAPTIONS[name].format(**details)}{after}\n{self.render(format, name)}"
            for name in self.shown
        )

    def _check(self, table: TableName) -> None:
        """Raise UsageError if the table is unknown, or the study lacks what it needs."""
        if table not in get_args(TableName):
            raise UsageError(f"Unknown table '{table}'. {suggest(table, get_args(TableName))}")
        if table in _OF_ERRORS and not self._is_scored:
            raise UsageError(f"The study {UNSCORED}")
        if table in _OF_RESPONSES and not self._responses:
            raise UsageError(_NO_RESPONSES)
        if table == "slopes" and not self.has_rows(table):
            raise UsageError(_NO_SLOPES)

    @property
    def r_script(self) -> str:
        """An R script that fits a mixed model to the tidy table, saved beside it as tidy.csv."""
        return tidy.mixed_model_script(self._contrasts[0], self._cohort.descriptions)

    @storage_errors_explained()
    def export(self, folder: str | os.PathLike[str]) -> list[str]:
        """Write tidy.csv and mixed_model.R into the folder, and return their paths."""
        texts = {tidy.TIDY_FILE: self.render(Format.CSV, "tidy"), tidy.SCRIPT_FILE: self.r_script}
        paths = [files.join(files.absolute(folder), name) for name in texts]
        for path, text in zip(paths, texts.values(), strict=True):
            files.write_bytes(path, text.encode())
        return paths

    @property
    def notes(self) -> list[str]:
        """What a reader of the tables that are shown unasked could get wrong."""
        return self.notes_on(None)

    def notes_on(self, table: TableName | None) -> list[str]:
        """The notes on one table, or on all that are shown unasked."""
        found = [note for name in ([table] if table else self.shown) for note in self._notes(name)]
        if not self._cohort.subjects_are_known:
            found.append(_UNNAMED_SUBJECTS)
        return list(dict.fromkeys(found))

    def _notes(self, table: TableName) -> Iterator[str]:
        """The notes that concern one table. They may repeat."""
        if table == "pairs":
            yield from ranking.pair_notes(self._pairs)
        elif table in _OF_ERRORS:
            yield from ranking.error_notes(self._ranked)
        elif table in _OF_RESPONSES:
            yield from notes.response_notes(self._responses, self._outcome)
        else:
            if not self._rates_are_counted:
                yield _NOT_COUNTED
            for contrasts in self._contrasts:
                yield from notes.contrast_notes(contrasts, table, len(self._cohort.people))

    def __repr__(self) -> str:
        return self.render()
