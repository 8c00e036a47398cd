"""Choosing which column of a file is the reference.

Columns whose headings name a heart signal are checked first (`column_checks.py`). The best of those
that pass is chosen, provided that they agree. If none passes, the content of the unnamed columns
decides, and the user is told.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from schemas.errors import InputError, suggest
from transforms.inputs.listing import roles
from transforms.inputs.parsing import cell_text
from transforms.inputs.references.column_checks import (
    CONSTANT,
    HOP_S,
    NON_CARDIAC_FAULTS,
    ColumnCheck,
    check_column,
)
from transforms.inputs.references.columns import KINDS, WAVEFORMS, Column, Role, Sheet
from transforms.inputs.references.request import Request
from transforms.inputs.references.series import WrongContentError
from transforms.inputs.references.time_columns import possible_clocks

# A device's own rate is an average over up to this long.
_DEVICE_LAG_S = 30.0
_MAX_LISTED = 12


@dataclass(frozen=True)
class Choice:
    """The column that is read, with notes for the user."""

    check: ColumnCheck
    # Why it was chosen, as a phrase.
    reason: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class ColumnRanking:
    """The checks of several columns of one file."""

    location: str
    checks: dict[Column, ColumnCheck] = field(default_factory=dict)
    # The errors of the columns that could not be read as a reference at all.
    errors: dict[Column, InputError] = field(default_factory=dict)

    @classmethod
    def of(cls, sheet: Sheet, columns: Iterable[Column], request: Request) -> Self:
        """Check each of `columns`."""
        ranking = cls(sheet.location)
        for column in columns:
            try:
                ranking.checks[column] = check_column(sheet, column, request)
            except InputError as error:
                ranking.errors[column] = error
        return ranking

    def __or__(self, other: Self) -> Self:
        return type(self)(self.location, self.checks | other.checks, self.errors | other.errors)

    def __bool__(self) -> bool:
        return bool(self.checks or self.errors)

    @property
    def passed(self) -> dict[Column, ColumnCheck]:
        return {column: check for column, check in self.checks.items() if not check.fault}

    def best_choice(self, reason: str) -> Choice | None:
        """The best column that passed, or None. Raises InputError if those that passed disagree.

        Waveforms with enough usable windows rank first, then the order of `KINDS`, then quality.
        The order of the columns in the file plays no part.
        """
        if not (passed := self.passed):
            return None
        most = max((check.windows for check in passed.values() if check.is_waveform), default=0)

        def sort_key(column: Column) -> tuple[bool, int, bool, float, str]:
            """Good waveforms first, then by kind, then plain headings, then more usable signal."""
            check = passed[column]
            is_good_waveform = check.is_waveform and 2 * check.windows >= most
            kind, merit = KINDS.index(check.series.kind), check.windows * check.quality
            return not is_good_waveform, kind, "_" in column.name, -merit, column.name

        best, *others = (passed[column] for column in sorted(passed, key=sort_key))
        if any(_disagree(best, other) for other in others):
            raise ColumnRanking(self.location, passed).refusal("its columns disagree")
        same_kind = [
            check.series.label for check in others if check.series.kind == best.series.kind
        ]
        if same_kind and not best.is_waveform:
            note = (
                f"The reference's {best.series.label} was read, and roughly agrees with "
                f"{_listed(same_kind)}. To choose for yourself, set reference_column."
            )
            return Choice(best, reason, (note,))
        return Choice(best, reason)

    def fallback(self) -> Choice:
        """The first readable column, for when none passed: a sensor may fail in one recording."""
        if not self.checks:
            raise next(iter(self.errors.values()))
        check = next(iter(self.checks.values()))
        notes = (f"The reference's {check.series.label} {check.fault}.",) if check.windows else ()
        return Choice(check, "nothing else in the file does better", notes)

    def refusal(self, cause: str) -> InputError:
        """An error that gives `cause`, and what each column was found to hold."""
        findings = [f"{column.label} {check.finding}" for column, check in self.checks.items()]
        findings += [f"{column.label} is no heart signal" for column in self.errors]
        return _ambiguity_error(self.location, cause, findings)


def _ambiguity_error(location: str, cause: str, findings: list[str]) -> InputError:
    """The error for a file in which no column can be chosen, listing what each holds."""
    return InputError(
        f"{location}: {cause}: {_listed(findings) or 'it has no series of numbers'}. Set "
        "reference_column to the right one; `pulsemill inspect` shows them all."
    )


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_MAX_LISTED]) + ", and more" * (len(items) > _MAX_LISTED)


def _disagree(best: ColumnCheck, other: ColumnCheck) -> bool:
    """Whether two columns' rates differ in too many windows to be of the same heart.

    A device's own rate lags, so it is compared with the range of `best` over the last 30 s.
    """
    count = min(len(best.bpm), len(other.bpm))
    low = high = best.bpm[:count]
    tolerance, share = 0.05, 1 / 3
    if not other.is_waveform and other.series.kind != best.series.kind:
        lag = round(_DEVICE_LAG_S / HOP_S)
        recent = sliding_window_view(np.pad(low, (lag, 1), constant_values=np.nan), lag + 2)
        low, high = np.fmin.reduce(recent, axis=1), np.fmax.reduce(recent, axis=1)
        tolerance, share = 0.1, 1 / 2
    bpm = other.bpm[:count]
    apart = (bpm < (1 - tolerance) * low) | (bpm > (1 + tolerance) * high)
    return bool(apart.sum() > share * np.isfinite(bpm + low).sum())


# The roles that can be a reference, from the best to the worst.
HEART_ROLES: tuple[Role, ...] = (*WAVEFORMS, "heart", "intervals", "rate", "beats")
# Among more unnamed channels than this, something would look like a pulse by chance.
MAX_UNNAMED = 16

_CANNOT_TELL = "cannot tell which is the reference"


def choose(sheet: Sheet, request: Request) -> Choice:
    """The column to read as the reference. Raises InputError if the file is ambiguous."""
    if (wanted := request.source.column) is not None:
        stated = ColumnRanking.of(sheet, _columns_called(sheet, wanted), request)
        reason = "reference_column names it"
        return stated.best_choice(reason) or replace(stated.fallback(), reason=reason)
    if not (named := _check_named(sheet, request)):
        return _by_content(sheet, request)
    choice = named.best_choice("its heading names the heart, and its content agrees")
    if all(column.is_ambiguous for column in named.passed):
        choice = _unnamed_alternative(sheet, named, request) or choice
    if choice is None:
        return named.fallback()
    rank = HEART_ROLES.index(choice.check.series.kind)
    passed_over = [
        f"The reference's {column.label} {check.fault}, so {choice.check.series.label} was read."
        for column, check in named.checks.items()
        if check.fault and (HEART_ROLES.index(column.role) < rank or not named.passed)
    ]
    return replace(choice, notes=(*passed_over[:1], *choice.notes))


def unnamed_columns(sheet: Sheet) -> list[Column]:
    """The columns whose headings suggest no role, other than times and row numbers."""
    if len(sheet.columns) == 1:
        return sheet.with_role("", "time", "index", "frame")
    unnamed = [
        column for column in sheet.with_role("") if column.read_sampling or not column.counts_rows
    ]
    clocks = [column for column in possible_clocks(sheet, None) if column in unnamed]
    if all(column.rises_within_heart_range for column in clocks):
        clocks = clocks[:1] if len(unnamed) > 1 else []
    return [column for column in unnamed if column not in clocks]


def _check_named(sheet: Sheet, request: Request) -> ColumnRanking:
    """Check the columns named as heart signals; the ambiguous ones only if no other passes."""
    wanted = HEART_ROLES
    if kind := request.source.kind:
        wanted = (kind, "heart", "beats") if kind == "intervals" else (kind, "heart")
    named = [column for role in wanted for column in sheet.with_role(role)]
    ranking = ColumnRanking.of(
        sheet, (column for column in named if not column.is_ambiguous), request
    )
    # A malformed cell in a better column is reported, rather than a worse column read instead.
    best = min(
        (HEART_ROLES.index(check.role) for check in ranking.passed), default=len(HEART_ROLES)
    )
    for column, error in ranking.errors.items():
        is_better = column.role != "heart" and HEART_ROLES.index(column.role) < best
        if is_better and column.is_numeric and not isinstance(error, WrongContentError):
            raise error
    if ranking.passed:
        return ranking
    return ranking | ColumnRanking.of(
        sheet, (column for column in named if column.is_ambiguous), request
    )


def _unnamed_alternative(sheet: Sheet, named: ColumnRanking, request: Request) -> Choice | None:
    """An unnamed column to read in place of named ones that failed or are ambiguous, if any."""
    columns = unnamed_columns(sheet)
    # In a trace file whose reference is flat, the camera's own traces must not be chosen.
    words = roles.words(" ".join(column.heading for column in sheet.columns))
    if roles.names_traces(words) or len(columns) > MAX_UNNAMED:
        return None
    ranking = ColumnRanking.of(sheet, columns, request)
    if pulses := _passed_waveforms(ranking):
        return _choice_with_warning(pulses)
    # Almost any series passes as a rate, so only a waveform may replace a clearly named column.
    if any(not column.is_ambiguous for column in named.checks) or not ranking.passed:
        return None
    return _choice_with_warning(named if named.passed else _refusing_constants(ranking))


def _by_content(sheet: Sheet, request: Request) -> Choice:
    """Choose among the unnamed columns, in a file where no heading names a heart signal."""
    columns = unnamed_columns(sheet)
    if request.source.kind and not columns:
        raise InputError(
            f"{sheet.location}: has no column of kind {request.source.kind}, going by their names. "
            "Set reference_column, or change reference_kind."
        )
    if not 0 < len(columns) <= MAX_UNNAMED:
        labels = [column.label for column in columns or sheet.columns]
        raise _ambiguity_error(sheet.location, "no heading names a heart signal", labels)
    ranking = ColumnRanking.of(sheet, columns, request)
    if len(columns) == 1 and not any(
        check.fault in NON_CARDIAC_FAULTS for check in ranking.checks.values()
    ):
        return ranking.best_choice("it is the only series") or ranking.fallback()
    if pulses := _passed_waveforms(ranking):
        choice = _choice_with_warning(pulses)
        # A file without a header can only be read by content, so that needs no warning.
        return choice if any(column.heading for column in columns) else replace(choice, notes=())
    if ranking.passed:
        return _choice_with_warning(_refusing_constants(ranking))
    errors = [
        error for error in ranking.errors.values() if not isinstance(error, WrongContentError)
    ]
    raise errors[0] if len(errors) == len(columns) else ranking.refusal(_CANNOT_TELL)


def _passed_waveforms(ranking: ColumnRanking) -> ColumnRanking:
    return ColumnRanking(
        ranking.location, {c: t for c, t in ranking.passed.items() if t.is_waveform}
    )


def _refusing_constants(ranking: ColumnRanking) -> ColumnRanking:
    """`ranking`, unless a column is constant: a steady 72 beside 97, 98 may be rate and SpO2."""
    if any(check.fault == CONSTANT for check in ranking.checks.values()):
        raise ranking.refusal(_CANNOT_TELL)
    return ranking


def _choice_with_warning(ranking: ColumnRanking) -> Choice:
    """The best column, with a note that only its content identified it."""
    choice = ranking.best_choice("no heading settles it, but its content is a heart's")
    assert choice
    note = (
        f"The reference's {choice.check.series.label} was chosen by its content alone. Confirm it "
        "with reference_column."
    )
    return replace(choice, notes=(note,))


def _columns_called(sheet: Sheet, wanted: str) -> list[Column]:
    """The columns that `wanted` names: by heading, by number, or by their struct or stream."""
    plain = cell_text.plain_name(wanted)

    def names(column: Column) -> list[str]:
        paths = ((column.heading,), (*column.within, column.heading))
        return [column.name, *(cell_text.plain_name(" ".join(path)) for path in paths)]

    numbered = dict(enumerate(sheet.columns, 1))
    for matches in (
        [column for column in sheet.columns if column.heading == wanted],
        [column for column in sheet.columns if plain and plain in names(column)],
        [column for number, column in numbered.items() if plain == str(number)],
        [column for column in sheet.columns if plain in map(cell_text.plain_name, column.within)],
    ):
        if matches:
            return [column for column in matches if column.role != "time"] or matches
    known = [column.heading or str(number) for number, column in numbered.items()]
    raise InputError(f"{sheet.location}: has no column '{wanted}'. {suggest(wanted, known)}")
