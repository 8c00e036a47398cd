"""The reasons that a dry run gives for stale work, found by comparison with the last run."""

from collections.abc import Sequence

from flows.planning.digests import UNREAD
from flows.planning.plan import Unit
from schemas.errors import DamagedArtifactError
from schemas.store import Entry, MethodRun, Snapshot, Stage
from schemas.summary import PlannedWork
from transforms.storage.store.study import read_catalog

_NOT_STORED = "no stored result"


class Explainer:
    def __init__(self, study: str, snapshot: Snapshot | None, methods: Sequence[MethodRun]) -> None:
        try:
            entries = read_catalog(study, snapshot).entries if snapshot else ()
        except DamagedArtifactError:
            entries = ()
        self._entries = {entry.recording.name: entry for entry in entries}
        self._old_methods = {method.name: method for method in snapshot.methods} if snapshot else {}
        self._methods = {method.name: method for method in methods}

    def explain(self, unit: Unit) -> PlannedWork:
        """Describe a stale unit, with the first difference from the last run that explains it."""
        assert unit.item is not None
        return PlannedWork(
            stage=unit.item.stage,
            recording=unit.entry.recording.name if unit.entry else None,
            method=unit.method,
            why=self._why(unit.item.stage, unit),
        )

    def _why(self, stage: Stage, unit: Unit) -> str:
        """The first difference from the last run, in the order of the stages, as a phrase."""
        if (entry := unit.entry) is None:
            return "its rows changed"
        if entry.recording.follows_everybody:
            return "its people are not counted yet, so their work is not listed"
        if (old := self._entries.get(entry.recording.name)) is None:
            return "new recording"
        if entry.input_digest.startswith(UNREAD):
            return "its input is new, unless it was only copied or touched"
        if old.input_digest != entry.input_digest:
            return "its input changed"
        if unit.method is None:
            return _why_extract(old, entry)
        if stage == "score" and entry.reference_digest.startswith(UNREAD):
            return "its reference is new, unless it was only copied or touched"
        if stage == "score" and old.reference_digest != entry.reference_digest:
            return "its reference changed"
        if old.recording.span_s != entry.recording.span_s:
            return "its start_s or end_s changed"
        if unit.method not in self._methods:
            return "reference_offset_s is auto"
        if old.estimates.get(unit.method) != entry.estimates[unit.method]:
            return self._why_estimate(unit.method)
        has_events = old.recording.events or entry.recording.events
        return "its events changed" if stage == "score" and has_events else _NOT_STORED

    def _why_estimate(self, name: str) -> str:
        """Which of a method's settings differ from the last run's."""
        if (old := self._old_methods.get(name)) is None:
            return "new method"
        before, now = (
            {**method.analysis.model_dump(), "options": method.options}
            for method in (old, self._methods[name])
        )
        changed = [setting for setting in now if before[setting] != now[setting]]
        return f"{' and '.join(changed)} changed" if changed else "the software changed"


def _why_extract(old: Entry, entry: Entry) -> str:
    """Why traces are stale although the input is unchanged."""
    if added := sorted(set(entry.traces) - set(old.traces)):
        return f"a method needs other regions ({', '.join(added)})"
    return _NOT_STORED if entry.traces.items() <= old.traces.items() else "the software changed"
