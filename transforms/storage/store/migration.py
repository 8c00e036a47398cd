"""Bringing the catalogs of formats 1 and 2 up to date.

Those formats kept no parsed copy of a reference or an events file. If such a file is gone, its
recording cannot be scored again, and only the stored scores preserve its rows. The catalogs listed
the keys of those scores, but not whose they were. This module finds that out by computing the
keys as the releases did, so the formulas here must never change.
"""

from collections.abc import Sequence
from itertools import chain

from schemas.store import Catalog, Entry, KeptScore, MethodRun
from transforms.storage.store.artifacts import key_of
from transforms.storage.store.digests import DigestCache


def migrated_entries(
    study: str, catalog: Catalog, methods: Sequence[MethodRun]
) -> tuple[Entry, ...]:
    """The catalog's entries, with `events_digest` and `kept_scores` filled in."""
    stored = set(catalog.artifacts.get("scores", ()))
    events_digests = _EventsDigests(DigestCache(study).all_digests(), stored)
    estimates = set(catalog.artifacts.get("estimates", ()))
    entries = []
    for entry in catalog.entries:
        estimated = [method for method in methods if entry.estimates.get(method.name) in estimates]
        events_digest = events_digests.of(entry, estimated[0].name) if estimated else ""
        kept = {
            method.name: KeptScore(
                estimate=entry.estimates[method.name],
                score=key,
                analysis=method.analysis,
                options=method.options,
            )
            for method in estimated
            for key in _score_keys(entry, method.name, entry.reference_digest, events_digest)
            if key in stored
        }
        update = {"events_digest": events_digest, "kept_scores": kept}
        entries.append(entry.model_copy(update=update))
    return tuple(entries)


def _score_keys(entry: Entry, method: str, reference_digest: str, events_digest: str) -> list[str]:
    """The keys that a release may have given to the score with these digests ("" for no file)."""
    recording, estimate = entry.recording, entry.estimates[method]
    reference, source, events = recording.reference, recording.events, None
    if source and events_digest:
        is_reference = reference is not None and reference.path == source.path
        events = {
            "source": {"paired_by_name": source.paired_by_name},
            "digest": events_digest,
            "owner": {
                "recording": recording.name,
                "file_name": recording.sources[0].path.rstrip("/").rpartition("/")[2],
                "subject": recording.subject,
            },
            "reference_offset_s": reference.offset_s if reference and is_reference else None,
        }
    alignments = [None, entry.estimates.get("fused")] if reference and reference.find_offset else []
    return [
        key_of("score", 1, estimate, reference_digest),
        *(key_of("score", 2, estimate, reference_digest, a, events) for a in alignments or [None]),
    ]


class _EventsDigests:
    """Finds the digest of each events file, which format 2 stored only in the digest cache.

    The right one is the digest that gives a stored score's key. The cache is in the order of the
    recordings, so a search that starts after the previous match ends within a few steps.
    """

    def __init__(self, candidates: Sequence[str], stored_scores: set[str]) -> None:
        self._candidates = candidates
        self._stored_scores = stored_scores
        self._position = 0
        self._by_path: dict[str, str] = {}

    def of(self, entry: Entry, method: str) -> str:
        """The digest, or "" if the recording was scored without events."""
        if (source := entry.recording.events) is None:
            return ""
        for digest in (self._by_path.get(source.path, ""), ""):
            if self._gives_stored_score(entry, method, digest):
                return digest
        for at in chain(range(self._position, len(self._candidates)), range(self._position)):
            if self._gives_stored_score(entry, method, digest := self._candidates[at]):
                self._position, self._by_path[source.path] = at, digest
                return digest
        return ""

    def _gives_stored_score(self, entry: Entry, method: str, events_digest: str) -> bool:
        """Whether a score with these events is stored, with or without the reference."""
        return any(
            key in self._stored_scores
            for reference_digest in {entry.reference_digest, ""}
            for key in _score_keys(entry, method, reference_digest, events_digest)
        )
