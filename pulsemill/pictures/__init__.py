"""The pictures by which the papers explain their methods, drawn for any recording.

A module for each paper draws from an `Excerpt`; none is imported before it is needed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from schemas.recording import Span

if TYPE_CHECKING:
    from pulsemill.pictures.excerpt import Excerpt
    from transforms.storage.store.reader import StudyReader

_PAPERS = {
    "ir-svd": "martinez",
    "two-band": "mitsuhashi",
    "sparseppg": "nowara",
    "microregions": "sandri",
}
ILLUSTRATED = tuple(_PAPERS)


class Picture(NamedTuple):
    name: str  # fit for a file
    title: str
    caption: str
    content: bytes
    suffix: str = "svg"


def draw(excerpt: "Excerpt") -> list[Picture]:
    paper = import_module(f"{__name__}.{_PAPERS[excerpt.run.name]}")
    pictures: list[Picture] = paper.pictures(excerpt)
    return pictures


def method_pictures(
    reader: "StudyReader", recording: str, method: str, *, faces: bool, span_s: Span | None = None
) -> list[Picture]:
    """For a recording of a study, within `span_s` or else its own stretch.

    A method without pictures gives none. An InputError says what is amiss.
    """
    if method not in ILLUSTRATED:
        return []
    from pulsemill.pictures.excerpt import Excerpt

    return draw(Excerpt.stored(reader, recording, method, faces=faces, span_s=span_s))
