"""A reference file of any format as a `Sheet` of columns, and the role that each heading suggests.

A heading only suggests a role. `column_checks.py` tests whether the content agrees.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rppg.arrays import Floats
from schemas.recording import ReferenceKind
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.timestamps import Clock, Times, unit_named
from transforms.inputs.references.series import Sampling

# From the best kind of reference to the least.
KINDS: tuple[ReferenceKind, ...] = ("ppg", "ecg", "intervals", "rate")
WAVEFORMS: tuple[ReferenceKind, ...] = ("ppg", "ecg")

# "heart" is a heart signal of unstated kind, "other" is known not to be one, and "" is unknown.
Role = ReferenceKind | Literal["heart", "beats", "time", "frame", "index", "other", ""]

# The first match decides: hr_ecg is a rate, and ecg_quality is none of the kinds.
_WORDS: tuple[tuple[Role, str], ...] = (
    (
        "other",
        r"hrv|variability|sdnn|rmssd|quality|sqi|conf(idence)?|error|status|flags?|valid|contact"
        r"|battery|resp\w*|rsp\w*|breath\w*|br|rpm|spo2|sao2|o2\w*|oxygen|pi|perfusion|temp"
        r"|temperature|eda|gsr|acc\w*|gyro\w*|sbp|dbp|markers?|events?|id|subject|fs|fps"
        r"|(sampl\w+|frame)_?rate|onsets|offsets|phase_(atrial|ventricular|completion)",
    ),
    ("beats", r"(r_?)?peaks?|(beat|peak)_?times?(tamps?)?|beats?_m?s|^beats$"),
    (
        "rate",
        r"hr|bpm|(heart|pulse)_?rate|rate|pr|hf|fc|(herz|puls)frequenz|beats_(per_)?min\w*"
        r"|(ppg|ecg)_?to_?hr",
    ),
    ("intervals", r"ibis?|rri?s?|r_r|ppi|nni?|(rr|pp|nn|beat)?_?intervals?"),
    ("ecg", r"e[ck]g\d*(bit|c)?|mlii|lead|electrocardio\w*|^(ii|iii|av[rlf]|mcl\d)$"),
    (
        "ppg",
        r"ppg\d*(bit|c)?|ppu|bvp|pleth\w*|photopleth\w*|pulse_?wave\w*|pulse_?ox_?record"
        r"|^wave(form)?$",
    ),
    (
        "other",
        r"packets?|n?seq|sequence|counter|trig(gers?)?|ttl|gain|ambient|motion|cadence|speed"
        r"|reliability|version|data_length|(e[emo]g|eda)\d*(bit|c)?|pressure|output",
    ),
    ("heart", r"pulse?\d*|pouls|pulso|cardiac|heart(beat)?"),
    ("frame", r"^frames?(_?(no|nr|num|number|index|idx))?$"),
    ("index", r"^(index|idx|samples?(_?(no|nr|num|number|index|count))?)$"),
    ("index", r"^(n|no|nr|row|unnamed_0|beat)$"),
    ("time", r"^(mins?|minutes|hrs|hours|m?s|msec|millisec|microsec|timer|clock)$"),
)
_PATTERNS = [(role, re.compile(rf"(^|_)({words})(_|$)")) for role, words in _WORDS]
# Before a heart signal's name, these words say whose or which sensor's it is: "contact_ppg" or
# "spo2_pleth". Elsewhere they name another quantity, as in "ppg_contact".
_SOURCE_OF_SIGNAL = re.compile(
    r"(?<![^_])(?<!no_)(?<!non_)(contact|subject|respondent|spo2|o2ring)_(\d+_)?"
    r"(?=(ppg\d*|bvp|(photo)?pleth\w*|wave(form)?|e[ck]g\d*|hr|pr|bpm|heart\w*|puls\w*|ibis?|rri?)"
    r"(_|$))"
)

# "pulse", "finger_pulse" or "pulse_raw", but not "pulse_strength".
_BARE_HEART_NAME = re.compile(
    r"((raw|finger|ear)_)?[a-z]+\d*(_(\d+|raw|signal|sensor|data|value))?"
)
# "heart_rate" or "rr_ms", but not "step_rate" or "interval".
_UNAMBIGUOUS_HEART_WORD = re.compile(
    r"(^|_)(hr|bpm|heart\w*|herz\w*|puls\w*|beats?|ppg\w*|e[ck]g|ibis?|rri?s?|r_r|ppi?|nni?)(_|$)"
)
# "max_hr", "hr_zone" or "resting_heart_rate".
_SETTING_OR_SUMMARY = re.compile(
    r"(^|_)(max|maximum|minimum|target|resting|walking|recovery|limit|alarm|reminder|threshold"
    r"|zones?|reserve)(_|$)|^min_|(hr|rate|pulse)_min$"
)
# "created_at", "received_time" or "end_date".
_SECONDARY_TIME = re.compile(r"(^|_)(creat|modif|receiv|arriv|upload|export|end(_|$|time))")


def name_of(heading: str) -> str:
    """`heartRate [bpm]` as `heart_rate`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell_text.split_unit(heading)[0])
    return cell_text.plain_name(spaced)


def role_of(name: str) -> Role:
    """The role that a plain name suggests."""
    name = _SOURCE_OF_SIGNAL.sub("", name)
    return next((role for role, words in _PATTERNS if words.search(name)), "")


def is_ambiguous(name: str) -> bool:
    """Whether a rate or interval of this name may be a limit, a summary or not the heart's."""
    if role_of(name) == "heart":
        return not _BARE_HEART_NAME.fullmatch(_SOURCE_OF_SIGNAL.sub("", name))
    return not _UNAMBIGUOUS_HEART_WORD.search(name) or _SETTING_OR_SUMMARY.search(name) is not None


def is_secondary_time(name: str) -> bool:
    """Whether a time of this name is when a row was stored or ended, not when it was measured."""
    return _SECONDARY_TIME.search(name) is not None


# When a file's first sample was taken, in seconds on that clock.
Start = tuple[float, Clock]


@dataclass(frozen=True, kw_only=True, eq=False)
class Column:
    """One column, channel or array. Its values are read when they are first needed."""

    heading: str  # as written; empty if there is none
    label: str  # for messages
    read_numbers: Callable[[], Floats]
    unit: str = ""
    # The names of the structs, groups or stream that hold it, the innermost last.
    within: tuple[str, ...] = ()
    # The role that the file format defines, which overrides the heading.
    stated_role: Role = ""
    stated_rate_hz: float | None = None
    is_time: bool = False
    is_numeric: bool = True
    # Parses the column as times, given the range of rows per second that settles an unstated unit.
    read_times: Callable[[tuple[float, float]], Times] | None = None
    # Gives the times of the values, if the file format defines them.
    read_sampling: Callable[[], Sampling] | None = None

    @cached_property
    def values(self) -> Floats:
        return self.read_numbers()

    @cached_property
    def name(self) -> str:
        return name_of(self.heading)

    @cached_property
    def role(self) -> Role:
        """The role that the format states, or that its own or its container's name suggests.

        Three things override that. A column that its reader found to hold times (`is_time`) is a
        clock, unless it lists the times of beats. Text is no signal. And a unit of bpm is a rate.
        """
        names = (self.name, *map(name_of, reversed(self.within)))
        role = self.stated_role or next(filter(None, map(role_of, names)), "")
        if self.is_time and role != "beats":
            return "time"
        if not self.is_numeric and not role:
            return "other"
        return "rate" if self.unit.lower() == "bpm" and role != "other" else role

    @property
    def is_ambiguous(self) -> bool:
        """Whether the column should be read only if no other heading names a heart signal."""
        if self.role not in ("rate", "intervals", "heart") or self.stated_role:
            return self.role == "beats"
        unit = self.unit if self.unit.lower() == "bpm" else ""
        full_name = self.name if role_of(self.name) else " ".join((*self.within, self.name))
        return is_ambiguous(name_of(f"{full_name} {unit}"))

    @property
    def states_time_unit(self) -> bool:
        return bool(unit_named(cell_text.plain_name(self.unit)) or unit_named(self.name))

    @cached_property
    def known(self) -> Floats:
        """The finite values."""
        return np.extract(np.isfinite(self.values), self.values)

    @cached_property
    def rises(self) -> bool:
        """Whether over 90% of the values are at least as large as all before them."""
        known = self.known
        if len(known) < 3 or known[-1] <= known[0]:
            return False
        return bool(np.mean(known >= np.maximum.accumulate(known)) > 0.9)

    @property
    def rises_within_heart_range(self) -> bool:
        """Whether the values rise, but so little that they could be rates or beat intervals."""
        return bool(self.rises and self.known.max() < min(4 * self.known.min(), 3000))

    @property
    def counts_rows(self) -> bool:
        """Whether the values go up by exactly 1 in each row."""
        return self.is_numeric and len(self.known) > 2 and bool((np.diff(self.known) == 1).all())


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """The columns of one file."""

    location: str
    format: str  # as a user would call it
    columns: list[Column]
    # The start and duration that the file's header states, if any.
    start: Start | None = None
    duration_s: float | None = None
    notes: tuple[str, ...] = ()

    def place(self, column: Column) -> str:
        """The file and column, as a message begins."""
        return f"{self.location}: {column.label}"

    def with_role(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]
