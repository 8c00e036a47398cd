"""The settings of a trained model, `[models.NAME]` in study.toml, and the presets.

The names are those of rPPG-Toolbox's configuration files (Liu et al., 2023), in lower case.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.errors import suggest
from schemas.model import Model

# Raise it whenever the same model and video would give another waveform.
RUNNER_VERSION = 1
# A model's waveform is stored as a region scheme whose name starts with this.
MODEL_SCHEME_PREFIX = "model-"

DataType = Literal["Raw", "Standardized", "DiffNormalized"]

# From rPPG-Toolbox's configs/infer_configs/PURE_UBFC-rPPG_*.yaml, which go with its released
# weights. All three also use the defaults of `ModelSettings`.
PRESETS: dict[str, dict[str, Any]] = {
    "physnet": {
        "chunk_length": 128,
        "data_format": "NCDHW",
        "data_type": ("DiffNormalized",),
        "label_type": "DiffNormalized",
        "citation": "Yu et al., 2019",
    },
    "ts-can": {
        "chunk_length": 180,
        "data_format": "NDCHW",
        "data_type": ("DiffNormalized", "Standardized"),
        "label_type": "DiffNormalized",
        "citation": "Liu et al., 2020",
    },
    "efficientphys": {
        "chunk_length": 180,
        "data_format": "NDCHW",
        "data_type": ("Standardized",),
        "label_type": "DiffNormalized",
        # The network takes the differences of its frames, so the toolbox's trainer appends one.
        "extra_frame": True,
        "citation": "Liu et al., 2023 (EfficientPhys)",
    },
}
# Settings that do not change the waveform. The content of the files counts through the digest.
_NOT_IN_KEY = {"file", "function", "weights", "preset", "citation"}


class ModelSettings(Model):
    """Where a trained model is, which input it expects and what its output means."""

    file: str | None = Field(default=None, description="An ONNX file.")
    function: str | None = Field(
        default=None, description="A function instead, as 'package.module:name' or 'file.py:name'."
    )
    weights: tuple[str, ...] = Field(
        default=(), description="Files that the function reads. A change to one recomputes results."
    )
    preset: str | None = Field(default=None, description="Defaults for the settings below.")
    citation: str = Field(default="", description="The paper's authors and year, for the report.")

    resize_h: int = Field(default=72, ge=1, le=512, description="The crop's height in pixels.")
    resize_w: int = Field(default=72, ge=1, le=512, description="The crop's width in pixels.")
    large_box_coef: float = Field(
        default=1.5, ge=0.1, le=4, description="The crop's side over that of the face's box."
    )
    do_dynamic_detection: bool = Field(
        default=False, description="Move the box with the face, instead of fixing it at the start."
    )
    dynamic_detection_frequency: int = Field(
        default=30, ge=1, description="The number of video frames between moves of the box."
    )
    fs: float = Field(default=30.0, ge=4, le=240, description="The model's frames per second.")
    chunk_length: int = Field(ge=2, le=4096, description="Frames per call of the model.")
    chunk_overlap: int = Field(
        default=0, ge=0, description="Frames that neighbouring chunks share."
    )
    extra_frame: bool = Field(
        default=False, description="The input has one more frame than the output has samples."
    )
    data_format: str = Field(
        description="The input's axes: D (time), C, H and W in any order, after an optional N."
    )
    data_type: tuple[DataType, ...] = Field(
        min_length=1, description="The forms of the frames, stacked along the channel axis."
    )
    raw_white: float = Field(default=255.0, gt=0, description="The value of white in Raw frames.")
    label_type: DataType = Field(
        description="The model's output. DiffNormalized is a derivative, and is integrated."
    )
    accepts_mono: bool = Field(
        default=False, description="Also run on single-band video, repeated in three channels."
    )

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, fields: Any) -> Any:
        """Fill in the preset's values wherever the user gave none."""
        if not isinstance(fields, Mapping) or (preset := fields.get("preset")) is None:
            return fields
        if not isinstance(preset, str) or preset not in PRESETS:
            raise ValueError(f"Unknown preset '{preset}'. {suggest(str(preset), PRESETS)}")
        return {**PRESETS[preset], **fields}

    @field_validator("data_type", "weights", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("data_format")
    @classmethod
    def _names_every_axis(cls, data_format: str) -> str:
        if sorted(data_format.removeprefix("N")) != sorted("DCHW"):
            raise ValueError("give D, C, H and W once each, after an optional N, as in NCDHW")
        return data_format

    @field_validator("function")
    @classmethod
    def _names_a_function(cls, function: str | None) -> str | None:
        if function is not None:
            module, _, name = function.rpartition(":")
            if not module or not name.isidentifier():
                raise ValueError("write it as 'package.module:name' or 'file.py:name'")
        return function

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        """Check that exactly one model is named, and that each chunk advances."""
        if (self.file is None) == (self.function is None):
            raise ValueError("give either file, an ONNX file, or function")
        if self.chunk_overlap >= self.chunk_length:
            raise ValueError("chunk_overlap must be less than chunk_length")
        return self

    @property
    def input_shape(self) -> tuple[int, ...]:
        """The shape of the array that the model receives."""
        sizes = {
            "N": 1,
            "D": self.chunk_length + self.extra_frame,
            "C": 3 * len(self.data_type),
            "H": self.resize_h,
            "W": self.resize_w,
        }
        return tuple(sizes[axis] for axis in self.data_format)

    def anchored(self, absolute: Callable[[str], str]) -> Self:
        """These settings with `absolute` applied to every path."""
        module, _, name = (self.function or "").rpartition(":")
        paths = {
            "file": self.file and absolute(self.file),
            "function": f"{absolute(module)}:{name}" if module.endswith(".py") else self.function,
            "weights": tuple(map(absolute, self.weights)),
        }
        return self.model_copy(update=paths)


class TrainedModel(Model):
    """A model as a study runs it: its method name, its settings and the digest of its files."""

    name: str
    settings: ModelSettings
    digest: str

    @property
    def scheme(self) -> str:
        """The name under which the waveform is stored. It changes whenever the waveform could."""
        settings = self.settings.model_dump(mode="json", exclude=_NOT_IN_KEY)
        identity = json.dumps([RUNNER_VERSION, self.digest, settings], sort_keys=True)
        return MODEL_SCHEME_PREFIX + hashlib.sha256(identity.encode()).hexdigest()[:16]
