"""The layout of a study folder, and the small JSON documents in it."""

from typing import Any, Final, Literal

from pydantic import ConfigDict, Field, field_validator

from schemas.analysis import Analysis
from schemas.model import Model
from schemas.recording import Recording
from schemas.trained_models import TrainedModel

# Holds the format version and the snapshot. Replacing this one file publishes a run.
INDEX_FILE = "pulsemill.json"

Kind = Literal["traces", "estimates", "scores", "segments", "blocks"]
# An artifact is `KIND/KEY.SUFFIX`, and exists once its marker `KIND/KEY.json` does. Segments and
# blocks are the parts of a long recording, kept only until they are joined.
PAYLOAD_SUFFIXES: dict[Kind, str] = {
    "traces": ".zarr",
    "estimates": ".npz",
    "scores": ".json.gz",
    "segments": ".zarr",
    "blocks": ".npz",
}
MARKER_SUFFIX = ".json"
TABLES_FOLDER = "tables"
CATALOGS_FOLDER = "catalogs"
FAILURES_FOLDER = "failures"
SCRATCH_FOLDER = "scratch"
WORK_LOG_FOLDER = "work-log"
PARSED_INPUTS_FOLDER = "parsed-inputs"
NEW_DIGESTS_FOLDER = "new-digests"
FOLDERS = (
    *PAYLOAD_SUFFIXES,
    TABLES_FOLDER,
    CATALOGS_FOLDER,
    FAILURES_FOLDER,
    SCRATCH_FOLDER,
    WORK_LOG_FOLDER,
    PARSED_INPUTS_FOLDER,
    NEW_DIGESTS_FOLDER,
)
# Two internal tables, from which a run updates the others without reading every artifact.
TOTALS_TABLE = "totals"
FACTS_TABLE = "facts"

# The variables of traces and their dimensions. The last four are left out where unknown. They are
# stored side by side in one array, CONTEXT_ARRAY, since each array costs a study three inodes.
TRACE_ARRAYS = {
    "time": ("time",),
    "traces": ("time", "region", "channel"),
    "valid": ("time",),
    "geometry": ("region", "measure"),
    "motion": ("time", "pose"),
    "background": ("time", "patch", "channel"),
    "controls": ("time", "control", "channel"),
    "coding": ("time", "coded"),
}
CONTEXT_ARRAY = "context"

Stage = Literal["discover", "extract", "estimate", "score", "aggregate"]
# A recording's inputs. Its sources are the video or trace file, with any timestamps.
InputRole = Literal["sources", "reference", "events"]

# The stored values of two kinds of `Failure`.
PERMANENT: Final = "lasting"
TRANSIENT: Final = "passing"


class Stored(Model):
    """Base of stored documents. Unknown fields are ignored, so a later release may add some."""

    model_config = ConfigDict(extra="ignore")


class Marker(Stored):
    """The commit record of an artifact, written after its payload."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    # The SHA-256 of each file, by its path inside the payload ("" for a payload of one file).
    checksums: dict[str, str]
    facts: dict[str, Any]
    # Copies of the payload's smallest files, which save a reader a request for each.
    copies: dict[str, bytes] = Field(default_factory=dict)


class Failure(Stored):
    """Why a work item made no artifact."""

    reason: str
    # A permanent failure is remembered, and a transient one is tried again by the next run.
    # "damaged": the item read a damaged artifact, which the same run makes again.
    # "skipped": an item that this one depends on has failed.
    kind: Literal["lasting", "passing", "damaged", "skipped"] = PERMANENT
    traceback: str = ""
    # The last output of a worker process that crashed.
    output: str = ""


class MethodRun(Stored):
    """A method as a study ran it."""

    name: str
    version: int
    summary: str
    citation: str
    regions: str
    analysis: Analysis
    options: dict[str, Any]
    model: TrainedModel | None = None

    @field_validator("analysis", mode="before")
    @classmethod
    def _default_rate_of_format_1(cls, analysis: Any) -> Any:
        """Format 1 stored no `rate`, as every rate was a spectral peak."""
        return {"rate": "peak", **analysis} if isinstance(analysis, dict) else analysis


class KeptScore(Stored):
    """A score of format 1 or 2. Without its reference and events, it cannot be made again."""

    estimate: str
    score: str
    analysis: Analysis
    options: dict[str, Any]


class Entry(Stored):
    """A recording and the keys of its artifacts, each of which may or may not have been made."""

    recording: Recording
    input_digest: str = ""
    reference_digest: str = ""
    traces: dict[str, str] = Field(default_factory=dict)  # by region scheme
    estimates: dict[str, str] = Field(default_factory=dict)  # by method
    events_digest: str = ""
    # The digest of each file of the sources, if there are several.
    file_digests: tuple[str, ...] = ()
    # The keys of the parsed copies of the reference and the events.
    parsed_inputs: dict[InputRole, str] = Field(default_factory=dict)
    # The inputs that were absent, so that their digests come from an earlier entry.
    archived: tuple[InputRole, ...] = ()
    kept_scores: dict[str, KeptScore] = Field(default_factory=dict)  # by method
    # If the recording is in several files, an entry for each. `traces` then joins their traces.
    parts: tuple["Entry", ...] = ()
    # With `follow` = "all": how many people the video shows.
    people: int | None = None

    @property
    def decoded(self) -> tuple["Entry", ...]:
        """The entries whose traces come from files: the parts, or else this entry itself."""
        return self.parts or (self,)


class Catalog(Stored):
    """The recordings of a finished run, and the stored objects that it uses."""

    # The catalogs of formats 1 and 2 have no such field.
    format_version: int = 2
    entries: tuple[Entry, ...] = ()
    # Recordings of earlier runs whose traces are still stored, newest first.
    former_entries: tuple[Entry, ...] = ()
    # Which keys of `entries` the published run had made, and the failures that it remembered.
    artifacts: dict[Kind, tuple[str, ...]] = Field(default_factory=dict)
    parsed_inputs: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()


class TableFile(Stored):
    """One Parquet file of a table."""

    table: str
    method: str | None = None
    path: str  # inside the tables folder
    size: int
    checksum: str
    # In a shard's file, the leading bits that the hashes of its recordings' names have in common.
    hash_prefix: str = ""


class Snapshot(Stored):
    """The last finished run: its settings, its catalog and the files of its tables."""

    published_at: str
    protocol: str
    methods: tuple[MethodRun, ...]
    packages: dict[str, str]
    catalog: str
    # The files of each part of the tables, by the part's key.
    parts: dict[str, tuple[TableFile, ...]]

    @property
    def files(self) -> list[TableFile]:
        return [file for part in self.parts.values() for file in part]
