"""`discover`: the recordings at the location that the user gave."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from schemas.errors import InputError, UsageError
from schemas.recording import IMAGE_SUFFIXES, VIDEO_SUFFIXES, Recording, Source
from transforms.inputs import datasets
from transforms.inputs.discovery import chapters, folders
from transforms.inputs.events import pairing
from transforms.inputs.listing import roles
from transforms.inputs.listing.notes import Notes, first_few
from transforms.inputs.listing.sidecars import RecordingIndex
from transforms.inputs.listing.tree import STUDY_MARKER, Folder, scan, scan_files
from transforms.inputs.manifests.manifest import is_manifest, read_manifest
from transforms.storage import files

MANIFEST_NAMES = ("manifest.csv", "manifest.xlsx")


def discover(
    location: str,
    *,
    skip: str | None = None,
    allow_absent: bool = False,
    join_chapters: bool = False,
) -> list[Recording]:
    """The recordings of a folder, a dataset's root, a manifest or one file.

    `skip` is a folder to leave out: the study's output. With `allow_absent`, a manifest may list
    files that no longer exist. With `join_chapters`, the chapters that a camera made of one session
    become the parts of one recording, where no manifest lists them.
    """
    location = files.absolute(location)
    notes = Notes()
    try:
        if files.is_folder(location):
            root = scan(location, notes, skip and files.absolute(skip))
            if (recordings := _in_manifest_of(root, notes, allow_absent)) is None:
                recordings = _in_folder(root, notes, join_chapters)
            pairing.note_unclaimed_rows(recordings, notes)
        elif not files.exists(location):
            raise UsageError(f"{location}: no such file or folder. Check the path.")
        elif is_manifest(location):
            recordings = read_manifest(location, notes, allow_absent=allow_absent)
            chapters.note_shared_events(recordings, notes)
            pairing.note_unclaimed_rows(recordings, notes)
        else:
            folder = scan_files(files.parent(location))
            recordings = pairing.with_events(_in_file(location, folder, notes), folder, Notes())
            if recordings[0].events:
                later = chapters.later_chapters(map(folder.path, folder.files), only=location)
                recordings = chapters.kept_apart(recordings, later, notes)
    except InputError as error:
        raise UsageError(str(error)) from None
    except PermissionError:
        raise UsageError(f"{location}: permission denied. Make it readable.") from None
    _check_names(recordings)
    notes.log()
    return recordings


def _in_manifest_of(root: Folder, notes: Notes, allow_absent: bool) -> list[Recording] | None:
    """The recordings of the manifest at the top of a folder, or None if there is no manifest."""
    manifests = [found for name in MANIFEST_NAMES if (found := root.file(name))]
    if len(manifests) > 1:
        raise UsageError(
            f"{root.location} holds both {' and '.join(map(files.name, manifests))}. "
            "Give the one to use as the input."
        )
    if not manifests:
        return None
    recordings = read_manifest(manifests[0], notes, allow_absent=allow_absent)
    chapters.note_shared_events(recordings, notes)
    _note_unlisted(root, recordings, files.name(manifests[0]), notes)
    pairing.note_unused(recordings, root, notes, "as the manifest's events_file does not name them")
    return recordings


def _in_folder(root: Folder, notes: Notes, join_chapters: bool) -> list[Recording]:
    """The recordings found by searching a folder, each with its events."""
    recordings = sorted(_search(root, notes), key=lambda recording: recording.name)
    if not any(files.exists(recording.sources[0].path) for recording in recordings):
        raise UsageError(_nothing_found_message(root))
    recordings = pairing.with_events(recordings, root, notes)
    later = chapters.later_chapters(recording.sources[0].path for recording in recordings)
    if join_chapters:
        recordings = chapters.joined(recordings, later)
    return chapters.kept_apart(recordings, later, notes)


def _search(root: Folder, notes: Notes) -> Iterator[Recording]:
    """Yield the recordings of known datasets, and then those of every other folder."""
    # The folders that belong to a dataset, each with the recordings that have files in it.
    claimed: dict[str, list[Recording]] = {}
    for folder in root.walk():
        if folder.location not in claimed:
            for recording in datasets.find_recordings(folder, notes):
                reference = [files.parent(recording.reference.path)] if recording.reference else []
                for location in {folder.location, recording.sources[0].path, *reference}:
                    claimed.setdefault(location, []).append(recording)
                yield recording
    sequences: set[str] = set()
    for folder in root.walk():
        if folder.relative and (manifest := folder.file(*MANIFEST_NAMES)):
            notes.add("Not used, as only a manifest at the top of the input is", manifest)
        frames = [
            inner
            for inner in ([] if folder.relative else [folder]) + list(folder.folders.values())
            if inner.location not in claimed and folders.is_sequence(inner, notes)
        ]
        sequences |= {inner.location for inner in frames}
        if folder.location in claimed:
            _note_foreign_videos(folder, claimed[folder.location], notes)
            folder = replace(folder, files=[])
        elif folder.relative and folder.location in sequences:
            # Its other files were paired with the frames when its parent was searched.
            videos = [name for name in folder.files if files.suffix(name) in VIDEO_SUFFIXES]
            folder = replace(folder, files=videos)
        if folder.files or frames:
            yield from folders.find_recordings(folder, frames, notes)


def _note_unlisted(root: Folder, recordings: list[Recording], manifest: str, notes: Notes) -> None:
    """Note the videos and trace files in the folder that its manifest leaves out."""
    listed = {source.path for each in recordings for part in each.parts for source in part}
    suffixes = VIDEO_SUFFIXES | ({files.suffix(path) for path in listed} & {".npz", ".mat"})
    listed |= {recording.reference.path for recording in recordings if recording.reference}
    for folder in root.walk():
        for name in folder.files:
            if files.suffix(name) in suffixes and folder.path(name) not in listed:
                notes.add(
                    f"Left out, as {manifest} does not list them", folder.recording_name(name)
                )


def _note_foreign_videos(folder: Folder, recordings: list[Recording], notes: Notes) -> None:
    """Note the videos in a dataset's folder that are neither its recordings nor copies of them."""
    listed_stems = {files.stem(recording.sources[0].path) for recording in recordings}
    for name in folder.files:
        if files.suffix(name) in VIDEO_SUFFIXES and files.stem(name) not in listed_stems:
            notes.add("Left out, as they are no part of the dataset", folder.recording_name(name))


def _in_file(location: str, folder: Folder, notes: Notes) -> list[Recording]:
    """The one recording of this file, paired with the reference and timestamps beside it."""
    name, suffix = files.name(location), files.suffix(location)
    if suffix in IMAGE_SUFFIXES:
        raise UsageError(f"{location}: is one image. Give the folder that holds all the frames.")
    if suffix == ".zip":
        return [Recording(name=name, sources=(Source(path=location, reader="frames"),))]
    is_traces = suffix in roles.TRACE_SUFFIXES
    if datasets.video_reader(location):
        kept = [other for other in folder.files if other == name or files.suffix(other) != ".mat"]
        folder = replace(folder, files=kept)
    for recording in datasets.find_recordings(folder, Notes()):
        if recording.sources[0].path == location:
            return [recording]
    if roles.data_files([name]) and roles.roles_by_content([location]) == ["reference"]:
        raise UsageError(
            f"{location}: holds a contact reference, not a camera's traces. Give the video; or "
            "list this file in a manifest, under reference or traces."
        )
    found = folders.find_recordings(_related_files(folder, name), [], notes, only=name)
    recordings = [recording for recording in found if recording.sources[0].path == location]
    source = Source(path=location, reader="traces" if is_traces else "video")
    return recordings or [Recording(name=name, sources=(source,))]


def _related_files(folder: Folder, name: str) -> Folder:
    """The folder reduced to the files that may concern `name`, so that no others are opened."""
    owners = RecordingIndex({name: files.stem(name)})
    companions = {other for other in folder.files if other != name and owners.match(other).owners}
    # Other recordings show that a name such as ppg.csv need not mean this one.
    other_recordings = [other for other in folder.files if files.suffix(other) in VIDEO_SUFFIXES]
    if companions:
        other_recordings += [
            other for other in folder.files if files.suffix(other) == files.suffix(name)
        ][:10]
    return Folder(folder.location, files=sorted({name, *companions, *other_recordings}))


def _nothing_found_message(root: Folder) -> str:
    """The error for a folder with no recordings: what it holds, and what was expected."""
    if STUDY_MARKER in root.files:
        return f"{root.location}: is a study's output. Give the folder of recordings instead."
    paths = [folder.recording_name(name) for folder in root.walk() for name in folder.files]
    counts = Counter(files.suffix(path) or "without an extension" for path in paths)
    kinds = first_few([f"{count:,} {suffix}" for suffix, count in counts.most_common()])
    found = f"{kinds} ({first_few(paths)})" if paths else "no files"
    lines = [f"{root.location}: holds no recordings.", f"Found: {found}."]
    if counts.keys() & {".zip", ".7z", ".rar", ".tar", ".gz", ".tgz"}:
        lines.append("Archives must be unpacked first.")
    if resembled := datasets.resembled(root):
        return "\n".join(
            lines + [f"Expected for {dataset.title}: {dataset.layout}" for dataset in resembled]
        )
    return "\n".join(
        [
            *lines,
            f"Expected: videos ({' '.join(sorted(VIDEO_SUFFIXES))}), folders of at least "
            f"{folders.MIN_SEQUENCE_FRAMES} numbered frames, trace files (.npz, .mat, or .csv with "
            "columns such as time, red, green, blue), a manifest.csv that lists other files under "
            "video or traces, or one of these datasets:",
            *(f"  {dataset.title}: {dataset.layout}" for dataset in datasets.DATASETS),
        ]
    )


def _check_names(recordings: list[Recording]) -> None:
    """Raise `UsageError` if two recordings share a name, or a path is not valid Unicode."""
    counts = Counter(recording.name for recording in recordings)
    problems = [
        f"{recording.sources[0].path}: another recording is also called '{recording.name}'. "
        "Rename one of them."
        for recording in recordings
        if counts[recording.name] > 1
    ]
    for recording in recordings:
        path = recording.sources[0].path
        if (legible := path.encode(errors="replace").decode()) != path:
            problems.append(f"{legible}: the name is not valid Unicode. Rename the file.")
    if problems:
        raise UsageError("\n".join(problems))
