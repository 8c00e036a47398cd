"""A study's settings: the keys of `study.toml`, which flags and keyword arguments override."""

from typing import Any

from pydantic import Field, field_validator

from schemas.analysis import Analysis, Band, RateKind
from schemas.events import EventsLayout
from schemas.execution import ExecutionSettings
from schemas.model import Model
from schemas.trained_models import ModelSettings

DEFAULT_METHOD = "fused"
DEFAULT_PROTOCOL = "pulsemill"
# Gives each method the windows and band of its own paper.
PUBLISHED_PROTOCOL = "published"
PROTOCOLS = {
    DEFAULT_PROTOCOL: Analysis(),
    "rppg-toolbox": Analysis(window_s=None, band=Band(low_bpm=36, high_bpm=198), rate="peak"),
    "pyvhr": Analysis(window_s=8, hop_s=1, band=Band(low_bpm=39, high_bpm=240), rate="peak"),
}


class MethodSettings(Model):
    """The settings that decide results."""

    methods: tuple[str, ...] = Field(
        default=(DEFAULT_METHOD,), min_length=1, description="Methods to run, or all."
    )
    protocol: str = Field(
        default=DEFAULT_PROTOCOL,
        description="Windows and band: pulsemill, rppg-toolbox, pyvhr, published (each method "
        "gets its paper's) or a method's name (all get that paper's).",
    )
    window_s: float | None = Field(
        default=None, ge=1, description="Window length in seconds, in place of the protocol's."
    )
    hop_s: float | None = Field(
        default=None, ge=0.05, description="Seconds between windows, in place of the protocol's."
    )
    band_bpm: tuple[float, float] | None = Field(
        default=None, description="Lowest and highest rate, in place of the protocol's."
    )
    rate: RateKind | None = Field(
        default=None,
        description="A window's rate is its counted beats or its spectral peak: beats or peak, in "
        "place of the protocol's.",
    )
    options: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="Each method's options, under [options.METHOD]."
    )
    models: dict[str, ModelSettings] = Field(
        default_factory=dict, description="Trained models, each under [models.NAME]."
    )

    @field_validator("methods", "band_bpm", mode="before")
    @classmethod
    def _split_at_commas(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [part.strip() for part in value.split(",") if part.strip()]
        return value


class StudySettings(MethodSettings, ExecutionSettings):
    """All the keys of `study.toml`."""

    input: str = Field(description="A folder, video or manifest, relative to this file.")
    out: str = Field(description="The study folder, relative to this file.")
    events: EventsLayout | None = Field(
        default=None, description="The columns and unit of the event logs, under [events]."
    )
