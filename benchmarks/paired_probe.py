"""Measurements inside one process, which `benchmarks.paired` runs on each version's source.

python paired_probe.py cpu VIDEO ...                       CPU ms a frame beyond decoding, as JSON
python paired_probe.py [perturbed-]traces FILE VIDEO ...   save each video's green levels in FILE
"""

import json
import os
import sys
import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

# As on the command line. Idle BLAS threads would count as CPU time.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import av
import numpy as np

import pulsemill
from schemas.recording import Source


def beyond_decoding_ms(video: str) -> float:
    """The CPU time of `estimate`, in all its threads, less that of decoding, for each frame."""
    start_s = time.process_time()
    with av.open(video) as container:
        container.streams.video[0].codec_context.thread_count = 1
        frames = sum(1 for _ in container.decode(video=0))
    decoded_s = time.process_time()
    pulsemill.estimate(video)
    return 1000 * ((time.process_time() - decoded_s) - (decoded_s - start_s)) / frames


def save_traces(file: str, videos: list[str]) -> None:
    """Save the grid's green (or only) levels (frame, cell) in each video's first segment."""
    in_0_2 = "transforms.extraction"
    extraction = import_module(in_0_2 if find_spec(in_0_2) else "transforms.stages.extraction")
    levels = {}
    for video in videos:
        plan = extraction.plan_extraction((Source(path=video),), ["grid"])
        values = extraction.extract_segment(plan, 0).traces["grid"].values
        levels[Path(video).name] = values[:, :, values.shape[2] // 2]
    np.savez(file, **levels)


def main(task: str, *paths: str) -> None:
    if task == "cpu":
        pulsemill.estimate(paths[-1])
        print(json.dumps([beyond_decoding_ms(video) for video in paths]))
        return
    if task == "perturbed-traces":
        # One part in 10,000 of a small regularisation term is of the order of rounding.
        vars(import_module("rppg.face.alignment"))["_DAMPING"] *= 1.0001
    save_traces(paths[0], list(paths[1:]))


if __name__ == "__main__":
    main(*sys.argv[1:])
