"""Parsing one recording's rows of an events table into events on the video's clock."""

import math
from itertools import groupby

import numpy as np

from rppg.reference import VideoClock
from schemas.errors import InputError
from transforms.inputs.events import event_times
from transforms.inputs.events.columns import EventsTable
from transforms.inputs.events.event_times import WrittenTime
from transforms.inputs.events.headings import Role
from transforms.inputs.events.start_stop import Event, edge_of, names_an_exclusion
from transforms.inputs.listing.notes import first_few
from transforms.inputs.parsing import cell_text
from transforms.inputs.references.formats.recorder import idle_level

# Of one recording. Each phase is measured for every method, at about a millisecond each.
MAX_EVENTS = 10_000

# A log has a row for each frame or sample if it has this many, at most this far apart on average,
# and its label changes no more often than in this share of them.
_MIN_SAMPLE_ROWS, _MAX_SAMPLE_STEP_S, _MAX_CHANGE_SHARE = 20, 1.05, 0.25
# Plain numbers that span this many times the video's length are not in seconds, or may not be.
_MIN_EXCESS, _SUSPECT_EXCESS = 100, 10
_SMALLER_UNITS = {1e-6: "microseconds", 1e-3: "milliseconds"}
_SAMPLE_ROWS = 200
# An end and a duration that differ by less agree, as each may have been rounded.
_ROUNDING_S = 0.11


def is_video_start(label: str) -> bool:
    return "v" in label.lower() and cell_text.plain_name(label) == event_times.VIDEO_START


def check_count(count: int, location: str) -> None:
    """Refuse more events than can be measured in reasonable time."""
    if count > MAX_EVENTS:
        raise InputError(
            f"{location}: has {count:,} events for one recording, and the limit is {MAX_EVENTS:,}. "
            "Keep the events that you will analyse. If it has a row for each frame, name the "
            "column that holds the phases as events_name."
        )


def code_page_warnings(code_page: str | None, events: list[Event]) -> list[str]:
    """A warning if any name depends on the code page that was guessed."""
    if code_page is None or all(event.label.isascii() for event in events):
        return []
    return [
        f"The events file is not Unicode, and was read in the code page {code_page}. If names "
        "look wrong, save it as UTF-8."
    ]


def events_in(
    events: EventsTable, rows: list[int], clock: VideoClock | None, offset_s: float | None
) -> tuple[list[Event], list[str]]:
    """The events in these rows, and warnings about whatever was assumed to read them.

    `offset_s` is the user's. Without a video's `clock`, dates and times of day count from the first
    event.
    """
    return _Rows(events, rows, clock, offset_s).parse()


class _Rows:
    """One recording's rows while they are parsed, and the warnings so far."""

    def __init__(
        self, events: EventsTable, rows: list[int], clock: VideoClock | None, offset_s: float | None
    ) -> None:
        self._events, self._clock, self._offset_s = events, clock, offset_s
        self._labels = events.cells("name")
        self._notes = list(events.notes)
        # With ends alone, as jsPsych logs them, each row starts when the one before it ends.
        self._timed_by: Role = "start" if "start" in events.columns else "end"
        if events.layout.start or events.layout.end or events.log.format == "a Datavyu export":
            # A program's log has rows for other routines, in which the stated column is empty.
            times, numbers = events.cells(self._timed_by), events.log.table.row_numbers
            if untimed := [
                str(numbers[row]) for row in rows if self._labels[row] and not times[row]
            ]:
                self._notes.append(f"Rows without a time were passed over: {first_few(untimed)}.")
            rows = [row for row in rows if times[row]]
        self._rows = rows
        self._unstated_unit_s = 1.0
        self._unstated_unit_s = self._inferred_unit_s()

    def parse(self) -> tuple[list[Event], list[str]]:
        """The recording's events on the video's clock, and warnings about what was assumed."""
        anchor_labels = set(filter(is_video_start, set(self._labels)))
        anchors = [row for row in self._rows if self._labels[row] in anchor_labels]
        if len(anchors) > 1:
            raise self._events.problem(anchors[1], "name", "is there twice. Keep one.")
        rows = [row for row in self._rows if row not in anchors]
        runs = self._runs_of_samples(rows)
        check_count(len(runs or rows), self._events.log.table.location)
        if not rows:
            return [], []
        if runs:
            events = self._merged(runs, anchors)
            self._notes.append(
                f"The events file has a row for each frame or sample: its {len(rows):,} rows were "
                f"merged into {len(events):,} events."
            )
        else:
            events = self._placed(rows, anchors)
        return events, self._notes + code_page_warnings(self._events.log.table.code_page, events)

    def _inferred_unit_s(self) -> float:
        """The unit of plain numbers if none is stated: seconds, unless the video rules it out."""
        if self._clock is None or self._events.stated_unit_s(self._timed_by):
            return 1.0
        sample = [*self._rows[:: 1 + len(self._rows) // _SAMPLE_ROWS], *self._rows[-1:]]
        times = [*self._times("start", sample).values(), *self._times("end", sample).values()]
        if not times or any(time.form != "number" for time in times):
            return 1.0
        span_s = max(time.seconds for time in times) - min(time.seconds for time in times)
        if not self._events.stated_unit_s("duration"):
            span_s = max(
                [
                    span_s,
                    *(duration.seconds for duration in self._times("duration", sample).values()),
                ]
            )
        duration_s = self._clock.duration_s
        for unit_s, name in _SMALLER_UNITS.items():
            if span_s * unit_s * 1000 >= _MIN_EXCESS * duration_s:
                self._notes.append(
                    f"The events' times were read as {name}, since as seconds they would span "
                    f"{span_s:,.0f} s of a video of {duration_s:,.0f}. Confirm it with events_unit."
                )
                return unit_s
        if span_s >= _SUSPECT_EXCESS * duration_s:
            self._notes.append(
                f"The events' times were read as seconds, and span {span_s:,.0f}. If they are "
                "milliseconds, set events_unit to ms."
            )
        latest_s = max(time.seconds for time in times)
        if span_s >= 1 and duration_s / 2 < 60 * latest_s < duration_s + 60:
            self._notes.append(
                f"The events' times were read as seconds, and all lie within the video's first "
                f"{latest_s:g}. If they are minutes, set events_unit to min."
            )
        return 1.0

    def _runs_of_samples(self, rows: list[int]) -> list[list[int]] | None:
        """The runs of rows with one label, if the log has a row for each frame or sample."""
        if len(rows) < _MIN_SAMPLE_ROWS or "status" in self._events.columns:
            return None
        labels, excluded = self._labels, self._events.cells("exclude")
        runs = [list(run) for _, run in groupby(rows, lambda row: (labels[row], excluded[row]))]
        ends = list(self._times(self._timed_by, [rows[0], rows[-1]]).values())
        if len(ends) < 2 or len(runs) > _MAX_CHANGE_SHARE * len(rows):
            return None
        step_s = (ends[1].seconds - ends[0].seconds) / (len(rows) - 1)
        if not 0 < step_s <= _MAX_SAMPLE_STEP_S:
            return None
        # Rows that state a length are samples only if each lasts until the next.
        sample = rows[:_MIN_SAMPLE_ROWS]
        starts, stops = self._times("start", sample), self._times("end", sample)
        lengths_s = [duration.seconds for duration in self._times("duration", sample).values()]
        lengths_s += [stops[row].seconds - starts[row].seconds for row in stops if row in starts]
        return runs if not lengths_s or 0.8 < np.median(lengths_s) / step_s < 1.25 else None

    def _merged(self, runs: list[list[int]], anchors: list[int]) -> list[Event]:
        """An event for each run. Brief runs between those of an idle label are trigger pulses."""
        rows = sorted({row for run in runs for row in (run[0], run[-1])})
        by_row = dict(zip(rows, self._placed(rows, anchors), strict=True))
        firsts, lasts = ([by_row[run[at]] for run in runs] for at in (0, -1))
        step_s = (lasts[-1].start_s - firsts[0].start_s) / (sum(map(len, runs)) - 1)
        next_starts_s = [*(event.start_s for event in firsts[1:]), math.inf]
        # A run lasts until the next one, unless the log has a gap there.
        ends_s = [
            next_s if next_s - last.start_s < 3 * step_s + 1 else round(last.start_s + step_s, 6)
            for last, next_s in zip(lasts, next_starts_s, strict=True)
        ]
        lengths_s = [len(run) * step_s for run in runs]
        if (idle := idle_level([event.label for event in firsts], lengths_s)) is not None and (
            not idle or cell_text.is_number(idle)
        ):
            return [event._replace(end_s=None) for event in firsts if event.label not in (idle, "")]
        return [
            first._replace(end_s=end_s)
            for first, end_s in zip(firsts, ends_s, strict=True)
            if first.label or first.is_exclusion
        ]

    def _placed(self, rows: list[int], anchors: list[int]) -> list[Event]:
        """An event for each row. `anchors` holds the row with the first frame's time, if any."""
        events = self._events
        timed = self._times(self._timed_by, [*rows, *anchors])
        for row in (row for row in (*rows, *anchors) if row not in timed):
            cause = f"is no time, but every event needs a start. {cell_text.ELAPSED_EXAMPLES}"
            raise events.problem(row, self._timed_by, cause)
        video_start = timed.pop(anchors[0]) if anchors else None
        ends = self._times("end", rows)
        durations = self._times("duration", rows)
        starts = timed if self._timed_by == "start" else self._starts_before(ends, durations)
        excluded = {row: self._is_exclusion(row) for row in rows}
        try:
            if self._clock:
                unused = (duration for row, duration in durations.items() if row not in ends)
                event_times.check_not_hours_for_minutes(list(unused), self._clock)
            placed = event_times.place(
                [*starts.values(), *ends.values()],
                video_start,
                self._clock,
                has_phases=not all(excluded.values()),
                offset_s=self._offset_s,
            )
        except InputError as error:
            raise InputError(f"{events.log.table.location}: {error}") from None
        self._notes += filter(None, [placed.assumed])
        start_s = dict(zip(starts, placed.time_s, strict=False))
        end_s = dict(zip(ends, placed.time_s[len(starts) :], strict=True))
        for row, duration in durations.items():
            end_s.setdefault(row, start_s[row] + duration.seconds)
        self._check_ends(
            start_s, end_s, {row: duration.seconds for row, duration in durations.items()}
        )
        statuses, numbers = events.cells("status"), events.log.table.row_numbers
        return [
            Event(
                self._labels[row],
                start_s[row],
                start_s[row] if edge == "point" else end_s.get(row),
                excluded[row],
                f"row {numbers[row]}",
                edge,
            )
            for row in rows
            for edge in [edge_of(statuses[row])]
        ]

    def _starts_before(
        self, ends: dict[int, WrittenTime], durations: dict[int, WrittenTime]
    ) -> dict[int, WrittenTime]:
        """In a log without starts: each end less its duration, or else the end before it."""
        first = next(iter(ends.values()))
        before = [first._replace(seconds=0.0) if first.form == "number" else first, *ends.values()]
        return {
            row: end._replace(seconds=end.seconds - durations[row].seconds)
            if row in durations
            else previous
            for (row, end), previous in zip(ends.items(), before, strict=False)
        }

    def _check_ends(
        self, start_s: dict[int, float], end_s: dict[int, float], duration_s: dict[int, float]
    ) -> None:
        """Refuse an event that ends before it starts, and note ends that contradict durations."""
        events = self._events
        ends = events.cells("end")
        for row in (row for row in end_s if end_s[row] < start_s[row]):
            role: Role = "end" if ends[row] else "duration"
            raise events.problem(row, role, "ends the event before it starts. Correct it.")
        if any(
            abs(end_s[row] - start_s[row] - length_s) > _ROUNDING_S
            for row, length_s in duration_s.items()
        ):
            end, duration = events.columns["end"].heading, events.columns["duration"].heading
            self._notes.append(
                f"The events' columns '{end}' and '{duration}' disagree, and '{end}' was used. To "
                "choose, set events_end or events_duration."
            )

    def _times(self, role: Role, rows: list[int]) -> dict[int, WrittenTime]:
        """The times in the column of this `role`, for those of `rows` that have one."""
        events = self._events
        if role not in events.columns:
            return {}
        cells = events.cells(role)
        mark = cell_text.decimal_mark(events.columns[role].sample, events.log.table.decimal_mark)
        unit_s = events.stated_unit_s(role) or self._unstated_unit_s
        times = {}
        for row in filter(cells.__getitem__, rows):
            if mark is None and "," in cells[row]:
                raise events.problem(
                    row, role, "may have a decimal or a thousands comma. Use 1234.5."
                )
            time = event_times.parse_time(cells[row], mark or ".", unit_s)
            if time is None or (role == "duration" and time.form in ("unix", "local", "day")):
                raise events.problem(row, role, f"is no time. {cell_text.ELAPSED_EXAMPLES}")
            times[row] = time
        return times

    def _is_exclusion(self, row: int) -> bool:
        """Whether the row is an exclusion: by the `exclude` column if any, else by its name."""
        if "exclude" not in self._events.columns:
            return names_an_exclusion(self._labels[row])
        cell = self._events.cells("exclude")[row]
        if (flag := {"": False, "x": True}.get(cell.lower(), cell_text.parse_flag(cell))) is None:
            raise self._events.problem(row, "exclude", "is neither true nor false. Correct it.")
        return flag
