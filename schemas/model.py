"""The base of all settings and descriptions: frozen, and strict about names."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from schemas.errors import UsageError, suggest


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _suggest_for_unknown_names(cls, fields: Any) -> Any:
        """Refuse a misspelt field, and suggest the nearest known name."""
        known = cls.model_fields
        is_strict = cls.model_config.get("extra") == "forbid" and isinstance(fields, Mapping)
        if is_strict and (unknown := [name for name in fields if name not in known]):
            raise ValueError(
                " ".join(f"Unknown setting '{name}'. {suggest(name, known)}" for name in unknown)
            )
        return fields

    @classmethod
    def parse(cls, fields: Mapping[str, Any], origin: str) -> Self:
        """Validate what a user wrote in `origin`, reporting every problem in plain words."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            problems = [
                ": ".join(filter(None, (origin, ".".join(map(str, problem["loc"])), cause)))
                for problem in error.errors()
                for cause in [problem["msg"].removeprefix("Value error, ")]
            ]
            raise UsageError("\n".join(problems)) from None
