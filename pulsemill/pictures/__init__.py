"""The pictures with which the papers explain their methods, drawn for any recording.

Each illustrated method has a module with a function `pictures`, which is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from schemas.recording import Span

if TYPE_CHECKING:
    from pulsemill.pictures.excerpt import Excerpt
    from transforms.storage.store.reader import StudyReader

ILLUSTRATED = ("ir-svd", "two-band", "sparseppg", "microregions")


class Picture(NamedTuple):
    name: str  # usable in a file name
    title: str
    caption: str
    content: bytes
    suffix: str = "svg"


def draw(excerpt: "Excerpt") -> list[Picture]:
    """The pictures of the excerpt's method."""
    module = import_module(f"{__name__}.{excerpt.run.name.replace('-', '_')}")
    pictures: list[Picture] = module.pictures(excerpt)
    return pictures


def method_pictures(
    reader: "StudyReader", recording: str, method: str, *, faces: bool, span_s: Span | None = None
) -> list[Picture]:
    """A method's pictures for a stored recording, within `span_s` or else its analysed span.

    The list is empty for a method without pictures. Raises InputError if they cannot be drawn.
    """
    if method not in ILLUSTRATED:
        return []
    from pulsemill.pictures.excerpt import Excerpt

    return draw(Excerpt.stored(reader, recording, method, faces=faces, span_s=span_s))
