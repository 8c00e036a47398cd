"""Listing a folder tree once, without a `stat` per file or a request per remote folder."""

import os
import posixpath
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from transforms.inputs.listing.notes import Notes
from transforms.storage import files

STUDY_MARKER = "pulsemill.json"

_HIDDEN_PREFIXES = (".", "~$")
_SYSTEM_FOLDERS = {"__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir", "lost+found"}


@dataclass
class Folder:
    """A folder's file names and subfolders."""

    location: str
    # The path from the root of the scan; empty for the root.
    relative: str = ""
    files: list[str] = field(default_factory=list)
    folders: dict[str, "Folder"] = field(default_factory=dict)

    @cached_property
    def name(self) -> str:
        return files.name(self.location)

    @cached_property
    def _files_by_lower_case(self) -> dict[str, str]:
        return {name.lower(): name for name in self.files}

    def path(self, name: str) -> str:
        return f"{self.location.rstrip('/')}/{name}"

    def file(self, *names: str) -> str | None:
        """The location of the first of `names` that is here, in any letter case."""
        for name in names:
            if found := self._files_by_lower_case.get(name.lower()):
                return self.path(found)
        return None

    def folder(self, name: str) -> "Folder | None":
        """The subfolder of this name, in any letter case."""
        return next(
            (f for folder_name, f in self.folders.items() if folder_name.lower() == name.lower()),
            None,
        )

    def recording_name(self, *parts: str) -> str:
        """The name for a recording at `parts` in this folder: its path from the root."""
        path = "/".join(filter(None, (self.relative, *parts))) or self.name
        return unicodedata.normalize("NFC", path)

    def walk(self) -> Iterator["Folder"]:
        """Yield this folder and every folder below it, parents first."""
        yield self
        for folder in self.folders.values():
            yield from folder.walk()

    def _child(self, name: str) -> "Folder":
        if name not in self.folders:
            self.folders[name] = Folder(self.path(name), posixpath.join(self.relative, name))
        return self.folders[name]


def scan(location: str, notes: Notes, skip: str | None = None) -> Folder:
    """Everything below `location`, except what is hidden or is a study's output."""
    root = Folder(location)
    if files.is_url(location):
        _fill_remote(root)
    else:
        skip = skip if skip is None or files.is_url(skip) else os.path.realpath(skip)
        _fill_local(root, (os.path.realpath(location),), skip, notes)
    _prune(root, skip)
    return root


def scan_files(location: str) -> Folder:
    """Only the files directly inside `location`."""
    if files.is_url(location):
        names = [files.name(file.location) for file in files.list_folder(location)[1]]
    else:
        with os.scandir(location) as entries:
            names = sorted(entry.name for entry in entries if not entry.is_dir())
    return Folder(location, files=[name for name in names if not _is_hidden(name)])


def _is_hidden(name: str) -> bool:
    return name.startswith(_HIDDEN_PREFIXES) or name in _SYSTEM_FOLDERS


def _fill_local(folder: Folder, ancestors: tuple[str, ...], skip: str | None, notes: Notes) -> None:
    """List a local folder recursively. `ancestors` holds real paths, to detect link cycles."""
    inner = []
    with os.scandir(folder.location) as entries:
        for entry in entries:
            if _is_hidden(entry.name):
                continue
            # `entry.is_dir` would raise for a link to itself.
            if os.path.isdir(entry.path) if entry.is_symlink() else entry.is_dir():
                inner.append(entry)
            else:
                folder.files.append(entry.name)
    if folder.relative and STUDY_MARKER in folder.files:
        return
    for entry in inner:
        real = os.path.join(ancestors[-1], entry.name)
        if entry.is_symlink():
            real = os.path.realpath(real)
            if any(os.path.commonpath([real, earlier]) == real for earlier in ancestors):
                continue
        if real == skip:
            continue
        try:
            _fill_local(folder._child(entry.name), (*ancestors, real), skip, notes)
        except PermissionError:
            notes.add("Not searched, as permission is denied", entry.path)


def _fill_remote(root: Folder) -> None:
    """Build the whole tree from one recursive listing."""
    filesystem = files.filesystem(root.location)
    prefix = filesystem._strip_protocol(root.location).rstrip("/") + "/"
    for path in filesystem.find(root.location):
        *parents, name = parts = path.removeprefix(prefix).split("/")
        if all(parts) and not any(map(_is_hidden, parts)):
            folder = root
            for parent in parents:
                folder = folder._child(parent)
            folder.files.append(name)


def _prune(folder: Folder, skip: str | None) -> None:
    """Sort the tree, and remove from it `skip` and the output of any study."""
    folder.files.sort()
    folder.folders = {
        name: inner
        for name, inner in sorted(folder.folders.items())
        if inner.location != skip and STUDY_MARKER not in inner.files
    }
    for inner in folder.folders.values():
        _prune(inner, skip)
