"""What was found in a file, as text and as JSON."""

import datetime
import json
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pulsemill.formats import Format, printable, render
from rppg.evaluation.timeline import Timeline
from rppg.reference import Reference
from schemas.errors import InputError
from transforms.inputs.parsing.timestamps import DAY_S, Clock, is_unix

_WIDTH, _INDENT = 100, 10


class TimelineRow(NamedTuple):
    """One recording's events. Its duration is None if its video cannot be read."""

    name: str
    duration_s: float | None
    timeline: Timeline


@dataclass
class Findings:
    """The output of `pulsemill inspect` for one input."""

    # The lines of text by their heading, and the same facts as plain values for JSON.
    lines: dict[str, str] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # A row for each column or channel.
    contents: list[dict[str, Any]] = field(default_factory=list)
    # Further tables, for the text alone.
    tables: list[list[dict[str, Any]]] = field(default_factory=list)
    # Why a run would refuse the file, where its contents can still be listed.
    refusal: InputError | None = None
    # What `--plot` draws.
    reference: Reference | None = None
    timelines: list[TimelineRow] = field(default_factory=list)

    def add(self, heading: str, text: str, **facts: Any) -> None:
        """Add a line of text, and the values that stand for it in JSON."""
        self.lines[heading] = text
        self.facts |= facts

    def as_text(self) -> str:
        """The headed lines and notes, wrapped, and then the tables."""
        lines = [
            textwrap.fill(
                printable(text),
                _WIDTH,
                initial_indent=heading.ljust(_INDENT),
                subsequent_indent=" " * _INDENT,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for heading, text in (*self.lines.items(), *(("Note", note) for note in self.notes))
        ]
        for rows in filter(None, (self.contents, *self.tables)):
            columns = {name: [row[name] for row in rows] for name in rows[0]}
            lines += ["", render(columns, Format.TABLE).rstrip("\n")]
        return "\n".join(lines)

    def as_json(self) -> str:
        error = self.refusal and str(self.refusal)
        whole = {**self.facts, "notes": self.notes, "contents": self.contents, "error": error}
        return json.dumps(whole, indent=2)


def moment(origin_s: float, clock: Clock | None = None) -> str:
    """A first sample's time, as its own clock would show it."""
    if clock == "day":
        return f"{datetime.timedelta(seconds=round(origin_s % DAY_S))}, a time of day"
    if not is_unix(origin_s):
        return f"{origin_s:,.3f} s on its own clock"
    shown = datetime.datetime.fromtimestamp(origin_s, datetime.UTC).isoformat(" ", "milliseconds")
    return shown.removesuffix("+00:00") + (", in no stated zone" if clock == "local" else " UTC")
