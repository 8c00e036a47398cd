"""The recordings of an ordinary folder: videos, image sequences and trace files."""

import re
import statistics
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from schemas.errors import InputError
from schemas.recording import (
    BARE_STREAM_SUFFIXES,
    IMAGE_SUFFIXES,
    VIDEO_SUFFIXES,
    Recording,
    ReferenceSource,
    Source,
)
from transforms.inputs import datasets
from transforms.inputs.events.pairing import is_events_file
from transforms.inputs.listing import roles, sidecars
from transforms.inputs.listing.notes import Notes
from transforms.inputs.listing.roles import Role
from transforms.inputs.listing.tree import Folder
from transforms.inputs.parsing.arrays import holds_frames
from transforms.storage import files

MIN_SEQUENCE_FRAMES = 20

_DIGITS = re.compile(r"\d+")
_UNREAD_SUFFIXES = {
    *(".asf", ".cine", ".dv", ".flv", ".mjpeg", ".mjpg", ".nut", ".seq", ".vob", ".y4m", ".yuv"),
    *BARE_STREAM_SUFFIXES,
    *(".7z", ".bin", ".h5", ".hdf5", ".npy", ".rar", ".tar", ".tgz", ".zip"),
}


def is_sequence(folder: Folder, notes: Notes) -> bool:
    """Whether the folder's images are numbered as frames are, unlike portraits or thumbnails."""
    images = [name for name in folder.files if files.suffix(name) in IMAGE_SUFFIXES]
    if len(images) < MIN_SEQUENCE_FRAMES:
        if len(images) > max(2, len(folder.files) / 2):
            notes.add("Not taken for frames, as the images are too few", folder.recording_name())
        return False
    videos = {files.stem(name) for name in folder.files if files.suffix(name) in VIDEO_SUFFIXES}
    # The first few hundred names are enough to judge the numbering.
    stems = [stem for stem in map(files.stem, sorted(images, key=len)[:300]) if stem not in videos]
    patterns = [_DIGITS.sub("0", stem) for stem in stems]
    usual, count = Counter(patterns).most_common(1)[0] if stems else ("", 0)
    if count < MIN_SEQUENCE_FRAMES:
        return False
    parts = [
        _DIGITS.findall(s) for s, pattern in zip(stems, patterns, strict=True) if pattern == usual
    ]
    varying = [column for column in zip(*parts, strict=True) if len(set(column)) > 1]
    numbers = sorted(int("".join(digits)) for digits in zip(*varying, strict=True))
    steps = [after - before for before, after in pairwise(numbers)] or [0]
    step = statistics.median(steps)
    # Times in names jitter, whereas a counter skips only for a dropped frame.
    if step > 5 or sum(each_step == step for each_step in steps) >= 0.75 * len(steps):
        return step > 0
    notes.add(
        "Not taken for frames, as the numbering has many gaps (list the folder in a manifest)",
        folder.recording_name(),
    )
    return False


def find_recordings(
    folder: Folder, sequences: list[Folder], notes: Notes, only: str | None = None
) -> Iterator[Recording]:
    """Yield the recordings of one folder, paired with their references and timestamps.

    `sequences` are the folders of frames to include: this folder, or some directly in it. If the
    user asked for one file, `only` is its name, and nothing is noted about other files.
    """
    names = [name for name in folder.files if name == only or not is_events_file(name)]
    footage_stems = {name: files.stem(name) for name in _videos(folder, names, only)}
    is_traces = only and only not in footage_stems and files.suffix(only) in roles.TRACE_SUFFIXES
    traces = only if is_traces else None
    other_notes = Notes() if only else notes
    for name in names:
        if files.suffix(name) in _UNREAD_SUFFIXES and name not in footage_stems:
            other_notes.add(
                "Passed over (unpack archives; list any other recording in a manifest)",
                folder.recording_name(name),
            )
    frames = {sequence.name + "/": sequence for sequence in sequences}
    footage_stems |= {name: name[:-1] for name in frames}
    data = sorted({*roles.data_files(names), *filter(None, [traces])})
    owners = sidecars.RecordingIndex(footage_stems)
    matches = {name: owners.match(name) for name in data}
    found = _roles(folder, matches, bool(footage_stems), traces)
    trace_stems = {name: files.stem(name) for name in data if found[name].startswith("traces")}
    if trace_stems:
        owners = sidecars.RecordingIndex(footage_stems | trace_stems)
        matches = {name: owners.match(name) for name in data if name not in trace_stems}
    candidates = list(_sidecars(folder, matches, found, other_notes))
    for name, sequence in frames.items():
        if sequence is not folder:
            candidates += _sidecars_among_frames(sequence, name, notes)
    if only:
        candidates = [
            sidecar._replace(match=sidecar.match._replace(owners=[only]))
            for sidecar in candidates
            if only in sidecar.match.owners
        ]
    paired = sidecars.choose(candidates, notes)
    for name in footage_stems | trace_stems:
        path = frames[name].location if name in frames else folder.path(name)
        itself = path if found.get(name) == "traces with reference" else None
        reference = paired.get((name, "reference"), itself)
        source = Source(
            path=path,
            reader="frames" if name in frames else "traces" if name in trace_stems else "video",
            timestamps=paired.get((name, "timestamps")),
        )
        yield Recording(
            name=frames[name].recording_name() if name in frames else folder.recording_name(name),
            sources=(source,),
            reference=ReferenceSource(path=reference) if reference else None,
            face_may_be_shown=datasets.face_may_be_shown(path),
        )


def _videos(folder: Folder, names: list[str], only: str | None) -> list[str]:
    """The videos' names. The suffixes .ts and .npy are ambiguous, so their content is checked."""
    videos = [name for name in names if files.suffix(name) in VIDEO_SUFFIXES]
    videos = [name for name in videos if name == only or not _is_typescript(folder.path(name))]
    # A bare stream or an array beside a video of its name is a copy of that video.
    contained = {files.stem(n) for n in videos if files.suffix(n) not in BARE_STREAM_SUFFIXES}
    videos = [
        name
        for name in videos
        if name == only
        or files.suffix(name) not in BARE_STREAM_SUFFIXES
        or files.stem(name) not in contained
    ]
    stems = set(map(files.stem, videos))
    arrays = [name for name in names if name == only or files.stem(name) not in stems]
    return videos + [name for name in arrays if holds_frames(folder.path(name))]


def _is_typescript(location: str) -> bool:
    """Whether a .ts file is text, and so not an MPEG transport stream."""
    try:
        start = roles.peek(location, 256) if files.suffix(location) == ".ts" else b""
    except InputError:
        return False
    return bool(start) and b"\0" not in start


def _roles(
    folder: Folder, matches: dict[str, sidecars.Match], has_video: bool, traces: str | None
) -> dict[str, Role]:
    """Each data file's role. A file is opened only if its name does not give the role.

    `traces` names a file that the user gave as the recording, which is then read as traces.
    """
    named = {name: roles.role_by_name(match.extra) for name, match in matches.items()}
    found = {name: role for name, role in named.items() if role and matches[name].owners}
    unsettled = [name for name in matches if name not in found]
    contents = roles.roles_by_content([folder.path(name) for name in unsettled])
    for name, role in zip(unsettled, contents, strict=True):
        is_array = files.suffix(name) not in roles.TEXT_SUFFIXES
        if name == traces and not role.startswith("traces"):
            role = "traces"
        elif role == "numbers":
            role = named[name] or ("traces" if is_array and not has_video else role)
        found[name] = role
    return found


def _sidecars(
    folder: Folder, matches: dict[str, sidecars.Match], found: dict[str, Role], notes: Notes
) -> Iterator[sidecars.Sidecar]:
    """Yield the reference and timestamp files, and note tables of unidentified numbers."""
    for name, match in matches.items():
        label = folder.recording_name(name)
        if found[name] in ("reference", "timestamps"):
            yield sidecars.Sidecar(folder.path(name), label, found[name], match)
        elif found[name] == "numbers":
            notes.add(
                "Passed over, as neither name nor header says what the numbers are (list traces, "
                "references and timestamps in a manifest)",
                label,
            )


def _sidecars_among_frames(sequence: Folder, owner: str, notes: Notes) -> list[sidecars.Sidecar]:
    """The reference and timestamp files inside a recording's folder of frames."""
    owners = sidecars.RecordingIndex({owner: sequence.name})
    data = roles.data_files([name for name in sequence.files if not is_events_file(name)])
    matches = {name: owners.match(name) for name in data}
    return list(_sidecars(sequence, matches, _roles(sequence, matches, True, None), notes))
