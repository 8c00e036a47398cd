"""What a heading proposes that its column holds. Only the content can confirm it."""

import re
from typing import Literal

from schemas.recording import ReferenceKind
from transforms.inputs.parsing import cell_text

# From the best kind of reference to the least.
KINDS: tuple[ReferenceKind, ...] = ("ppg", "ecg", "intervals", "rate")
WAVEFORMS: tuple[ReferenceKind, ...] = ("ppg", "ecg")

# "heart" is of the heart, but of any kind. "" is a heading that says nothing.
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

# Not pulse_strength, which is of the heart but is no heart signal.
_JUST_THE_HEART = re.compile(r"((raw|finger|ear)_)?[a-z]+\d*(_(\d+|raw|signal|sensor|data|value))?")
_SURELY_THE_HEART = re.compile(
    r"(^|_)(hr|bpm|heart\w*|herz\w*|puls\w*|beats?|ppg\w*|e[ck]g|ibis?|rri?s?|r_r|ppi?|nni?)(_|$)"
)
_A_SETTING_OR_SUMMARY = re.compile(
    r"(^|_)(max|maximum|minimum|target|resting|walking|recovery|limit|alarm|reminder|threshold"
    r"|zones?|reserve)(_|$)|^min_|(hr|rate|pulse)_min$"
)
_NOT_WHEN_MEASURED = re.compile(r"(^|_)(creat|modif|receiv|arriv|upload|export|end(_|$|time))")


def name_of(heading: str) -> str:
    """`heartRate [bpm]` as `heart_rate`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell_text.split_unit(heading)[0])
    return cell_text.plain_name(spaced)


def role_of(name: str) -> Role:
    return next((role for role, words in _PATTERNS if words.search(name)), "")


def is_doubtful(name: str) -> bool:
    """Whether a slow series of this name may be a limit, a summary or another organ's."""
    if role_of(name) == "heart":
        return not _JUST_THE_HEART.fullmatch(name)
    return not _SURELY_THE_HEART.search(name) or _A_SETTING_OR_SUMMARY.search(name) is not None


def is_secondary_time(name: str) -> bool:
    """Whether it tells when a row was stored, or when its period ended."""
    return _NOT_WHEN_MEASURED.search(name) is not None
