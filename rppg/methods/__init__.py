"""The methods by name. Each module defines one `METHOD`; other packages add theirs by entry point.

A module is imported only when its method is asked for.
"""

from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points

from rppg.method import AnyMethod, Method
from schemas.errors import UsageError, suggest

ENTRY_POINT_GROUP = "pulsemill.methods"

BUILT_IN = (
    *("fused", "green", "ica", "pca", "chrom", "pos", "pbv", "lgi", "omit", "distanceppg"),
    *("single-band", "ir-svd", "nmd", "two-band", "sparseppg", "microregions"),
)


@cache
def _installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def method_names() -> list[str]:
    """The built-in methods, followed by those of installed packages."""
    return [*BUILT_IN, *sorted(set(_installed()) - set(BUILT_IN))]


@cache
def get_method(name: str) -> AnyMethod:
    """The method of this name. Raises UsageError if it is unknown or fails to load."""
    if name in BUILT_IN:
        module = name.replace("-", "_")
        built_in: AnyMethod = import_module(f"{__name__}.{module}").METHOD
        return built_in
    if name not in _installed():
        raise UsageError(f"Unknown method '{name}'. {suggest(name, method_names())}")
    entry = _installed()[name]
    remedy = "Repair or uninstall the package that provides it."
    try:
        method = entry.load()
    except Exception as error:
        raise UsageError(
            f"Method '{name}' ({entry.value}) fails to load: {error}. {remedy}"
        ) from error
    if not isinstance(method, Method) or method.name != name:
        raise UsageError(f"{entry.value} is not a Method named '{name}'. {remedy}")
    return method
