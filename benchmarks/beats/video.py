"""The error of beat intervals and their variability, and the cost of scoring them."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.common import print_table
from benchmarks.recordings import Referenced, camera_traces, discovered, ubfc_with_frame_times
from rppg.beats.series import BeatSeries
from rppg.beats.tracker import track_beats
from rppg.dsp.windows import Windows
from rppg.estimation import estimate_traces
from rppg.evaluation.metrics import finite_mean
from rppg.evaluation.variability import Beats, Variability, measure_beats
from rppg.methods import get_method
from rppg.reference import Reference, reference_beats, reference_rates
from rppg.simulation.time_course import Heart
from rppg.simulation.traces import simulate_traces
from schemas.analysis import Analysis, Band
from schemas.simulation import Scene

Measured = dict[str, tuple[Beats, Variability]]

_STATISTICS = ("mean_interval_ms", "sdnn_ms", "rmssd_ms")
_FLAGS = ("mean_interval_reliable", "reliable", "rmssd_reliable")


def _real(recordings: list[Referenced]) -> Measured:
    return {
        one.name: measure_beats(
            estimate_traces(one.traces, get_method("fused")),
            None if one.reference is None else reference_beats(one.reference, Band()),
        )
        for one in recordings
    }


def _simulated(pulse_pct: float) -> Measured:
    measured = {}
    for seed in range(8):
        scene = Scene(duration_s=60, seed=seed, variability_pct=1 + seed, pulse_pct=pulse_pct)
        estimate = estimate_traces(simulate_traces(scene, 6, 5), get_method("fused"))
        measured[str(seed)] = measure_beats(estimate, BeatSeries.at(Heart.of(scene).beats_s))
    return measured


def _by_recording(measured: Measured) -> Iterator[list[object]]:
    for name, (_, result) in measured.items():
        pairs = ((getattr(result, s), getattr(result, f"reference_{s}")) for s in _STATISTICS)
        cells = [f"{ours:.0f} / {theirs:.0f}" for ours, theirs in pairs]
        marked = [
            cell + " *" * getattr(result, flag) for cell, flag in zip(cells, _FLAGS, strict=True)
        ]
        yield [name, *marked, f"{result.interval_mae_ms:.0f}", f"{result.timing_noise_ms:.0f}"]


def _errors(name: str, measured: Measured) -> list[object]:
    """Beside each error stands that of a guess which needs no beats."""
    results = [result for _, result in measured.values()]
    cells = []
    for statistic in _STATISTICS:
        ours, theirs = np.array(
            [(getattr(r, statistic), getattr(r, f"reference_{statistic}")) for r in results]
        ).T
        cell = f"{np.abs(ours - theirs).mean():.1f}"
        if len(results) > 1:
            guesses = [np.median(np.delete(theirs, left_out)) for left_out in range(len(theirs))]
            cell += f" ({np.abs(guesses - theirs).mean():.1f})"
        cells.append(cell)
    error_ms, steady_ms = np.hstack(
        [
            np.abs(
                [beats.interval_ms, 0 * beats.interval_ms + result.mean_interval_ms]
                - beats.reference_interval_ms
            )
            for beats, result in measured.values()
        ]
    )
    interval = f"{finite_mean(error_ms):.1f} ({finite_mean(steady_ms):.1f})"
    trusted = " / ".join(str(sum(getattr(r, flag) for r in results)) for flag in _FLAGS)
    held = (
        sum(r.sdnn_low_ms <= r.reference_sdnn_ms <= r.sdnn_high_ms for r in results),
        sum(r.rmssd_low_ms <= r.reference_rmssd_ms <= r.rmssd_high_ms for r in results),
    )
    return [name, len(results), *cells, interval, trusted, " / ".join(map(str, held))]


def _cpu_ms(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(3):
        start_s = time.process_time()
        work()
        times_s.append(time.process_time() - start_s)
    return 1000 * min(times_s)


def _costs(minutes: int) -> list[object]:
    scene = Scene(duration_s=60 * minutes)
    heart, windows = Heart.of(scene), Windows.over(scene.duration_s, Analysis())
    time_s = np.arange(0, scene.duration_s, 1 / 64)
    ppg = heart.volume(time_s)
    traces, guide_bpm = simulate_traces(scene, 8, 8), np.full(len(time_s), heart.mean_bpm(0, 60))
    costs_ms = (
        _cpu_ms(partial(estimate_traces, traces, get_method("fused"))),
        _cpu_ms(partial(track_beats, time_s, ppg, guide_bpm)),
        _cpu_ms(lambda: reference_rates(Reference("ppg", time_s, ppg), windows, Band())),
    )
    return [minutes, *(cost_ms / minutes for cost_ms in costs_ms)]


def report() -> None:
    ubfc, physrecorder = _real(ubfc_with_frame_times()), _real(discovered("physrecorder"))
    columns = ("Mean interval", "SDNN", "RMSSD", "Single intervals")
    print_table(
        "Video / finger, and the mean absolute error of single intervals, in ms; * is reliable",
        ("Recording", *columns, "Timing noise"),
        _by_recording(ubfc | physrecorder),
    )
    simulated = {f"simulated, pulse {pct:g}%": _simulated(pct) for pct in (0.6, 0.05)}
    pure = _real(camera_traces("pure", "held-out"))
    sets = {"PURE, held out": pure, "ubfc-traces": ubfc, "physrecorder": physrecorder, **simulated}
    print_table(
        "Mean absolute error in ms. In brackets, a constant guess: the median of the other "
        "people or, for single intervals, the recording's own mean",
        ("Data", "Recordings", *columns, "Reliable", "Interval holds SDNN / RMSSD"),
        (_errors(*entry) for entry in sets.items()),
    )
    print_table(
        "CPU time in ms per minute of recording",
        ("Minutes", "`fused`, 64 regions", "Of that, tracking beats", "A 64 Hz PPG"),
        map(_costs, (1, 30)),
    )
