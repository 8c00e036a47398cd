"""The URL side of `transforms.storage.files`: fsspec with literal paths and few requests.

Every call of a remote file system goes through `filesystem`, which translates its errors.
"""

import errno
import glob
import io
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, BinaryIO, cast

import fsspec

from schemas.errors import UsageError, redact
from transforms.storage.errors import RemoteStorageError, remote_errors_translated, retried

# This many requests at once hide an object store's latency.
THREADS = 16
# The most objects that S3 removes in one request.
REMOVAL_BATCH = 1000
_S3_SCHEMES = ("s3", "s3a")
_GCS_SCHEMES = ("gs", "gcs")
_EXTRA_BY_SCHEME = {
    **dict.fromkeys(_S3_SCHEMES, "s3"),
    **dict.fromkeys(_GCS_SCHEMES, "gcs"),
    **dict.fromkeys(("az", "abfs", "abfss"), "azure"),
}
_CHUNK_BYTES = 2**26
_MAX_COPY_BYTES = 2**32

# The URLs to download at most once, each with its copy as soon as it has been opened.
_copies: ContextVar[dict[str, BinaryIO | None]] = ContextVar("copies")


def filesystem(url: str) -> Any:
    """The fsspec file system for `url`. Its methods and streams raise only OSError."""
    scheme = _scheme(url)
    is_s3 = scheme in _S3_SCHEMES
    # With more concurrency, s3fs asks for an object's size before each read.
    options = {"max_concurrency": 1} if is_s3 else {}
    try:
        # Other processes write between our reads, so a cached listing would mislead.
        found = fsspec.filesystem(scheme, use_listings_cache=False, **options)
    except (ImportError, ValueError) as error:
        extra = _EXTRA_BY_SCHEME.get(scheme) if isinstance(error, ImportError) else None
        remedy = f"Run: pip install 'pulsemill[{extra}]'" if extra else error
        raise UsageError(redact(f"{url}: cannot use {scheme}:// URLs. {remedy}")) from error
    if is_s3:
        found.retries = 1  # The client beneath it does the retrying.
    return _TranslatingFileSystem(found)


def _scheme(url: str) -> str:
    return url.partition(":")[0]


class _TranslatingFileSystem:
    """Forwards every call to an fsspec file system, and translates the errors."""

    def __init__(self, system: Any) -> None:
        self._system = system

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._system, name)
        return remote_errors_translated()(found) if callable(found) else found

    def open(self, url: str, mode: str = "rb", **options: Any) -> BinaryIO:
        with remote_errors_translated():
            return io.BufferedReader(_TranslatingReader(self._system.open(url, mode, **options)))


class _TranslatingReader(io.RawIOBase):
    """An open remote file. A seek makes no request, so only the errors of reads are translated."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return int(self._stream.seek(offset, whence))

    def readinto(self, buffer: Any) -> int:
        with remote_errors_translated():
            return int(self._stream.readinto(buffer))

    def readall(self) -> bytes:
        with remote_errors_translated():
            return bytes(self._stream.read())

    def close(self) -> None:
        self._stream.close()
        super().close()


def listing(folder: str, *, recursive: bool = False) -> dict[str, dict[str, Any]]:
    """The details of what `folder` holds, by URL. A recursive listing has only the files."""
    system = filesystem(folder)
    own_path = system._strip_protocol(folder).rstrip("/")
    found = system.find(folder, detail=True).values() if recursive else system.ls(folder, True)
    return {
        folder.rstrip("/") + path.removeprefix(own_path): details
        for details in found
        if (path := details["name"].rstrip("/")) != own_path
    }


def stamp(details: dict[str, Any]) -> str:
    """Text that changes whenever an object's content may have, from its listed details."""
    marks = ("ETag", "etag", "generation", "LastModified", "mtime", "created")
    return ":".join(str(details[mark]) for mark in marks if mark in details)


def is_object_store(url: str) -> bool:
    """Whether `url` is on S3, Google Cloud Storage or Azure, where a folder is only a prefix."""
    return _scheme(url) in _EXTRA_BY_SCHEME


def remove(url: str) -> None:
    """Remove a file or a folder. fsspec's own `rm` would take `run[1]` as a pattern for `run1`."""
    system = filesystem(url)
    _remove_each(system, system.find(url))
    # The asynchronous file systems are object stores, whose folders end with their last file.
    if not system.async_impl and system.isdir(url):
        for folder in sorted(system.find(url, withdirs=True), reverse=True):
            system.rmdir(folder)


def remove_objects(urls: Sequence[str]) -> None:
    """Remove up to `REMOVAL_BATCH` objects of one bucket, in as few requests as possible."""
    system, scheme = filesystem(urls[0]), _scheme(urls[0])
    if scheme in _S3_SCHEMES:
        # s3fs's own bulk removal ignores the objects that were refused.
        buckets, keys, _ = zip(*map(system.split_path, urls), strict=True)
        request = {"Objects": [{"Key": key} for key in keys], "Quiet": True}
        answer = system.call_s3("delete_objects", Bucket=buckets[0], Delete=request)
        for refusal in answer.get("Errors", ()):
            raise RemoteStorageError(errno.EIO, refusal.get("Code"), refusal.get("Key"))
    elif scheme in _GCS_SCHEMES and not any(map(glob.has_magic, urls)):
        system.rm(list(urls))
    else:
        _remove_each(system, urls)


def _remove_each(system: Any, paths: Iterable[str]) -> None:
    """Remove files with one request each, several at a time. Absent ones are ignored."""

    def remove_one(path: str) -> None:
        with suppress(FileNotFoundError):
            system.rm_file(path)

    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(remove_one, paths))


def chunks(url: str, size: int) -> Iterator[bytes]:
    """The content of a file of `size` bytes, with one request for each piece."""
    read = retried(filesystem(url).cat_file)
    for start in range(0, size, _CHUNK_BYTES):
        yield read(url, start=start, end=min(size, start + _CHUNK_BYTES))


def open_binary(url: str, block_bytes: int) -> BinaryIO:
    """Open a URL for reading, from its local copy if `downloaded_once` asks for one."""
    copies = _copies.get({})
    if url in copies and copies[url] is None:
        if (copy := _download(url)) is None:
            del copies[url]
        else:
            copies[url] = copy
    if copy := copies.get(url):
        return io.BufferedReader(_SharedFileReader(copy))
    return cast(BinaryIO, filesystem(url).open(url, "rb", block_size=block_bytes))


@contextmanager
def downloaded_once(urls: Iterable[str]) -> Iterator[Mapping[str, BinaryIO | None]]:
    """Inside the context, each of `urls` is downloaded when first opened, and then read locally.

    Yields the local copies by URL. A URL that has no copy is missing or maps to None.
    """
    copies: dict[str, BinaryIO | None] = dict.fromkeys(urls)
    outside = _copies.set(copies)
    try:
        yield copies
    finally:
        _copies.reset(outside)
        for copy in filter(None, copies.values()):
            copy.close()


def _download(url: str) -> BinaryIO | None:
    """A temporary copy, or None if the disk is too full. The file has no name to clean up."""
    size = retried(filesystem(url).size)(url)
    room = min(_MAX_COPY_BYTES, shutil.disk_usage(tempfile.gettempdir()).free // (2 * THREADS))
    if size is None or size > room:
        return None
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    copy.writelines(chunks(url, size))
    copy.flush()
    return copy


class _SharedFileReader(io.RawIOBase):
    """A reader of an open file that keeps its own position, so that several can share the file."""

    def __init__(self, file: BinaryIO) -> None:
        self._descriptor = file.fileno()
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        os.lseek(self._descriptor, self._position, os.SEEK_SET)
        self._position = os.lseek(self._descriptor, offset, whence)
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = os.preadv(self._descriptor, [buffer], self._position)
        self._position += count
        return count
