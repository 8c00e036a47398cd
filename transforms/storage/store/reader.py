"""A recording's stored artifacts, by name, as the last finished run left them."""

from functools import cached_property
from typing import TYPE_CHECKING

from schemas.errors import UsageError, suggest
from schemas.recording import BASE_SCHEME, Recording
from schemas.store import Catalog, Entry
from transforms.storage.store.artifacts import Artifact
from transforms.storage.store.study import finished_snapshot, read_catalog

if TYPE_CHECKING:
    from rppg.estimation import Estimate
    from transforms.storage.store.traces import StoredTraces


class StudyReader:
    def __init__(self, study: str) -> None:
        self.study = study
        self.snapshot = finished_snapshot(study)

    def recording(self, name: str) -> Recording:
        return self._entry(name).recording

    def traces(self, name: str, scheme: str = BASE_SCHEME) -> "StoredTraces":
        """A recording's traces for one region scheme. Raises UsageError if there are none."""
        from transforms.storage.store.traces import StoredTraces

        entry = self._entry(name)
        key = entry.traces.get(entry.recording.scheme_for(scheme))
        if entry.traces and key is None:
            raise UsageError(
                f"No '{scheme}' regions were extracted. {suggest(scheme, entry.traces)}"
            )
        return StoredTraces(Artifact(self.study, "traces", self._stored_key(name, key, "traces")))

    def estimate(self, name: str, method: str) -> "Estimate":
        """One method's estimate. Raises NotApplicableError where the method did not apply."""
        from transforms.storage.store.estimates import read_estimate

        methods = [run.name for run in self.snapshot.methods]
        if method not in methods:
            raise UsageError(f"{self.study} did not run '{method}'. {suggest(method, methods)}")
        key = self._stored_key(name, self._entry(name).estimates.get(method), f"{method} estimate")
        return read_estimate(Artifact(self.study, "estimates", key))

    @cached_property
    def _catalog(self) -> Catalog:
        return read_catalog(self.study, self.snapshot)

    @cached_property
    def _entries(self) -> dict[str, Entry]:
        return {entry.recording.name: entry for entry in self._catalog.entries}

    @cached_property
    def _keys(self) -> set[str]:
        return {key for keys in self._catalog.artifacts.values() for key in keys}

    def _entry(self, name: str) -> Entry:
        """The catalog's entry of a recording. Raises UsageError for an unknown name."""
        if name not in self._entries:
            raise UsageError(
                f"{self.study} has no recording '{name}'. {suggest(name, self._entries)}"
            )
        return self._entries[name]

    def _stored_key(self, name: str, key: str | None, what: str) -> str:
        """`key`, if the last run stored it. Otherwise raises UsageError, which names `what`."""
        if key is None or key not in self._keys:
            raise UsageError(f"'{name}' has no {what}, as it failed. The failures table says why.")
        return key
