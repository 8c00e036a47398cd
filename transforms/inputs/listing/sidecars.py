"""Pairing the timestamp and reference files of one folder with its recordings, by name."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from transforms.inputs.listing import roles
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.roles import Role
from transforms.storage import files

_Key = tuple[str, ...]

# EmotiBit's green, infrared and red PPG, in order of preference.
_EMOTIBIT_CHANNELS = ("pg", "pi", "pr")
_SIDECAR_WORDS = (
    roles.ANY_REFERENCE_WORD
    | roles.TIME_WORDS
    | {"frame", "frames", "rate", "log", "physio", "cardiac", *_EMOTIBIT_CHANNELS}
    | {"biopac", "emotibit", "labchart", "opensignals", "shimmer"}
)
# Words that name a kind of file and not a recording: video_ZIP_H264.avi pairs with BVP.csv.
_GENERIC_WORDS = _SIDECAR_WORDS | {"video", "vid", "images", "pictures", "data", "trace", "traces"}
# The end of a BIDS physiology file's name, such as _recording-cardiac_physio.tsv.
_BIDS_ENDING = re.compile(r"(?i)(?:_recording-(?:cardiac|pulse|ppg|ecg))?(_physio)\.tsv$")
# A codec or pixel format in a name, such as H264.
_ENCODING = re.compile(
    r"(?i)(?<![a-z\d])(?:zip|raw|[hx]26[45]|hevc|mjpe?g|ffv1|rgba|i420|yv12|yuy2|lossless)"
    r"(?![a-z\d])"
)


class Match(NamedTuple):
    """The recordings that a file's name fits. A lower `distance` is a closer match."""

    owners: list[str]
    distance: int
    # The words of the file's name that are not in the recording's, such as ("ppg",).
    extra: _Key


class RecordingIndex:
    """Finds which of a folder's recordings a file belongs to. `stems` maps their names to stems."""

    def __init__(self, stems: dict[str, str]) -> None:
        self._all = list(stems)
        self._by_words: dict[_Key, list[str]] = {}
        self._by_identifying_words: dict[_Key, list[str]] = {}
        for name, stem in stems.items():
            stem_words = roles.words(stem)
            for key in {stem_words, stem_words + roles.words(name[len(stem) :])}:
                self._by_words.setdefault(key, []).append(name)
            self._by_identifying_words.setdefault(_identifying_words(stem, stem_words), []).append(
                name
            )

    def match(self, file_name: str) -> Match:
        """Match by first words, else by identifying words, else as the only recording."""
        stem = _BIDS_ENDING.sub(r"\1", files.stem(file_name)).removesuffix(".tsv")
        stem_words = roles.words(stem)
        for end in range(len(stem_words), 0, -1):
            if owners := self._by_words.get(stem_words[:end]):
                return Match(owners, -end, stem_words[end:])
            if stem_words[end - 1] not in _SIDECAR_WORDS:
                break
        identifying = _identifying_words(stem, stem_words)
        if owners := self._by_identifying_words.get(identifying):
            return Match(owners, 0, stem_words)
        # A name such as ppg.csv can only mean the folder's one recording.
        return Match(self._all if not identifying and len(self._all) == 1 else [], 1, stem_words)


def _identifying_words(stem: str, stem_words: _Key) -> _Key:
    """The words `own` of a stem, without generic words and codec names."""
    if _ENCODING.search(stem):
        stem_words = roles.words(_ENCODING.sub("", stem))
    return tuple(word for word in stem_words if word not in _GENERIC_WORDS)


class Sidecar(NamedTuple):
    """A timestamp or reference file. `label` is its name in messages."""

    location: str
    label: str
    role: Role
    match: Match


def choose(sidecars: Iterable[Sidecar], notes: Notes) -> dict[tuple[str, Role], str]:
    """The best file's location for each (recording, role). Ties and unmatched files are noted."""
    by_owner: dict[tuple[str, Role], list[Sidecar]] = {}
    for sidecar in sidecars:
        if not sidecar.match.owners:
            notes.add(
                f"Not used as {sidecar.role}, as the name fits no one recording in the same folder "
                "(pair them in a manifest)",
                sidecar.label,
            )
        for owner in sidecar.match.owners:
            by_owner.setdefault((owner, sidecar.role), []).append(sidecar)
    chosen = {}
    for (owner, role), candidates in by_owner.items():
        best, *others = sorted(candidates, key=_rank) if len(candidates) > 1 else candidates
        if others and _rank(others[0]) == _rank(best):
            notes.add(
                f"Not used as {role}, as several files fit one recording (choose in a manifest)",
                f"{best.label} and {others[0].label}",
            )
            continue
        if others:
            notes.add(f"Chosen as {role} among several files that fit", best.label)
        chosen[owner, role] = best.location
    return chosen


def _rank(sidecar: Sidecar) -> tuple[bool, int, float]:
    """A sort key, best first: tables before recorders' files, then by name, then by signal."""
    kinds, extra = roles.REFERENCE_WORDS, sidecar.match.extra
    # Kind 2 (gt, ref) names no signal, so gt_hr ranks as hr. It is also the default rank.
    named = [at for at, kind in enumerate(kinds) if at != 2 and not kind.isdisjoint(extra)]
    channels = [0.1 * at for at, light in enumerate(_EMOTIBIT_CHANNELS, 1) if light in extra]
    # A recorder's file may have no cardiac channel.
    return (
        roles.is_from_recorder(sidecar.location),
        sidecar.match.distance,
        [*named, *channels, 2][0],
    )
