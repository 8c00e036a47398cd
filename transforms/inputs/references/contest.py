"""Several columns tried side by side: which is the best, and whether they tell of one heart."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from schemas.errors import InputError
from transforms.inputs.references.columns import Column, Sheet
from transforms.inputs.references.headings import KINDS
from transforms.inputs.references.request import Request
from transforms.inputs.references.trials import HOP_S, Trial, try_column

# A device's own rate is an average over up to this long.
_DEVICE_LAG_S = 30.0
_MAX_LISTED = 12


@dataclass(frozen=True)
class Choice:
    trial: Trial
    # Why this one, as a phrase.
    reason: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Contest:
    location: str
    trials: dict[Column, Trial] = field(default_factory=dict)
    # Of the columns that could not be tried.
    errors: dict[Column, InputError] = field(default_factory=dict)

    @classmethod
    def of(cls, sheet: Sheet, columns: Iterable[Column], request: Request) -> Self:
        contest = cls(sheet.location)
        for column in columns:
            try:
                contest.trials[column] = try_column(sheet, column, request)
            except InputError as error:
                contest.errors[column] = error
        return contest

    def __or__(self, other: Self) -> Self:
        return type(self)(self.location, self.trials | other.trials, self.errors | other.errors)

    def __bool__(self) -> bool:
        return bool(self.trials or self.errors)

    @property
    def passed(self) -> dict[Column, Trial]:
        return {column: trial for column, trial in self.trials.items() if not trial.fault}

    def winner(self, reason: str) -> Choice | None:
        """The best of those that passed, whatever their order in the file. They must agree."""
        if not (passed := self.passed):
            return None
        most = max((trial.windows for trial in passed.values() if trial.is_waveform), default=0)

        def unfitness(column: Column) -> tuple[bool, int, bool, float, str]:
            trial = passed[column]
            is_good_waveform = trial.is_waveform and 2 * trial.windows >= most
            kind, merit = KINDS.index(trial.series.kind), trial.windows * trial.quality
            return not is_good_waveform, kind, "_" in column.name, -merit, column.name

        best, *others = (passed[column] for column in sorted(passed, key=unfitness))
        if any(_disagree(best, other) for other in others):
            raise Contest(self.location, passed).refusal("its columns disagree")
        rivals = [own.series.label for own in others if own.series.kind == best.series.kind]
        if rivals and not best.is_waveform:
            note = (
                f"The reference's {best.series.label} was read, and roughly agrees with "
                f"{_listed(rivals)}. To choose for yourself, set reference_column."
            )
            return Choice(best, reason, (note,))
        return Choice(best, reason)

    def fallback(self) -> Choice:
        """Where none passed, the first that can be read: a sensor may slip off in one recording."""
        if not self.trials:
            raise next(iter(self.errors.values()))
        trial = next(iter(self.trials.values()))
        notes = (f"The reference's {trial.series.label} {trial.fault}.",) if trial.windows else ()
        return Choice(trial, "nothing else in the file does better", notes)

    def refusal(self, cause: str) -> InputError:
        findings = [f"{column.label} {trial.finding}" for column, trial in self.trials.items()]
        findings += [f"{column.label} is no heart signal" for column in self.errors]
        return unclear(self.location, cause, findings)


def unclear(location: str, cause: str, findings: list[str]) -> InputError:
    return InputError(
        f"{location}: {cause}: {_listed(findings) or 'it has no series of numbers'}. Set "
        "reference_column to the right one; `pulsemill inspect` shows them all."
    )


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_MAX_LISTED]) + ", and more" * (len(items) > _MAX_LISTED)


def _disagree(best: Trial, other: Trial) -> bool:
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
