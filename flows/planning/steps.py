"""From stale units to the steps that an engine runs, grouped into independent chains.

Units and steps differ in three ways. A recording in several files is one unit, but a step for
each file and one to join them. The people in one video are a unit each, but one step, since the
video is decoded once. Recordings of the same content are a unit each, but share their steps.
"""

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator
from dataclasses import replace

from flows.planning.plan import Unit
from transforms.stages.work import ExtractItem
from transforms.storage.store.artifacts import key_of


def chained_steps(stale: Iterable[Unit], failed: Container[str]) -> list[list[Unit]]:
    """The steps of the `stale` units, as units with distinct items.

    No step reads what a step of another chain makes. `failed` holds the keys of failed items.
    """
    steps: dict[str, Unit] = {}
    videos = _DisjointSets()
    for unit in stale:
        for step in (*unit.stale_parts, unit):
            assert step.item is not None
            steps.setdefault(step.item.key, step)
            videos.join(_content_of(unit), _content_of(step))
    chains: dict[str, list[Unit]] = defaultdict(list)
    merged = list(_with_people_merged(steps.values(), failed, videos))
    for step in merged:
        chains[videos.find(_content_of(step))].append(step)
    return list(chains.values())


def _content_of(unit: Unit) -> str:
    """The digest of the unit's video. A part of the tables has none, and stands alone."""
    return unit.entry.input_digest if unit.entry else unit.makes[0]


def _with_people_merged(
    steps: Iterable[Unit], failed: Container[str], videos: "_DisjointSets"
) -> Iterator[Unit]:
    """`steps`, with one extraction in place of those of all people in a video.

    If that extraction has failed, the people are extracted one by one, which shows whose it was.
    """
    people: dict[Hashable, list[tuple[Unit, ExtractItem]]] = defaultdict(list)
    for step in steps:
        if isinstance(item := step.item, ExtractItem) and item.sources[0].person:
            video = tuple(source.model_copy(update={"person": None}) for source in item.sources)
            people[video].append((step, item))
        else:
            yield step
    for group in people.values():
        (first, item), *others = group
        key = key_of("people", [each.key for _, each in group])
        if not others or key in failed:
            yield from (step for step, _ in group)
            continue
        for step, _ in others:
            videos.join(_content_of(first), _content_of(step))
        together = replace(item, key=key, other_people=tuple(each for _, each in others))
        yield first._replace(makes=together.makes, item=together)


class _DisjointSets:
    """Union-find over strings. A string that was never joined is a set of its own."""

    def __init__(self) -> None:
        self._parents: dict[str, str] = {}

    def find(self, member: str) -> str:
        while member in self._parents:
            member = self._parents[member]
        return member

    def join(self, one: str, other: str) -> None:
        if (root := self.find(one)) != (other_root := self.find(other)):
            self._parents[other_root] = root
