"""Extraction's accuracy under motion, and its memory and seams on long videos.

python -m benchmarks.extraction [motion] [memory] [seams]
"""

import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import av
import numpy as np

from benchmarks.commands import cost_of
from benchmarks.common import print_table
from pulsemill.results import open_results
from pulsemill.simulation import simulate, simulated_heart
from rppg.arrays import Floats
from rppg.dsp.filters import band_pass
from rppg.estimation import estimate_traces
from rppg.face.landmarker import Square, find_landmarks
from rppg.face.subject import SubjectFinder
from rppg.face.tracker import Tracker
from rppg.imaging.picture import Picture
from rppg.methods import get_method
from rppg.regions.extractor import TraceExtractor
from rppg.regions.joining import join_segments
from rppg.traces import Traces
from schemas.recording import Source
from transforms.stages.extraction import ExtractionPlan, extract_segment, plan_extraction

Settings = dict[str, Any]

SWAYING: Settings = {"motion_pct": 2, "motion_bpm": 20}
VGA: Settings = {"width_px": 640, "height_px": 480, "bitrate_kbps": 200}
FULL_HD: Settings = {"width_px": 1920, "height_px": 1080, "bitrate_kbps": 4000}


def simulated_video(folder: Path, settings: Settings) -> Path:
    """Simulate one video with these settings, and return its path."""
    out = tempfile.mkdtemp(dir=folder)
    simulate(out, 1, **settings)
    return min(Path(out).glob("*.m[pk][4v]"))


def looped(clip: Path, times: int) -> Path:
    """The clip over and over, without encoding it again."""
    path = clip.with_name(f"{times}-times{clip.suffix}")
    with av.open(str(clip)) as source, av.open(str(path), "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        packets = [packet for packet in source.demux() if packet.size]
        length = sum(packet.duration or 0 for packet in packets)
        for turn in range(times):
            for packet in packets:
                copy = av.Packet(bytes(packet))
                copy.pts = (packet.pts or 0) + turn * length
                copy.dts = (packet.dts or 0) + turn * length
                copy.time_base, copy.is_keyframe = packet.time_base, packet.is_keyframe
                copy.stream, copy.duration = stream, packet.duration
                target.mux(copy)
    return path


def plan_of(path: Path) -> ExtractionPlan:
    """The plan for extracting the grid from one video."""
    return plan_extraction((Source(path=str(path)),), ["grid"])


def extract(path: Path) -> Traces:
    """The grid's traces in a video's first segment."""
    return extract_segment(plan_of(path), 0).traces["grid"]


class MeshOnEveryFrame(Tracker):
    """Runs Face Mesh on every frame, as most rPPG software does."""

    view: Square

    def follow(self, time_s: float, picture: Picture) -> Floats | None:
        found = find_landmarks(picture, self.view)
        if found is None:
            return None
        self.view = Square.around(found)
        return found[:, :2].copy()


def extract_densely(path: Path) -> Traces:
    """Traces with the cells placed by Face Mesh in every frame."""
    video = plan_of(path).video
    assert video is not None
    assert video.subject is not None
    tracker = MeshOnEveryFrame(SubjectFinder(video.bounds, video.subject))
    tracker.view = video.subject.place
    extractor = TraceExtractor(["grid"], video.scene, tracker, video.footage.time_s)
    for number, picture in video.footage.pictures(video.frames_with_lead_in(0)):
        extractor.add(number, picture)
    return extractor.finish(video.subject.width_px, ())["grid"]


def noise_and_error(traces: Traces, settings: Settings) -> tuple[str, float]:
    """The median cell's in-band noise, less the true pulse, and the error of the rates."""
    heart = simulated_heart(**settings)
    levels = traces.values[:, :, traces.values.shape[2] // 2].astype(np.float64)
    levels = levels[:, np.isfinite(levels).all(axis=0)]
    cells = band_pass(100 * levels / levels.mean(axis=0), 30, 0.7, 3.3)
    pulse = band_pass(heart.volume(traces.time_s), 30, 0.7, 3.3)
    noise = cells - np.outer(pulse, pulse @ cells / (pulse @ pulse))
    estimate = estimate_traces(traces, get_method("fused"))
    true_bpm = heart.mean_bpm(estimate.windows.start_s, estimate.windows.end_s)
    error_bpm = float(np.abs(estimate.rates.hr_bpm - true_bpm).mean())
    return f"{np.median(noise.std(axis=0)):.3f}", error_bpm


def motion(folder: Path) -> None:
    """Template alignment against Face Mesh on every frame, on still and nodding heads."""
    infrared: Settings = {"modality": "mono", "pulse_pct": 0.1, "bitrate_kbps": None}
    cases: dict[str, Settings] = {
        "0.2 Mbit/s, still": VGA,
        "0.2 Mbit/s, nodding 4% at 95 a minute": {**VGA, "motion_pct": 4, "motion_bpm": 95},
        "0.2 Mbit/s, nodding 12% at 150 a minute": {**VGA, "motion_pct": 12, "motion_bpm": 150},
        "Infrared 0.1%, still": infrared,
        "Infrared 0.1%, nodding 4% at 95 a minute": {**infrared, "motion_pct": 4, "motion_bpm": 95},
    }
    rows = []
    for name, case in cases.items():
        settings = {**case, "duration_s": 20, "rate_bpm": 68}
        path = simulated_video(folder, settings)
        ours, dense = (noise_and_error(way(path), settings) for way in (extract, extract_densely))
        rows.append((name, ours[0], dense[0], ours[1], dense[1]))
    header = ("Video", "Cell noise, %", "Mesh on every frame", "MAE, bpm", "Mesh on every frame")
    print_table("Accuracy under motion", header, rows)


def memory(folder: Path) -> None:
    """A worker's peak over a whole run, including joining, estimating and scoring."""
    clip_s, rate_bpm = 3, 80
    clip = simulated_video(
        folder, {**FULL_HD, "duration_s": clip_s, "rate_bpm": rate_bpm, "bitrate_kbps": 1500}
    )
    rows = []
    for minutes in (6, 60):
        video = looped(clip, 60 * minutes // clip_s)
        time_s = np.arange(6000 * minutes) / 100
        ppg = np.column_stack([time_s, np.sin(2 * np.pi * rate_bpm / 60 * time_s)])
        reference = video.with_name(f"{video.stem}_ppg.csv")
        np.savetxt(reference, ppg, "%.4f", ",", header="time_s,ppg", comments="")
        study = folder / f"study{minutes}"
        sampled_mb = cost_of("run", video, "--out", study, "--workers", 2).worker_peak_mb
        # Workers reset their peak before each item, so sampling alone could miss it.
        logged = open_results(study).query("SELECT max(peak_memory_mb) FROM work")
        rows.append((minutes, round(max(sampled_mb, logged[0][0].as_py()))))
    header = ("Minutes", "A worker's peak, MB")
    print_table("One 1920x1080 video on two workers", header, rows)


def seams(folder: Path) -> None:
    """Whether an hour's segments join with no lost sample and no step."""
    # With a clip of 31 s, none of its restarts within the hour falls on a seam (every 120 s).
    clip = simulated_video(folder, {**SWAYING, "duration_s": 31, "fps": 15, "bitrate_kbps": 300})
    turns = 117
    plan = plan_of(looped(clip, turns))
    segments = (extract_segment(plan, index).traces["grid"] for index in range(plan.segments))
    parts = list(join_segments(segments))
    time_s = np.concatenate([part.time_s for part in parts])
    at_seams = [after.values[0] - before.values[-1] for before, after in pairwise(parts)]
    row = (
        plan.segments,
        turns * 31 * 15,
        len(time_s),
        str(np.allclose(np.diff(time_s), 1 / 15)),
        float(np.nanmean(np.abs(at_seams))),
        float(np.mean([np.nanmean(np.abs(np.diff(part.values, axis=0))) for part in parts])),
    )
    header = ("Segments", "Frames", "Samples", "Evenly timed", "Step at seams", "Step elsewhere")
    print_table("An hour in segments; steps are a cell's mean change, in levels", header, [row])


def main() -> None:
    parts = {part.__name__: part for part in (motion, memory, seams)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
