"""The real recordings as traces, with their references, and the simplest reading of them."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import shared_data
from rppg.arrays import Floats
from rppg.dsp.filters import within_band
from rppg.dsp.windows import Windows
from rppg.method import waveform_method
from rppg.reference import Reference, VideoClock, reference_rates
from rppg.traces import Clip, Traces
from schemas.analysis import Analysis, Band
from schemas.recording import Source
from transforms.inputs.discovery.search import discover
from transforms.inputs.references import read_reference
from transforms.inputs.trace_files.trace_file import read_trace_file
from transforms.stages.in_memory import extract_recording

MACAQUE = Analysis(band=Band(low_bpm=90, high_bpm=300))
# Frames per second, and seconds per reference rate.
_MACAQUE_SESSIONS = {"1": (30, 8.5), "3": (50, 5), "5": (50, 5), "7": (50, 5), "9IR": (100, 5)}
_MULTIWAVE_FPS = {"LAB": 30, "ICU": 60}


def _plain_mean(clip: Clip, band: Band) -> Floats:
    return within_band(-clip.mean()[:, clip.strongest_channel], clip.fs_hz, band)


# What any method should beat.
PLAIN_MEAN = waveform_method("mean", _plain_mean, summary="The mean of all regions")


class Referenced(NamedTuple):
    name: str
    traces: Traces
    reference_bpm: Callable[[Windows], Floats]
    reference: Reference | None = None


def read_traces(*paths: Path, fps: float | None = None) -> Traces:
    return read_trace_file(tuple(Source(path=str(p), reader="traces", fps=fps) for p in paths))[0]


def rates_of(reference: Reference, windows: Windows) -> Floats:
    return reference_rates(reference, windows, Band()).bpm


def discovered(folder: str) -> list[Referenced]:
    found = []
    for recording in discover(str(shared_data(folder))):
        assert recording.reference is not None
        traces, facts = extract_recording(recording, "grid")
        clock = VideoClock(traces.time_s, facts.clock_origin_s)
        reference = read_reference(recording.reference, clock)
        found.append(Referenced(recording.name, traces, partial(rates_of, reference), reference))
    return found


def macaque() -> Iterator[Referenced]:
    folder = shared_data("macaque")
    for session, (fps, segment_s) in _MACAQUE_SESSIONS.items():
        traces = read_traces(folder / f"Session{session}.bin", fps=fps)
        rates_bpm = np.loadtxt(folder / f"Session{session}_REF.csv", delimiter=",")
        per_frame_bpm = rates_bpm.take((traces.time_s // segment_s).astype(int), mode="clip")
        means = partial(Windows.means, time_s=traces.time_s, values=per_frame_bpm)
        yield Referenced(session, traces, means)


def multiwave(*bands: str) -> Iterator[tuple[str, Traces]]:
    """Each person's name and traces in one or two of the bands G, R and IR."""
    for site, fps in _MULTIWAVE_FPS.items():
        for person in sorted((shared_data("multiwave-nir") / site).iterdir()):
            paths = (person / f"{band}.mat" for band in bands)
            yield f"{site} {person.name}", read_traces(*paths, fps=fps)
