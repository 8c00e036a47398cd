"""Settings for where and how work runs: local workers, a Dask scheduler, SLURM or Beam."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from schemas.model import Model


class Tls(Model):
    """Certificates for a `tls://` scheduler, or for the cluster that [slurm] starts."""

    ca_file: str
    cert_file: str
    key_file: str | None = None


class Slurm(Model):
    """A Dask cluster to start through dask-jobqueue."""

    jobs: int = Field(default=1, ge=1)
    cores: int = Field(default=8, ge=1, description="Per job.")
    memory: str = Field(default="16GB", description="Per job.")
    walltime: str = "04:00:00"
    queue: str | None = None
    account: str | None = None
    start_timeout_s: float = Field(default=3600, gt=0, description="Wait for the first job.")
    extra: dict[str, Any] = Field(default_factory=dict, description="More SLURMCluster keywords.")


class Shard(Model):
    """One of `count` disjoint shares of a study's recordings, numbered from 1."""

    number: int
    count: int

    @model_validator(mode="before")
    @classmethod
    def _parse_text(cls, given: Any) -> Any:
        """Accept a shard as the text "3/10"."""
        if isinstance(given, Mapping):
            return given
        # Such as "3/10".
        match = re.fullmatch(r"\s*([0-9]+)\s*/\s*([0-9]+)\s*", str(given))
        if not (match and 1 <= int(match[1]) <= int(match[2])):
            raise ValueError(f"'{given}' is not I/N with I from 1 to N, such as 3/10")
        return {"number": int(match[1]), "count": int(match[2])}

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    def holds(self, name: str) -> bool:
        """Whether the named input is in this share. Other inputs have no effect on the answer."""
        digest = hashlib.sha256(name.encode(errors="surrogateescape")).digest()
        return int.from_bytes(digest) % self.count == self.number - 1


class ExecutionSettings(Model):
    """Where and how work runs. None of these can change a result."""

    workers: int | None = Field(
        default=None, ge=1, description="Local worker processes; one per core if left out."
    )
    engine: Literal["dask", "beam"] = Field(default="dask", description="dask or beam.")
    scheduler: str | None = Field(
        default=None, description="Address of a running Dask scheduler to use."
    )
    timeout_s: float = Field(
        default=3600, gt=0, description="Seconds after which one piece of work counts as hung."
    )
    beam_options: tuple[str, ...] = Field(
        default=(), description='Beam pipeline options, such as "--runner=DaskRunner".'
    )
    tls: Tls | None = Field(default=None, description="Certificates for the Dask cluster.")
    slurm: Slurm | None = Field(default=None, description="Start a Dask cluster on SLURM.")
    # Left out of a new study.toml, since each array job has its own.
    shard: Shard | None = Field(
        default=None, exclude=True, description='Compute only this share, such as "3/10".'
    )

    @model_validator(mode="after")
    def _names_one_cluster(self) -> Self:
        """Refuse settings that name two places to run, or that need one which is not named."""
        if self.scheduler and self.slurm:
            raise ValueError("give a scheduler or a [slurm] section, not both")
        if self.shard and (self.scheduler or self.slurm):
            raise ValueError(
                "a shard runs on the machine that starts it: remove the scheduler or [slurm]"
            )
        if self.tls and not (self.scheduler or self.slurm):
            raise ValueError("[tls] needs a scheduler or a [slurm] section")
        if self.beam_options and self.engine != "beam":
            raise ValueError("Beam options need engine = 'beam'")
        return self
