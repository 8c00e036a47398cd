"""Digests of input files, cached so that a rerun need not read gigabytes.

A digest hashes a file's content. A fingerprint hashes only its metadata, which a listing gives,
and is the key of the cache.
"""

import hashlib
import json
import time
import uuid
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from schemas.recording import IMAGE_SUFFIXES, Source
from schemas.store import NEW_DIGESTS_FOLDER
from transforms.storage import files, remote
from transforms.storage.errors import retried
from transforms.storage.store.artifacts import key_of

_CACHE_FILE = "digests.json"
_COUNT_PREFIX = "count:"
_SAVE_INTERVAL_S = 2.0
# The cache keeps this many entries of files that the study no longer lists.
_MAX_UNLISTED_ENTRIES = 100_000


class Input(NamedTuple):
    """A file, or a folder that is read as one (an image sequence, a wearable's export)."""

    location: str
    images_only: bool = False


def source_inputs(sources: Sequence[Source]) -> list[Input]:
    """The files that the sources are read from: each one's frames, and any timestamps."""
    inputs = []
    for source in sources:
        inputs.append(Input(source.path, images_only=source.reader == "frames"))
        if source.timestamps:
            inputs.append(Input(source.timestamps))
    return inputs


def sources_digest(sources: Sequence[Source], digest_of: Callable[[Input], str]) -> str:
    """One digest for the content of the sources' files and for how they are to be read."""
    return key_of(
        [
            (
                [digest_of(file) for file in source_inputs([source])],
                source.model_dump(exclude={"path", "timestamps"}, exclude_defaults=True),
            )
            for source in sources
        ]
    )


class Fingerprint(NamedTuple):
    """An input's metadata, hashed. The same `stamp` implies the same content."""

    stamp: str
    size: int
    # The next two are empty for remote files. `write_stamp` leaves out the change time, and
    # `access` holds the mode and the owner. If only `access` changed, the content is the same.
    write_stamp: str
    access: str
    is_empty_folder: bool


class Listings:
    """The metadata of inputs. For remote inputs it comes from one listing of each folder."""

    def __init__(self, inputs: Iterable[Input] = (), root: str | None = None) -> None:
        """List the remote folders of `inputs`. If many lie in `root`, that is listed whole."""
        self._files: dict[str, files.FileInfo] = {}
        self._folders: dict[str, list[files.FileInfo]] = {}
        # Every location that a listing showed, and the folders whose listings are complete.
        self._seen: set[str] = set()
        self._complete: set[str] = set()
        folders = {files.parent(each.location) for each in inputs if files.is_url(each.location)}
        inside = {folder for folder in folders if root and f"{folder}/".startswith(f"{root}/")}
        if root and len(inside) > remote.THREADS:
            self._add(_listed(root, recursive=True), inside)
            folders -= inside
        with ThreadPoolExecutor(remote.THREADS) as pool:
            for folder, listed in zip(folders, pool.map(_listed, folders), strict=True):
                self._add(listed, [folder])

    def members(self, source: Input) -> dict[str, files.FileInfo]:
        """The files of an input folder by name. An input that is one file has the name ""."""
        location = source.location
        if location in self._files:
            return {"": self._files[location]}
        if files.parent(location) in self._complete and location not in self._seen:
            raise FileNotFoundError(location)
        if (inside := self._folders.get(location)) is None:
            if not (found := files.info(location)).is_folder:
                return {"": found}
            inside = files.list_folder(location)[1]
        return {
            files.name(file.location): file
            for file in inside
            if not files.name(file.location).startswith(".")
            and (not source.images_only or files.suffix(file.location) in IMAGE_SUFFIXES)
        }

    def _add(self, listed: list[files.FileInfo] | None, folders: Iterable[str]) -> None:
        """Take in a listing that covers `folders`, unless it was refused."""
        if listed is None:
            return
        # Other file systems, such as HTTP, may serve files that their listings leave out.
        self._complete.update(filter(remote.is_object_store, folders))
        for file in listed:
            self._seen.update((file.location, files.parent(file.location)))
            if file.stamp and not file.is_folder:
                self._files[file.location] = file
                self._folders.setdefault(files.parent(file.location), []).append(file)


def _listed(folder: str, *, recursive: bool = False) -> list[files.FileInfo] | None:
    """What a remote folder holds, or None if listing it is forbidden."""
    try:
        listing = retried(remote.listing)(folder, recursive=recursive)
    except FileNotFoundError:
        return []
    except PermissionError:
        return None  # Files may be readable where their folder is not.
    return [files.remote_info(*entry) for entry in sorted(listing.items())]


def fingerprint(source: Input, listings: Listings) -> Fingerprint:
    """Hash an input's metadata. Raises FileNotFoundError if the input is absent."""
    members = listings.members(source).items()
    # A local stamp holds the inode, so a moved folder needs no second reading.
    place = source.location if files.is_url(source.location) else ""
    written = [(name, file.size, file.write_stamp) for name, file in members]
    return Fingerprint(
        stamp=key_of(place, [(name, file.size, file.stamp) for name, file in members]),
        size=sum(file.size for _, file in members),
        write_stamp="" if place else key_of(written),
        access=",".join(sorted({file.access for _, file in members})),
        is_empty_folder=not members,
    )


def content_digest(source: Input) -> str:
    """Hash the names and the bytes of an input's files."""
    digests = []
    for name, file in Listings().members(source).items():
        digest = hashlib.sha256()
        for chunk in files.read_chunks(file):
            digest.update(chunk)
        digests.append((name, digest.hexdigest()))
    return key_of(digests)


class DigestCache:
    """Digests by fingerprint. If the cache is lost or damaged, the inputs are hashed again.

    New digests go into small files with unique names, so that array jobs can save theirs side by
    side. A run that publishes merges these into the main file.
    """

    def __init__(self, study: str) -> None:
        self._main_file = files.join(study, _CACHE_FILE)
        self._folder = files.join(study, NEW_DIGESTS_FOLDER)
        names = sorted(files.list_names(self._folder))
        self._new_files = [files.join(self._folder, name) for name in names]
        self._entries: dict[str, str] = {}
        with ThreadPoolExecutor(remote.THREADS) as pool:
            for entries in pool.map(_read_entries, [self._main_file, *self._new_files]):
                self._entries |= entries
        self._unsaved: dict[str, str] = {}
        self._saved_at_s = time.monotonic()

    def get(self, found: Fingerprint) -> str | None:
        """The digest of an input, or None if its content may have changed."""
        if found.stamp in self._entries:
            return self._entries[found.stamp]
        # chmod and chown change the stamp but not the content. The write stamp recognises them.
        access, _, digest = self._entries.get(found.write_stamp, "").partition(" ")
        if not digest or access == found.access:
            return None
        self.add(found, digest)
        return digest

    def all_digests(self) -> list[str]:
        """The distinct digests, in the order in which they were added."""
        entries = (text for key, text in self._entries.items() if self.get_count(key) is None)
        return list(dict.fromkeys(text.rpartition(" ")[2] for text in entries))

    def add(self, found: Fingerprint, digest: str) -> None:
        """Note the digest of the input with this fingerprint. `save` stores it."""
        entries = {found.stamp: digest}
        if found.write_stamp:
            entries[found.write_stamp] = f"{found.access} {digest}"
        self._entries |= entries
        self._unsaved |= entries

    def get_count(self, key: str) -> int | None:
        """A number that was found in an input's content, such as that of the people in it."""
        text = self._entries.get(key, "")
        return int(text.removeprefix(_COUNT_PREFIX)) if text.startswith(_COUNT_PREFIX) else None

    def add_count(self, key: str, count: int) -> None:
        self._entries[key] = self._unsaved[key] = f"{_COUNT_PREFIX}{count}"

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_at_s >= _SAVE_INTERVAL_S:
            self.save()

    def save(self) -> None:
        """Write the entries that were added since the last save to a new file."""
        if self._unsaved:
            location = files.join(self._folder, f"{time.time_ns()}-{uuid.uuid4().hex}.json")
            files.write_bytes(location, json.dumps(self._unsaved).encode())
            self._new_files.append(location)
        self._unsaved, self._saved_at_s = {}, time.monotonic()

    def compact(self, listed: Collection[Fingerprint]) -> None:
        """Merge all files into the main one, with the entries of `listed` and the newest others.

        The others let `gc` see that an input which left the study is unchanged. The caller holds
        the study's exclusive lock, so no array job can have saved a file since this cache was read.
        """
        if not (self._new_files or self._unsaved):
            return
        current = {stamp for found in listed for stamp in (found.stamp, found.write_stamp)}
        unlisted = [
            stamp
            for stamp in self._entries
            if stamp not in current and self.get_count(stamp) is None
        ]
        for stamp in unlisted[:-_MAX_UNLISTED_ENTRIES]:
            del self._entries[stamp]
        files.write_bytes(self._main_file, json.dumps(self._entries).encode())
        files.remove(self._folder)
        self._new_files, self._unsaved = [], {}


def _read_entries(location: str) -> dict[str, str]:
    """The entries of one cache file, or none if it is missing or damaged."""
    try:
        return dict(json.loads(files.read_bytes(location)))
    except (FileNotFoundError, ValueError, TypeError):
        return {}
