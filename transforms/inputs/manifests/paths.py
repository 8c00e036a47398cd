"""Finding the files that a manifest names, though it was written on another system."""

import os
import re
import unicodedata

from transforms.storage import files

_WINDOWS_ROOT = re.compile(r"[A-Za-z]:[\\/]|\\\\")


class Locator:
    """Windows and macOS ignore letter case and how accents are stored; so does this, if it must."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self._listings: dict[str, dict[str, list[str]]] = {}

    def locate(self, written: str) -> tuple[str, bool]:
        """The location, and False if it is known not to exist. Remote files are not asked for."""
        if "\\" in written and not files.is_url(self.folder):
            literal = files.absolute(written, self.folder)
            if os.path.lexists(literal):
                return literal, True
        location = files.absolute(written.replace("\\", "/"), self.folder)
        if files.is_url(location):
            if location.isascii() or files.exists(location):
                return location, True
        elif os.path.exists(location):
            return location, True
        respelled = self._respell(location)
        return respelled or location, respelled is not None

    def name(self, location: str, written: str) -> str:
        """The path from the manifest's folder, which moving the two together leaves alone."""
        inside = location.removeprefix(self.folder.rstrip("/") + "/")
        name = written.replace("\\", "/").rstrip("/") if inside == location else inside
        return unicodedata.normalize("NFC", name)

    def _respell(self, location: str) -> str | None:
        parent = files.parent(location)
        if parent == location or parent.endswith(":"):
            return None
        if parent not in self._listings:
            listing = self._listings.setdefault(parent, {})
            real = parent if files.is_folder(parent) else self._respell(parent)
            for path in _list(real) if real else []:
                listing.setdefault(_folded(files.name(path)), []).append(path)
        alike = self._listings[parent].get(_folded(files.name(location)), [])
        return alike[0] if len(alike) == 1 and files.exists(alike[0]) else None


def is_from_windows_root(written: str) -> bool:
    return _WINDOWS_ROOT.match(written) is not None


def _list(folder: str) -> list[str]:
    try:
        folders, plain = files.list_folder(folder)
    except (PermissionError, NotADirectoryError):
        return []
    return folders + [file.location for file in plain]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
