"""One run's rows of the `work` table, which are written every few minutes and at its end."""

import logging
import threading
import time
import uuid
from datetime import UTC, datetime
from typing import Any

from flows.planning.plan import Unit
from schemas.errors import redact
from schemas.store import Stage
from transforms.stages.work import Outcome
from transforms.storage.errors import is_storage_error

# Each write is a file of its own. A driver that is killed loses the rows since the last.
_WRITE_INTERVAL_S = 120.0


class WorkLog:
    def __init__(self, study: str) -> None:
        self._study = study
        # Such as "2026-03-01T02:00:00.123Z-9f2c", so that the latest run is max(run).
        began = datetime.now(UTC).isoformat(timespec="milliseconds").removesuffix("+00:00")
        self._run = f"{began}Z-{uuid.uuid4().hex[:4]}"
        self._rows: list[dict[str, Any]] = []
        self._lock = threading.Lock()
        self._written_s = time.monotonic()

    def add(self, outcome: Outcome, stage: Stage, unit: Unit | None, part: int | None) -> None:
        """Note an item's outcome, unless the item was skipped. Hashing has no `unit`."""
        if outcome.usage is None:
            return
        row = {
            "run": self._run,
            "recording": unit.entry.recording.name if unit and unit.entry else None,
            "method": unit.method if unit else None,
            "stage": stage,
            "part": part,
            "status": "failed" if outcome.failure else "split" if outcome.split else "done",
            **dict(outcome.usage),
        }
        with self._lock:
            self._rows.append(row)
        if time.monotonic() - self._written_s > _WRITE_INTERVAL_S:
            self.write()

    def write(self) -> None:
        """Store the rows so far. No result depends on them, so a storage error only warns."""
        with self._lock:
            rows, self._rows, self._written_s = self._rows, [], time.monotonic()
        if not rows:
            return
        # Imported here because a run with nothing to do needs no Parquet writer.
        from transforms.storage.store.work_log import append_work_log

        try:
            append_work_log(self._study, rows)
        except Exception as error:
            if not is_storage_error(error):
                raise
            logging.getLogger("pulsemill").warning(
                "%d rows of the table `work` were not saved: %s", len(rows), redact(str(error))
            )
