"""Real videos with a known pulse, and their traces in every scheme, kept between runs."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import shared_data
from benchmarks.recordings import rates_of
from benchmarks.robustness.scenes import truth_of
from benchmarks.robustness.wild import RATES_BPM
from rppg.arrays import Floats
from rppg.dsp.windows import Windows
from rppg.reference import VideoClock
from rppg.regions import SCHEME_VERSIONS
from rppg.simulation.time_course import Heart
from rppg.traces import Traces
from schemas.recording import Source
from schemas.simulation import Scene
from transforms.inputs.discovery.search import discover
from transforms.inputs.references import read_reference
from transforms.simulation import implant_pulse
from transforms.stages.extraction import extract_segment, plan_extraction

# Short enough for one segment.
_LONGEST_S = 60


class Filmed(NamedTuple):
    name: str
    traces: dict[str, Traces]  # by scheme
    true_bpm: Callable[[Windows], Floats]


def physrecorder(schemes: Sequence[str]) -> Filmed:
    [recording] = discover(str(shared_data("physrecorder")))
    assert recording.reference is not None
    traces, facts = extract_segment(plan_extraction(recording.sources, schemes), 0)
    clock = VideoClock(traces[schemes[0]].time_s, facts.clock_origin_s)
    reference = read_reference(recording.reference, clock)
    return Filmed("physrecorder", traces, partial(rates_of, reference))


def implanted(cache: Path, schemes: Sequence[str], *, grey: bool) -> Iterator[Filmed]:
    """Each clip of wild/ with a pulse of 0.3%."""
    cache.mkdir(parents=True, exist_ok=True)
    for seed, (name, rate_bpm) in enumerate(RATES_BPM.items()):
        video = (cache / name).with_suffix(".mp4")
        if not video.exists():
            original = str(shared_data("wild") / name)
            implant_pulse(
                original, str(video), rate_bpm=rate_bpm, grey=grey, duration_s=_LONGEST_S, seed=seed
            )
        heart = Heart.of(Scene(rate_bpm=rate_bpm, duration_s=_LONGEST_S, seed=seed))
        yield Filmed(video.stem, _kept_traces(video, schemes), truth_of(heart))


def _kept_traces(video: Path, schemes: Sequence[str]) -> dict[str, Traces]:
    kept = {name: video.with_suffix(f".{name}-{SCHEME_VERSIONS[name]}.npz") for name in schemes}
    if missing := [name for name, path in kept.items() if not path.exists()]:
        plan = plan_extraction((Source(path=str(video.absolute())),), missing)
        for name, traces in extract_segment(plan, 0).traces.items():
            arrays = {
                key: getattr(traces, key) for key in ("time_s", "values", "valid", "geometry")
            }
            np.savez(kept[name], **arrays, **traces.optional_series)
    return {name: Traces(**np.load(path)) for name, path in kept.items()}
