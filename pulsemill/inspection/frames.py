"""`inspect` for a video, a trace file or a timestamp file: its frames and their times."""

from typing import NamedTuple

import numpy as np

from pulsemill.inspection.findings import Findings, moment
from rppg.arrays import Floats
from rppg.dsp.resampling import frame_rate_hz
from rppg.reference import VideoClock
from schemas.errors import InputError
from schemas.recording import MODALITY_WORDS, Recording, Source
from transforms.inputs.parsing.arrays import ARRAY_SUFFIXES
from transforms.inputs.parsing.table import read_table
from transforms.inputs.parsing.timestamps import frame_time_column, read_timestamps, stated_unit_s
from transforms.inputs.parts import place_in_time
from transforms.storage import files

_TIME_SOURCES = {
    "container": "the times in the file itself",
    "fps": "the frame rate that was given",
    "names": "the times in the images' names",
    "column": "its column of times",
}
# An interval of this many frame periods counts as a gap.
_GAP_STEPS = 1.8


class _PartClock(NamedTuple):
    """The frame times of one file, with what `place_in_time` needs to place it."""

    time_s: Floats
    time_source: str
    duration_s: float
    clock_origin_s: float | None
    created_s: float | None = None
    stream_start_s: float | None = None


def inspect_recording(recording: Recording) -> tuple[Findings, VideoClock]:
    """What is known about a recording, and the frame times of all its parts on one clock.

    A face is searched for only to choose among a video's tracks.
    """
    source, findings = recording.sources[0], Findings()
    findings.add("File", source.path, file=source.path)
    read = _read_traces if source.reader == "traces" else _read_footage
    first = read(source, findings)
    timed_by = source.timestamps or _TIME_SOURCES.get(first.time_source, first.time_source)
    findings.add("Timed by", timed_by, time_source=first.time_source, timestamps=source.timestamps)
    clocks = [first]
    for number, part in enumerate(recording.later_parts, 2):
        clocks.append(read(part.sources[0], of_part := Findings()))
        findings.notes += [f"Part {number}: {note}" for note in of_part.notes]
    clock = _joined_clock(recording, clocks, findings)
    _add_times(findings, clock)
    reference = recording.reference and recording.reference.path
    findings.add("Reference", reference or "none is paired with it by name", reference=reference)
    return findings, clock


def _joined_clock(recording: Recording, clocks: list[_PartClock], findings: Findings) -> VideoClock:
    """The parts' frame times on the recording's clock. Their starts are added to the findings."""
    try:
        placement = place_in_time(clocks, recording.part_starts_s)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    if recording.later_parts:
        names = [files.name(part[0].path) for part in recording.parts]
        starts = [
            f"{name} from {at_s:.1f} s"
            for name, at_s in zip(names, placement.starts_s, strict=True)
        ]
        findings.add("Parts", ", ".join(starts), part_starts_s=list(placement.starts_s))
        findings.notes += placement.warnings
    times_s = [
        clock.time_s + start_s for clock, start_s in zip(clocks, placement.starts_s, strict=True)
    ]
    return VideoClock(np.concatenate(times_s), clocks[0].clock_origin_s)


def inspect_timestamps(location: str) -> Findings:
    """Which column of a timestamp file is read, and the frame times that it gives."""
    time_s, origin_s = read_timestamps(location)
    findings = Findings()
    findings.add("File", location, file=location)
    findings.add("Format", "a timestamp file, with one time for each frame", type="timestamps")
    if files.suffix(location) not in {".xml", *ARRAY_SUFFIXES}:
        table = read_table(location)
        chosen = frame_time_column(table)
        is_guess = table.holds_numbers(chosen) and not stated_unit_s(table, chosen)
        unit = ", in the one unit that gives a usual frame rate" if is_guess else ""
        findings.add("Read", table.label(chosen) + unit, column=table.label(chosen))
        if others := [table.label(at) for at in range(table.width) if at != chosen]:
            findings.add("Also has", ", ".join(others))
    _add_times(findings, VideoClock(time_s, origin_s))
    return findings


def _read_footage(source: Source, findings: Findings) -> _PartClock:
    """Add a video's format and tracks to the findings, and return its frame times."""
    from transforms.inputs.video.footage import Footage, is_video_file
    from transforms.inputs.video.readers.header import list_tracks
    from transforms.inputs.video.survey import chosen_footage

    tracks = list_tracks(source.path) if is_video_file(source) else []
    footage = chosen_footage(source) if len(tracks) > 1 else Footage.of(source)
    reader = footage.reader
    codec = reader.encoding.codec if reader.encoding else None
    size_px = getattr(reader, "size_px", None)
    parts = ["images" if source.reader == "frames" else "a video", codec]
    parts += [size_px and "{} x {} pixels".format(*size_px), f"{reader.bit_depth} bits"]
    findings.add(
        "Format", ", ".join(filter(None, parts)), type="video", codec=codec, size_px=size_px
    )
    if len(tracks) > 1:
        read = getattr(reader, "track", None)
        listed = [
            "{}: {}, {} x {}".format(track, track.codec or "unknown codec", *track.size_px)
            + " (read)" * (track.number == read)
            for track in tracks
        ]
        described = [track._asdict() for track in tracks]
        findings.add("Tracks", "; ".join(listed), tracks=described, video_track=read)
    findings.notes += footage.warnings
    return _PartClock(
        footage.time_s,
        footage.time_source,
        footage.duration_s,
        footage.origin_s,
        footage.created_s,
        footage.stream_start_s,
    )


def _read_traces(source: Source, findings: Findings) -> _PartClock:
    """Add a trace file's format to the findings, and return its frame times."""
    from transforms.inputs.trace_files.trace_file import read_trace_file

    traces, facts = read_trace_file((source,))
    described = f"{MODALITY_WORDS[facts.modality]} traces, in {traces.values.shape[1]} region(s)"
    findings.add("Format", described, type="traces", modality=facts.modality)
    findings.notes += facts.warnings
    return _PartClock(traces.time_s, facts.time_source, facts.duration_s, facts.clock_origin_s)


def _add_times(findings: Findings, clock: VideoClock) -> None:
    """Add the number of frames, the frame rate, the gaps and the time span to the findings."""
    frames, fps = len(clock.frame_times_s), frame_rate_hz(clock.frame_times_s)
    steps_s = np.diff(clock.frame_times_s)
    gaps = int((steps_s > _GAP_STEPS / fps).sum())
    uneven = f", with {gaps:,} gap(s) of up to {steps_s.max():.2f} s" if gaps else ""
    findings.add("Frames", f"{frames:,}, at {fps:.5g} a second{uneven}", frames=frames, fps=fps)
    start = f"from {moment(clock.origin_s)}" if clock.origin_s else "with no clock time"
    findings.add(
        "Span",
        f"{clock.duration_s:,.1f} s, {start}",
        duration_s=clock.duration_s,
        origin_s=clock.origin_s,
    )
