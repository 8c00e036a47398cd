"""What a user can state about an event log whose columns cannot be told by themselves."""

from typing import Literal

from pydantic import Field

from schemas.model import Model

TimeUnit = Literal["s", "ms", "us", "min"]
UNITS_S: dict[TimeUnit, float] = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}
# As `name`, this reads every tier of an annotation file.
ALL_TIERS = "all"


class EventsLayout(Model):
    """The keys of `[events]` in `study.toml`. A manifest has them as `events_start` and so on.

    A column is given by its heading. Whatever is left out is recognised from the file.
    """

    start: str | None = Field(default=None, description="The column of start times.")
    end: str | None = Field(default=None, description="The column of end times.")
    duration: str | None = Field(default=None, description="The column of durations.")
    name: str | None = Field(
        default=None, description="The column, tier or marker stream that names the phases."
    )
    unit: TimeUnit | None = Field(
        default=None, description="The unit of plain numbers: s, ms, us or min."
    )
    offset_s: float | None = Field(
        default=None,
        description="Added to the log's times. Positive if the log started after the video.",
    )

    def with_defaults(self, defaults: "EventsLayout | None") -> "EventsLayout":
        """This layout, with the values of `defaults` wherever it states none."""
        return (defaults or self).model_copy(update=self.model_dump(exclude_none=True))
