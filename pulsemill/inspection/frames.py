"""`inspect` for a video, a trace file or a timestamp file: its frames and their times."""

import numpy as np

from pulsemill.inspection.findings import Findings, moment
from rppg.dsp.resampling import frame_rate_hz
from rppg.reference import VideoClock
from schemas.recording import MODALITY_WORDS, Recording, Source
from transforms.inputs.parsing.arrays import ARRAY_SUFFIXES
from transforms.inputs.parsing.table import read_table
from transforms.inputs.parsing.timestamps import frame_time_column, read_timestamps, stated_unit_s
from transforms.storage import files

_TIME_SOURCES = {
    "container": "the times in the file itself",
    "fps": "the frame rate that was given",
    "names": "the times in the images' names",
    "column": "its column of times",
}
# An interval of this many frame periods counts as a gap.
_GAP_STEPS = 1.8


def inspect_recording(recording: Recording) -> tuple[Findings, VideoClock]:
    """What is known about a recording without searching for a face, and its frame times."""
    source, findings = recording.sources[0], Findings()
    findings.add("File", source.path, file=source.path)
    read = _read_traces if source.reader == "traces" else _read_footage
    clock, time_source = read(source, findings)
    timed_by = source.timestamps or _TIME_SOURCES.get(time_source, time_source)
    findings.add("Timed by", timed_by, time_source=time_source, timestamps=source.timestamps)
    _add_times(findings, clock)
    reference = recording.reference and recording.reference.path
    findings.add("Reference", reference or "none is paired with it by name", reference=reference)
    return findings, clock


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


def _read_footage(source: Source, findings: Findings) -> tuple[VideoClock, str]:
    """Add a video's format to the findings, and return its clock and its `time_source`."""
    from transforms.inputs.video.footage import Footage

    footage = Footage.of(source)
    reader = footage.reader
    codec = reader.encoding.codec if reader.encoding else None
    size_px = getattr(reader, "size_px", None)
    parts = ["images" if source.reader == "frames" else "a video", codec]
    parts += [size_px and "{} x {} pixels".format(*size_px), f"{reader.bit_depth} bits"]
    findings.add(
        "Format", ", ".join(filter(None, parts)), type="video", codec=codec, size_px=size_px
    )
    findings.notes += footage.warnings
    return VideoClock(footage.time_s, footage.origin_s), footage.time_source


def _read_traces(source: Source, findings: Findings) -> tuple[VideoClock, str]:
    """Add a trace file's format to the findings, and return its clock and its `time_source`."""
    from transforms.inputs.trace_files.trace_file import read_trace_file

    traces, facts = read_trace_file((source,))
    described = f"{MODALITY_WORDS[facts.modality]} traces, in {traces.values.shape[1]} region(s)"
    findings.add("Format", described, type="traces", modality=facts.modality)
    findings.notes += facts.warnings
    return VideoClock(traces.time_s, facts.clock_origin_s), facts.time_source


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
