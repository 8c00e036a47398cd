"""A video's traces, kept beside it, with the truth to hold them against."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy_scores import Scores
from rppg.arrays import Floats
from rppg.dsp.windows import Windows
from rppg.estimation import estimate_traces
from rppg.methods import get_method
from rppg.traces import Traces
from schemas.recording import Recording, RecordingFacts, Source
from transforms.stages.in_memory import extract_recording

Truth = Callable[[Windows], Floats]


class Case(NamedTuple):
    name: str
    traces: Traces
    facts: RecordingFacts
    # None for a photograph.
    true_bpm: Truth | None

    def scores(self) -> Scores:
        """Of `fused`. Whatever it reads in a photograph is infinitely wrong."""
        estimate = estimate_traces(self.traces, get_method("fused"))
        rates = estimate.rates
        if self.true_bpm is None:
            return Scores.of(rates, np.full(len(rates.hr_bpm), np.inf))
        return Scores.of(rates, self.true_bpm(estimate.windows))


def case_of(video: Path, true_bpm: Truth | None, timestamps: str | None = None) -> Case:
    kept = video.with_suffix(".npz")
    if not kept.exists():
        source = Source(path=str(video.resolve()), timestamps=timestamps)
        traces, facts = extract_recording(Recording(name=video.stem, sources=(source,)), "grid")
        arrays = {name: getattr(traces, name) for name in ("time_s", "values", "valid", "geometry")}
        with (partial := kept.with_suffix(".partial")).open("wb") as file:
            np.savez(file, facts=facts.model_dump_json(), **arrays, **traces.optional_series)
        partial.rename(kept)
    with np.load(kept) as stored:
        facts = RecordingFacts.model_validate_json(str(stored["facts"]))
        traces = Traces(**{name: stored[name] for name in stored.files if name != "facts"})
    return Case(video.stem, traces, facts, true_bpm)
