"""Settings for where and how work runs: local workers, a Dask scheduler, SLURM or Beam."""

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

    @model_validator(mode="after")
    def _names_one_cluster(self) -> Self:
        if self.scheduler and self.slurm:
            raise ValueError("give a scheduler or a [slurm] section, not both")
        if self.tls and not (self.scheduler or self.slurm):
            raise ValueError("[tls] needs a scheduler or a [slurm] section")
        if self.beam_options and self.engine != "beam":
            raise ValueError("Beam options need engine = 'beam'")
        return self
