"""Local paths and fsspec URLs behind one set of functions.

A *location* is an absolute local path or a URL. Its text is never expanded: `*` and `[` are
ordinary characters, and so is `::` in a local name.
"""

import os
import posixpath
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from stat import S_ISDIR
from typing import Any, BinaryIO, NamedTuple

import fsspec

from schemas.errors import UsageError
from transforms.storage import remote
from transforms.storage.errors import retried

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
# "s3://key:secret@bucket" or "https://host/a?token=..."
_SECRET_IN_URL = re.compile(r"://[^/]*:[^/]*@|\?")
_BLOCK_BYTES = 2**22


class FileInfo(NamedTuple):
    location: str
    size: int
    # The stamp changes whenever the content may have: modification times, or an object's ETag.
    stamp: str
    is_folder: bool = False
    # Local files only: the stamp without the change time, which chmod and chown also update.
    write_stamp: str = ""
    # Local files only: the mode, owner and group.
    access: str = ""


def is_url(location: str) -> bool:
    return _URL.match(location) is not None


def absolute(location: str | os.PathLike[str], base: str | None = None) -> str:
    """The location of a path that a user wrote, relative to `base` or to the working folder."""
    text = os.fspath(location).removeprefix("file://")
    if is_url(text):
        if _SECRET_IN_URL.search(text):
            raise UsageError(
                f"A {text.partition(':')[0]} URL holds a password or a query string, which would "
                "be stored with the results. Give credentials through the environment instead."
            )
        return text.rstrip("/")
    if base is not None and is_url(base) and not os.path.isabs(text):
        scheme, _, folder = base.partition("://")
        return f"{scheme}://{posixpath.normpath(posixpath.join(folder, text))}"
    return os.path.abspath(os.path.join(base or "", os.path.expanduser(text)))


def join(folder: str, *names: str) -> str:
    return posixpath.join(folder, *names)


def parent(location: str) -> str:
    return posixpath.dirname(location)


def name(location: str) -> str:
    return posixpath.basename(location)


def stem(location: str) -> str:
    return posixpath.splitext(name(location))[0]


def suffix(location: str) -> str:
    """The extension in lower case, with its dot."""
    return posixpath.splitext(location)[1].lower()


def filesystem(location: str) -> Any:
    """The fsspec file system that serves `location`; its methods accept the location as it is."""
    if not is_url(location):
        return fsspec.filesystem("file", auto_mkdir=True)
    return remote.filesystem(location)


@retried
def exists(location: str) -> bool:
    """Whether a file or folder exists. An error of remote storage is raised, not taken for No."""
    if not is_url(location):
        return os.path.exists(location)
    # fsspec's own `exists` reports any error as absence.
    try:
        filesystem(location).info(location)
    except FileNotFoundError:
        return False
    return True


@retried
def is_folder(location: str) -> bool:
    """Whether `location` is a folder. On an object store, that is a prefix of some object."""
    # As with `exists`, some file systems' `isdir` answers False to any error.
    try:
        return info(location).is_folder if is_url(location) else os.path.isdir(location)
    except (FileNotFoundError, NotADirectoryError):
        return False


@retried
def info(location: str) -> FileInfo:
    """The size and change stamp of a file or folder. Raises FileNotFoundError if it is absent."""
    if is_url(location):
        return remote_info(location, filesystem(location).info(location))
    status = os.stat(location)
    # The change time catches an edit whose tool put the modification time back.
    stamp = f"{status.st_mtime_ns}:{status.st_ctime_ns}:{status.st_ino}"
    write_stamp = f"{status.st_mtime_ns}:{status.st_ino}"
    access = f"{status.st_mode}:{status.st_uid}:{status.st_gid}"
    return FileInfo(location, status.st_size, stamp, S_ISDIR(status.st_mode), write_stamp, access)


def remote_info(location: str, details: dict[str, Any]) -> FileInfo:
    """Convert the details that fsspec gives for `location`."""
    return FileInfo(
        location, details["size"] or 0, remote.stamp(details), details["type"] == "directory"
    )


@retried
def list_folder(folder: str) -> tuple[list[str], list[FileInfo]]:
    """The folders and the files directly inside `folder`, sorted by name."""
    if not is_url(folder):
        with os.scandir(folder) as scan:
            entries = sorted(scan, key=lambda entry: entry.name)
        return (
            [entry.path for entry in entries if entry.is_dir()],
            # A broken link is still a file, so that a run reports it by name.
            [
                info(entry.path) if entry.is_file() else FileInfo(entry.path, 0, "")
                for entry in entries
                if not entry.is_dir()
            ],
        )
    listed = sorted(remote.listing(folder).items())
    return (
        [location for location, details in listed if details["type"] == "directory"],
        [remote_info(*entry) for entry in listed if entry[1]["type"] != "directory"],
    )


@retried
def list_names(folder: str) -> list[str]:
    """The names inside `folder`, or none if it is missing. Quicker than `list_folder`."""
    try:
        if not is_url(folder):
            return os.listdir(folder)
        folders, listed = list_folder(folder)
    except FileNotFoundError:
        return []
    return [name(location) for location in (*folders, *(file.location for file in listed))]


def open_binary(location: str, block_bytes: int = _BLOCK_BYTES) -> BinaryIO:
    """Open for reading; the stream can seek. From a URL, it reads `block_bytes` ahead."""
    if is_url(location):
        return remote.open_binary(location, block_bytes)
    return open(location, "rb")


@retried
def read_bytes(location: str) -> bytes:
    """The whole content of a file."""
    if is_url(location):
        return bytes(filesystem(location).cat_file(location))
    with open(location, "rb") as stream:
        return stream.read()


def read_chunks(file: FileInfo) -> Iterator[bytes]:
    """The content of a file in consecutive pieces, so that it need not fit in memory."""
    if is_url(file.location):
        yield from remote.chunks(file.location, file.size)
        return
    with open(file.location, "rb") as stream:
        while chunk := stream.read(_BLOCK_BYTES):
            yield chunk


@retried
def write_bytes(location: str, content: bytes) -> None:
    """Write a file atomically: a reader sees all of the content or none."""
    if is_url(location):
        filesystem(location).pipe_file(location, content)
        return
    # Readers of Hive-partitioned folders ignore names that start with a dot.
    partial = join(parent(location), f".{os.urandom(8).hex()}.partial")
    try:
        with _new_file(partial) as stream:
            stream.write(content)
        os.replace(partial, location)
    except BaseException as error:
        remove(partial)
        if isinstance(error, OSError):
            error.filename = location
        raise


@retried
def create(location: str, content: bytes) -> None:
    """Write a new file. Of several writers at once, all but one get FileExistsError."""
    if is_url(location):
        filesystem(location).pipe_file(location, content, mode="create")
        return
    with _new_file(location) as stream:
        stream.write(content)


def _new_file(path: str) -> BinaryIO:
    """Create a local file, and its folder if that is missing. Most files find their folder."""
    try:
        return open(path, "xb")
    except FileNotFoundError:
        os.makedirs(parent(path), exist_ok=True)
        return open(path, "xb")


@retried
def remove(location: str) -> None:
    """Remove a file or a whole folder, if it is there."""
    try:
        if is_url(location):
            remote.remove(location)
        elif os.path.isdir(location):
            shutil.rmtree(location)
        else:
            os.remove(location)
    except FileNotFoundError:
        pass


def remove_all(locations: Sequence[str], before_each_step: Callable[[], None]) -> None:
    """Remove files and folders of one file system, in the given order.

    On an object store a step removes a batch of objects, and elsewhere one of `locations`.
    """
    if not (locations and is_url(locations[0]) and remote.is_object_store(locations[0])):
        for location in locations:
            before_each_step()
            remove(location)
        return
    objects = [file.location for inside in contents(locations).values() for file in inside]
    for start in range(0, len(objects), remote.REMOVAL_BATCH):
        before_each_step()
        retried(remote.remove_objects)(objects[start : start + remote.REMOVAL_BATCH])


@retried
def contents(locations: Sequence[str]) -> dict[str, list[FileInfo]]:
    """For each location, the file that it names or all files below the folder that it names.

    URLs are listed once for each parent folder, and not once each.
    """
    found = {location: [] if is_url(location) else _walk(location) for location in locations}
    for folder in dict.fromkeys(parent(location) for location in locations if is_url(location)):
        for url, details in remote.listing(folder, recursive=True).items():
            child = join(folder, url.removeprefix(f"{folder}/").partition("/")[0])
            if child in found:
                found[child].append(remote_info(url, details))
    return found


def _walk(path: str) -> list[FileInfo]:
    """The local file at `path`, or all files below it."""
    below = [join(folder, name) for folder, _, names in os.walk(path) for name in names]
    return [info(each) for each in (path, *below) if os.path.isfile(each)]


@retried
def move(source: str, target: str) -> None:
    """Rename a file, replacing any `target`. An object store copies it and removes the source."""
    if is_url(source):
        filesystem(source).cp_file(source, target)
        filesystem(source).rm_file(source)
    else:
        os.makedirs(parent(target), exist_ok=True)
        os.replace(source, target)
