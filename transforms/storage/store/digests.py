"""Digests of input files, cached so that a rerun need not read gigabytes."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from schemas.recording import IMAGE_SUFFIXES
from transforms.storage import files, remote
from transforms.storage.errors import retried
from transforms.storage.store.artifacts import key_of

_CACHE_FILE = "digests.json"


@dataclass(frozen=True)
class Input:
    """A file, or a folder that is read as one (an image sequence, a wearable's export)."""

    location: str
    images_only: bool = False


@dataclass(frozen=True)
class Fingerprint:
    """An input's metadata, hashed. The same `stamp` implies the same content."""

    stamp: str
    size: int
    # Of local files. If the stamp differs only since `access` does, the content is the same too.
    write_stamp: str
    access: str


class Listings:
    """Inputs' details. Those behind URLs come from their folders' listings, not a request each."""

    def __init__(self, inputs: Iterable[Input] = (), root: str | None = None) -> None:
        """`root` is a folder that may be listed whole, if the inputs lie in many inside it."""
        self._files: dict[str, files.FileInfo] = {}
        self._folders: dict[str, list[files.FileInfo]] = {}
        folders = {files.parent(each.location) for each in inputs if files.is_url(each.location)}
        inside = {folder for folder in folders if root and f"{folder}/".startswith(f"{root}/")}
        if root and len(inside) > remote.THREADS:
            self._add(_listed(root, recursive=True))
            folders -= inside
        with ThreadPoolExecutor(remote.THREADS) as pool:
            for listed in pool.map(_listed, folders):
                self._add(listed)

    def members(self, source: Input) -> dict[str, files.FileInfo]:
        """The input's files by their names inside it, which for a single file is no name."""
        location = source.location
        if location in self._files:
            return {"": self._files[location]}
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

    def _add(self, listed: list[files.FileInfo]) -> None:
        for file in listed:
            self._files[file.location] = file
            self._folders.setdefault(files.parent(file.location), []).append(file)


def _listed(folder: str, *, recursive: bool = False) -> list[files.FileInfo]:
    try:
        listing = retried(remote.listing)(folder, recursive=recursive)
    except (FileNotFoundError, PermissionError):
        return []  # Files may be readable where their folder is not.
    found = [files.remote_info(*entry) for entry in sorted(listing.items())]
    return [file for file in found if file.stamp and not file.is_folder]


def fingerprint(source: Input, listings: Listings) -> Fingerprint:
    members = listings.members(source).items()
    # A local stamp holds the inode, so a moved folder needs no second reading.
    place = source.location if files.is_url(source.location) else ""
    written = [(name, file.size, file.write_stamp) for name, file in members]
    return Fingerprint(
        stamp=key_of(place, [(name, file.size, file.stamp) for name, file in members]),
        size=sum(file.size for _, file in members),
        write_stamp="" if place else key_of(written),
        access=",".join(sorted({file.access for _, file in members})),
    )


def content_digest(source: Input) -> str:
    digests = []
    for name, file in Listings().members(source).items():
        digest = hashlib.sha256()
        for chunk in files.read_chunks(file):
            digest.update(chunk)
        digests.append((name, digest.hexdigest()))
    return key_of(digests)


def cached_digest(cache: Mapping[str, str], known: Fingerprint) -> str | None:
    """The digest that `cache` holds for an input, or None if its content may have changed."""
    if known.stamp in cache:
        return cache[known.stamp]
    access, _, digest = cache.get(known.write_stamp, "").partition(" ")
    return digest if digest and access != known.access else None


def cache_entries(known: Fingerprint, digest: str) -> dict[str, str]:
    """The entries that let `cached_digest` find `digest` again."""
    by_writing = {known.write_stamp: f"{known.access} {digest}"} if known.write_stamp else {}
    return {known.stamp: digest, **by_writing}


def load_digests(study: str) -> dict[str, str]:
    """The digest cache. If it is lost or damaged, the inputs are simply hashed again."""
    try:
        return dict(json.loads(files.read_bytes(files.join(study, _CACHE_FILE))))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def save_digests(study: str, digests: dict[str, str]) -> None:
    files.write_bytes(files.join(study, _CACHE_FILE), json.dumps(digests).encode())
