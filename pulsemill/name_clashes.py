"""Explain why `import pulsemill` fails when a user's module hides one of Pulsemill's packages.

Python keeps one module for each name, so the user's `transforms.py` and Pulsemill's `transforms`
cannot both be loaded. Loading ours in its place would break the user's own imports instead.
Importing this module runs the check.
"""

import os
from importlib.util import find_spec

_INTERNAL_PACKAGES = ("flows", "transforms", "rppg", "schemas")


def _hiding_path(package: str) -> str | None:
    """The file or folder that Python would import in place of our package, if there is one."""
    ours = os.path.join(os.path.dirname(os.path.dirname(__file__)), package)
    if (spec := find_spec(package)) is None:
        return None
    found = next(iter(spec.submodule_search_locations or ()), spec.origin)
    return None if found is None or os.path.realpath(found) == os.path.realpath(ours) else found


def _check() -> None:
    """Raise ImportError, naming the files, if any of our packages is hidden."""
    clashes = {name: path for name in _INTERNAL_PACKAGES if (path := _hiding_path(name))}
    if not clashes:
        return
    causes = " ".join(f"{path} hides its package '{name}'." for name, path in clashes.items())
    first = next(iter(clashes))
    raise ImportError(
        f"Pulsemill cannot be imported: {causes} Rename yours (to my_{first}, say), move it into "
        f"a package of your own, or run from another folder. Pulsemill needs the names "
        f"{', '.join(_INTERNAL_PACKAGES)}.",
        name="pulsemill",
    )


_check()
