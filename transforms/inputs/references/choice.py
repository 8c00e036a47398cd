"""Which column of a file is the reference. Headings propose, and the content decides."""

from dataclasses import replace

from schemas.errors import InputError, suggest
from transforms.inputs.listing import roles
from transforms.inputs.parsing import cell_text
from transforms.inputs.references.columns import Column, Sheet
from transforms.inputs.references.contest import Choice, Contest, unclear
from transforms.inputs.references.headings import WAVEFORMS, Role
from transforms.inputs.references.request import Request
from transforms.inputs.references.series import UnfitError
from transforms.inputs.references.time_columns import possible_clocks
from transforms.inputs.references.trials import CONSTANT, IMPOSTORS

# From the best to the least.
HEART_ROLES: tuple[Role, ...] = (*WAVEFORMS, "heart", "intervals", "rate", "beats")
# Among more unnamed channels than this, something would look like a pulse by chance.
MAX_UNNAMED = 16

_CANNOT_TELL = "cannot tell which is the reference"


def choose(sheet: Sheet, request: Request) -> Choice:
    if (wanted := request.source.column) is not None:
        stated = Contest.of(sheet, _columns_called(sheet, wanted), request)
        reason = "reference_column names it"
        return stated.winner(reason) or replace(stated.fallback(), reason=reason)
    if not (named := _try_named(sheet, request)):
        return _by_content(sheet, request)
    choice = named.winner("its heading names the heart, and its content agrees")
    if all(column.is_doubtful for column in named.passed):
        choice = _stand_in(sheet, named, request) or choice
    if choice is None:
        return named.fallback()
    rank = HEART_ROLES.index(choice.trial.series.kind)
    passed_over = [
        f"The reference's {column.label} {trial.fault}, so {choice.trial.series.label} was read."
        for column, trial in named.trials.items()
        if trial.fault and (HEART_ROLES.index(column.role) < rank or not named.passed)
    ]
    return replace(choice, notes=(*passed_over[:1], *choice.notes))


def unnamed_columns(sheet: Sheet) -> list[Column]:
    """Those whose headings say nothing, and that are neither clocks nor counts."""
    if len(sheet.columns) == 1:
        return sheet.with_role("", "time", "index", "frame")
    unnamed = [own for own in sheet.with_role("") if own.read_sampling or not own.counts_rows]
    clocks = [column for column in possible_clocks(sheet, None) if column in unnamed]
    if all(column.rises_like_a_pulse for column in clocks):
        clocks = clocks[:1] if len(unnamed) > 1 else []
    return [column for column in unnamed if column not in clocks]


def _try_named(sheet: Sheet, request: Request) -> Contest:
    wanted = HEART_ROLES
    if kind := request.source.kind:
        wanted = (kind, "heart", "beats") if kind == "intervals" else (kind, "heart")
    named = [column for role in wanted for column in sheet.with_role(role)]
    contest = Contest.of(sheet, (column for column in named if not column.is_doubtful), request)
    # A stray word in a PPG is the user's to mend, and no reason to read something else.
    best = min((HEART_ROLES.index(own.role) for own in contest.passed), default=len(HEART_ROLES))
    for column, error in contest.errors.items():
        is_better = column.role != "heart" and HEART_ROLES.index(column.role) < best
        if is_better and column.is_numeric and not isinstance(error, UnfitError):
            raise error
    if contest.passed:
        return contest
    return contest | Contest.of(sheet, (column for column in named if column.is_doubtful), request)


def _stand_in(sheet: Sheet, named: Contest, request: Request) -> Choice | None:
    """An unnamed column that does better than the named ones, which failed or are doubtful."""
    columns = unnamed_columns(sheet)
    # A camera's traces must never stand in for their own dead reference.
    words = roles.words(" ".join(column.heading for column in sheet.columns))
    if roles.names_traces(words) or len(columns) > MAX_UNNAMED:
        return None
    contest = Contest.of(sheet, columns, request)
    if pulses := _pulses(contest):
        return _unconfirmed(pulses)
    # Almost anything passes for a rate, so a heading of the heart yields only to a pulse.
    if any(not column.is_doubtful for column in named.trials) or not contest.passed:
        return None
    return _unconfirmed(named if named.passed else _without_constants(contest))


def _by_content(sheet: Sheet, request: Request) -> Choice:
    columns = unnamed_columns(sheet)
    if request.source.kind and not columns:
        raise InputError(
            f"{sheet.location}: has no column of kind {request.source.kind}, going by their names. "
            "Set reference_column, or change reference_kind."
        )
    if not 0 < len(columns) <= MAX_UNNAMED:
        labels = [column.label for column in columns or sheet.columns]
        raise unclear(sheet.location, "no heading names a heart signal", labels)
    contest = Contest.of(sheet, columns, request)
    if len(columns) == 1 and not any(own.fault in IMPOSTORS for own in contest.trials.values()):
        return contest.winner("it is the only series") or contest.fallback()
    if pulses := _pulses(contest):
        choice = _unconfirmed(pulses)
        # Without a header, nothing but the content could have settled it.
        return choice if any(own.heading for own in columns) else replace(choice, notes=())
    if contest.passed:
        return _unconfirmed(_without_constants(contest))
    errors = [error for error in contest.errors.values() if not isinstance(error, UnfitError)]
    raise errors[0] if len(errors) == len(columns) else contest.refusal(_CANNOT_TELL)


def _pulses(contest: Contest) -> Contest:
    return Contest(contest.location, {c: t for c, t in contest.passed.items() if t.is_waveform})


def _without_constants(contest: Contest) -> Contest:
    """A steady 72 may be the heart, and the 97 and 98 beside it the oxygen."""
    if any(trial.fault == CONSTANT for trial in contest.trials.values()):
        raise contest.refusal(_CANNOT_TELL)
    return contest


def _unconfirmed(contest: Contest) -> Choice:
    choice = contest.winner("no heading settles it, but its content is a heart's")
    assert choice
    note = (
        f"The reference's {choice.trial.series.label} was chosen by its content alone. Confirm it "
        "with reference_column."
    )
    return replace(choice, notes=(note,))


def _columns_called(sheet: Sheet, wanted: str) -> list[Column]:
    """By heading, by number, or by the name of the struct or stream that holds them."""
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
