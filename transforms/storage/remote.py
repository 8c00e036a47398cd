"""The URL side of `transforms.storage.files`: fsspec with literal paths, and with few requests."""

import io
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, BinaryIO, cast

import fsspec

from schemas.errors import UsageError
from transforms.storage.errors import retried

# Enough to hide an object store's latency.
THREADS = 16
_CHUNK_BYTES = 2**26
_MAX_COPY_BYTES = 2**32

# The URLs to download at most once, each with its copy as soon as it has been opened.
_copies: ContextVar[dict[str, BinaryIO | None]] = ContextVar("copies")


def filesystem(url: str) -> Any:
    scheme = url.partition(":")[0]
    is_s3 = scheme in ("s3", "s3a")
    # With more concurrency, s3fs asks for an object's size before each read.
    options = {"max_concurrency": 1} if is_s3 else {}
    try:
        # Other processes write between our reads, so a cached listing would mislead.
        found = fsspec.filesystem(scheme, use_listings_cache=False, **options)
    except (ImportError, ValueError) as error:
        raise UsageError(f"{url}: cannot use {scheme}:// URLs. {error}") from None
    if is_s3:
        found.retries = 1  # The client beneath it does the retrying.
    return found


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


def remove(url: str) -> None:
    """fsspec's own `rm` expands patterns, and would take `run1` for `run[1]`."""
    system = filesystem(url)
    if paths := system.find(url):
        with ThreadPoolExecutor(THREADS) as pool:
            list(pool.map(system.rm_file, paths))
    # On an object store, a folder ends with its last file.
    if not system.async_impl and system.isdir(url):
        for folder in sorted(system.find(url, withdirs=True), reverse=True):
            system.rmdir(folder)


def chunks(url: str, size: int) -> Iterator[bytes]:
    read = retried(filesystem(url).cat_file)
    for start in range(0, size, _CHUNK_BYTES):
        yield read(url, start=start, end=min(size, start + _CHUNK_BYTES))


def open_binary(url: str, block_bytes: int) -> BinaryIO:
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
