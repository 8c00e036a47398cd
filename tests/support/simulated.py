"""Cheap simulated inputs with a known pulse. Keyword arguments are fields of `Scene`."""

from dataclasses import replace
from pathlib import Path

from pulsemill.simulation import simulate
from rppg.simulation.time_course import Heart
from rppg.simulation.traces import simulate_traces
from schemas.simulation import Scene

SMALL = {"duration_s": 12, "fps": 15, "width_px": 192, "height_px": 160, "pulse_pct": 1.0}


def small_cohort(folder, recordings=2, **settings):
    """The manifest's path. `recordings` is a count or a list of settings, one per recording."""
    return Path(simulate(folder, recordings, **{**SMALL, **settings}))


def small_video(folder, rate_bpm=72, **settings):
    """The video's path (of two bands, the first). `sim01_ppg.csv` and a manifest lie beside it."""
    small_cohort(folder, 1, rate_bpm=rate_bpm, **settings)
    return min(Path(folder).glob("sim01*.m[pk][4v]"))


def known_traces(rate_bpm=72, *, rows=6, columns=5, bare=False, **settings):
    """Traces and their `Heart`. `bare` leaves out motion and background, as trace files do."""
    scene = Scene(rate_bpm=rate_bpm, **settings)
    traces = simulate_traces(scene, rows, columns)
    return replace(traces, motion=None, background=None) if bare else traces, Heart.of(scene)
