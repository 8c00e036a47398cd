"""The region schemes by name. A scheme's module is imported only when the scheme is used."""

from importlib import import_module
from typing import TYPE_CHECKING

from schemas.errors import UsageError, suggest

if TYPE_CHECKING:
    from rppg.regions.scheme import Scheme

# Raise a version whenever that scheme's traces change: stored ones are then extracted again.
SCHEME_VERSIONS: dict[str, int] = {
    "grid": 2,
    "box": 1,
    "cells": 2,
    "fixed": 1,
    "forehead": 2,
    "klt": 2,
    "patches": 1,
    "rectangle": 1,
    "watershed": 1,
}
# Each scheme's module in `rppg.regions.schemes`, and its class there.
_CLASSES = {
    "grid": ("grid", "Grid"),
    "box": ("face_box", "FaceBox"),
    "cells": ("cells", "Cells"),
    "fixed": ("cells", "FixedCells"),
    "forehead": ("squares", "Forehead"),
    "klt": ("squares", "Klt"),
    "patches": ("squares", "Patches"),
    "rectangle": ("rectangle", "Rectangle"),
    "watershed": ("watershed", "Watershed"),
}


def scheme_version(name: str) -> int:
    """The version of a scheme. A trained model's is 1, since its name holds its own version."""
    return SCHEME_VERSIONS.get(name, 1)


def get_scheme(name: str) -> "type[Scheme]":
    """The class of the scheme `name`. An unknown name raises `UsageError`."""
    if name not in SCHEME_VERSIONS:
        raise UsageError(f"Unknown region scheme '{name}'. {suggest(name, SCHEME_VERSIONS)}")
    module, class_name = _CLASSES[name]
    scheme: type[Scheme] = getattr(import_module(f"{__name__}.schemes.{module}"), class_name)
    return scheme
