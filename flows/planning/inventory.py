"""What a study folder already holds."""

from dataclasses import dataclass, field
from typing import Self

from schemas.store import Failure, Kind, Snapshot, TableFile
from transforms.storage.store.artifacts import stored_keys
from transforms.storage.store.failures import remembered_failures
from transforms.storage.store.study import parts_in_place

LASTING_KINDS: tuple[Kind, ...] = ("traces", "estimates", "scores")


@dataclass
class Inventory:
    """Keys are unique across kinds, since each hashes its stage's name."""

    artifacts: set[str] = field(default_factory=set)
    failures: dict[str, Failure] = field(default_factory=dict)
    published: dict[str, tuple[TableFile, ...]] = field(default_factory=dict)
    staged: dict[str, tuple[TableFile, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, study: str, snapshot: Snapshot | None) -> Self:
        return cls(
            artifacts={key for kind in LASTING_KINDS for key in stored_keys(study, kind)},
            failures=remembered_failures(study),
            published=parts_in_place(study, snapshot) if snapshot else {},
        )

    def has(self, key: str) -> bool:
        return key in self.artifacts or key in self.published or key in self.staged
