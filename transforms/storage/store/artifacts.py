"""Content-addressed artifacts, and the failures that are remembered in their place.

A key hashes the content of an artifact's inputs, the settings that its stage reads and the
stage's version. It never includes a path, a worker count or an engine.

An artifact is either complete or absent. Object stores cannot rename, so the payload is written
first and a marker with its checksums last. Every read is checked against the marker. A damaged
artifact loses its marker, so that the next plan makes it again.
"""

import hashlib
import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

from pydantic import BaseModel, ValidationError

from schemas.errors import DamagedArtifactError
from schemas.store import (
    FAILURES_FOLDER,
    MARKER_SUFFIX,
    PAYLOAD_SUFFIXES,
    SCRATCH_FOLDER,
    Failure,
    Kind,
    Marker,
)
from transforms.storage import files, remote


def key_of(*parts: object) -> str:
    """A 128-bit hash, in hexadecimal, of JSON values and pydantic models."""
    text = json.dumps(parts, sort_keys=True, separators=(",", ":"), default=_as_json)
    return checksum(text.encode())[:32]


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _as_json(part: BaseModel) -> object:
    return part.model_dump(mode="json")


@dataclass(frozen=True)
class Artifact:
    """One stored result: a payload (a file or a folder) and its marker."""

    study: str
    kind: Kind
    key: str

    @property
    def location(self) -> str:
        return files.join(self.study, self.kind, self.key + PAYLOAD_SUFFIXES[self.kind])

    @property
    def _marker_location(self) -> str:
        return files.join(self.study, self.kind, self.key + MARKER_SUFFIX)

    @cached_property
    def marker(self) -> Marker:
        """The commit record. Raises DamagedArtifactError if it is missing or invalid."""
        try:
            return Marker.model_validate_json(files.read_bytes(self._marker_location))
        except (FileNotFoundError, ValidationError):
            raise self._invalidate(self._marker_location) from None

    def exists(self) -> bool:
        return files.exists(self._marker_location)

    def is_complete(self) -> bool:
        """Whether the payload is there as well as the marker, as `stored_keys` requires."""
        return self.exists() and files.exists(self.location)

    def read(self) -> bytes:
        """The checked content of a payload that is one file."""
        return self.read_file("", self.marker.checksums.get(""))

    def copies(self) -> dict[str, bytes]:
        """The small files of the payload that the marker holds, where their checksums match."""
        return {
            path: content
            for path, content in self.marker.copies.items()
            if checksum(content) == self.marker.checksums.get(path)
        }

    def read_file(self, path: str, expected_checksum: str | None) -> bytes:
        """One file of the payload. Raises DamagedArtifactError unless its checksum matches."""
        try:
            content = files.read_bytes(self._file(path))
        except (FileNotFoundError, NotADirectoryError):
            raise self._invalidate(self._file(path)) from None
        if checksum(content) != expected_checksum:
            raise self._invalidate(self._file(path))
        return content

    def verify(self) -> None:
        for path, expected_checksum in self.marker.checksums.items():
            self.read_file(path, expected_checksum)

    def write(self, content: bytes, path: str = "") -> str:
        """Write one file of the payload, and return its checksum for `commit`."""
        files.write_bytes(self._file(path), content)
        return checksum(content)

    def commit(
        self, checksums: Mapping[str, str], facts: Mapping[str, Any], copies: Mapping[str, bytes]
    ) -> None:
        """Write the marker, which makes the artifact exist."""
        marker = Marker(
            checksums=dict(sorted(checksums.items())),
            facts=dict(facts),
            copies=dict(sorted(copies.items())),
        )
        files.write_bytes(self._marker_location, marker.model_dump_json().encode())

    def save(self, content: bytes, facts: Mapping[str, Any] | None = None) -> None:
        """Write and commit a payload of one file."""
        self.commit({"": self.write(content)}, facts or {}, {})

    def remove(self) -> None:
        files.remove(self._marker_location)
        files.remove(self.location)

    def _file(self, path: str) -> str:
        return files.join(self.location, path) if path else self.location

    def _invalidate(self, damaged: str) -> DamagedArtifactError:
        """Remove the marker, and return the error to raise for the file `damaged`."""
        with suppress(OSError):  # A reader may have no right to write.
            files.remove(self._marker_location)
        return DamagedArtifactError(
            f"{damaged} is missing or damaged. Run the study again to repair it."
        )


def stored_keys(study: str, kind: Kind) -> set[str]:
    """The keys that have both a marker and a payload, from one listing."""
    names = set(files.list_names(files.join(study, kind)))
    marked = (name.removesuffix(MARKER_SUFFIX) for name in names if name.endswith(MARKER_SUFFIX))
    return {key for key in marked if key + PAYLOAD_SUFFIXES[kind] in names}


def write_scratch(study: str, content: bytes) -> str:
    """Store `content` until the next publication, and return the name for `read_scratch`."""
    name = checksum(content)
    files.write_bytes(files.join(study, SCRATCH_FOLDER, name), content)
    return name


@lru_cache(maxsize=1)
def read_scratch(study: str, name: str) -> bytes:
    """The checked content. It is cached, as a worker takes many parts of one recording in turn."""
    location = files.join(study, SCRATCH_FOLDER, name)
    with suppress(FileNotFoundError):
        if checksum(content := files.read_bytes(location)) == name:
            return content
    raise DamagedArtifactError(f"{location} is missing or damaged. Run the study again.")


def _failure_location(study: str, key: str) -> str:
    return files.join(study, FAILURES_FOLDER, key + MARKER_SUFFIX)


def remember_failure(study: str, key: str, failure: Failure) -> None:
    """Store a permanent failure under the key of the work item that failed."""
    files.write_bytes(_failure_location(study, key), failure.model_dump_json().encode())


def forget_failure(study: str, key: str) -> None:
    files.remove(_failure_location(study, key))


def remembered_failures(study: str) -> dict[str, Failure]:
    """All stored permanent failures, by the key of the work item that failed."""
    names = files.list_names(files.join(study, FAILURES_FOLDER))
    keys = [name.removesuffix(MARKER_SUFFIX) for name in names]
    with ThreadPoolExecutor(remote.THREADS) as pool:
        found = zip(keys, pool.map(partial(_read_failure, study), keys), strict=True)
    return {key: failure for key, failure in found if failure}


def _read_failure(study: str, key: str) -> Failure | None:
    """The stored failure of one key, or None if its file is unreadable."""
    try:
        return Failure.model_validate_json(files.read_bytes(_failure_location(study, key)))
    except (FileNotFoundError, ValidationError):
        return None  # Without a readable record, the work is simply tried again.
