"""The real recordings as traces, with their references, and the simplest reading of them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import scipy

from benchmarks.common import shared_data
from rppg.arrays import Floats
from rppg.dsp.filters import band_pass, standardise, within_band
from rppg.dsp.windows import Windows
from rppg.method import waveform_method
from rppg.reference import Reference, VideoClock, reference_beats, reference_rates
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

Split = Literal["tuning", "held-out", "all"]
# The people on whom the settings of `fused` were chosen. The split was fixed before any tuning.
# It puts everyone of `ubfc-traces`, and everyone with a known failure, on the tuning side.
TUNING_PEOPLE = {
    "pure": {2, 5, 7},
    "ubfc": {4, 8, 10, 12, 14, 16, 18, 22, 25, 33, 39},
    "bidmc": set(range(1, 54, 4)),
}
# Times at which both of BIDMC's R-peak detectors are wrong, in s, by patient: a false beat on an
# artefact (23, 47), a saturated ECG (35) or a missed premature beat (43). They are model-labelled,
# from plots of the ECG at the odd intervals of the patients who have few.
_DETECTOR_ERRORS_S = {
    23: (25.3, 31.5, 57.9, 58.6),
    35: (39.6, 40.1, 41.8, 43.3),
    43: (76.1, 82.6),
    47: (100.8,),
}
# A camera trace's own pulse is fitted, to be subtracted, under a Gaussian window with this SD.
_PULSE_FIT_S = 2.0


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


def _in_split(dataset: str, person: int, split: Split) -> bool:
    return split == "all" or (person in TUNING_PEOPLE[dataset]) == (split == "tuning")


def _with_finger_ppg(name: str, traces: Traces, ppg: Floats) -> Referenced:
    reference = Reference("ppg", traces.time_s, ppg.astype(np.float64))
    return Referenced(name, traces, partial(rates_of, reference), reference)


def camera_traces(dataset: Literal["pure", "ubfc"], split: Split = "all") -> list[Referenced]:
    """One RGB mean of the face per frame of uncompressed video, with a finger PPG."""
    found = []
    for path in sorted((shared_data("camera-traces") / dataset).glob("*.npz")):
        if _in_split(dataset, int(path.stem.removeprefix("subject").split("-")[0]), split):
            found.append(_with_finger_ppg(path.stem, read_traces(path), np.load(path)["ppg"]))
    return found


def ubfc_with_frame_times() -> list[Referenced]:
    """The people of `ubfc-traces` whose true frame times are known, on that clock."""
    found = []
    for path in sorted(shared_data("ubfc-frame-times").glob("*.txt")):
        file = shared_data("ubfc-traces") / f"{path.stem}.npz"
        time_s = np.loadtxt(path)
        traces = read_traces(file).cut(slice(len(time_s)))
        # A few frames share a time with the frame before.
        time_s = time_s[: len(traces.time_s)] + 1e-6 * np.arange(len(traces.time_s))
        ppg = np.load(file)["ppg"][: len(time_s)]
        found.append(_with_finger_ppg(path.stem, replace(traces, time_s=time_s), ppg))
    return found


def bidmc_implanted(split: Split = "all", *, reviewed: bool = True) -> list[Referenced]:
    """Each patient's finger pulse in place of the pulse of a camera trace, against the ECG.

    A patient's first minute goes into a trace of PURE, and the second into one of UBFC-rPPG. Unless
    `reviewed` is false, windows near `_DETECTOR_ERRORS_S` have no truth.
    """
    hosts = [camera_traces("pure", split), camera_traces("ubfc", split)]
    paths = sorted(shared_data("bidmc").glob("*.npz"))
    found = []
    for number, path in enumerate(p for p in paths if _in_split("bidmc", int(p.stem), split)):
        patient = np.load(path)
        fs_hz = float(patient["fs_hz"])
        ppg = band_pass(patient["ppg"].astype(np.float64), fs_hz, 0.3, 8.0, order=2)
        for minute, own_hosts in enumerate(hosts):
            host, start_s = own_hosts[number % len(own_hosts)], 2.0 + 60 * minute
            pulse = np.interp(start_s + host.traces.time_s, np.arange(len(ppg)) / fs_hz, ppg)
            beats_s = patient["beats_s"] - start_s
            reference = Reference("intervals", beats_s[1:], np.diff(beats_s))
            traces = _with_pulse(host, standardise(pulse))
            errors_s = np.array(_DETECTOR_ERRORS_S.get(int(path.stem), ()) if reviewed else ())
            disputed_s = np.append(_disputed_s(patient["beats_s"], patient["beats2_s"]), errors_s)
            true_bpm = partial(_undisputed_bpm, beats_s, disputed_s - start_s)
            name = f"{path.stem} in {host.name}"
            found.append(Referenced(name, traces, true_bpm, reference))
    return found


def _disputed_s(beats_s: Floats, other_beats_s: Floats) -> Floats:
    """The beats that only one detector found. Beats match within 150 ms, as in ANSI/AAMI EC57."""
    apart_s = np.abs(beats_s[:, None] - other_beats_s)
    return np.append(beats_s[apart_s.min(axis=1) > 0.15], other_beats_s[apart_s.min(axis=0) > 0.15])


def _undisputed_bpm(beats_s: Floats, disputed_s: Floats, windows: Windows) -> Floats:
    """Each window's counted rate; NaN near a disputed beat."""
    is_disputed = np.abs(disputed_s[:, None] - windows.centre_s) < windows.length_s / 2 + 1
    first, last = np.interp([windows.start_s, windows.end_s], beats_s, np.arange(len(beats_s)))
    return np.where(is_disputed.any(axis=0), np.nan, 60 * (last - first) / windows.length_s)


def _with_pulse(host: Referenced, pulse: Floats) -> Traces:
    """The host's traces with its own pulse replaced by `pulse`, in the same colour and size."""
    assert host.reference is not None
    beats = reference_beats(host.reference, Band())
    assert beats is not None
    time_s, levels = host.traces.time_s, np.log(host.traces.values[:, 0].astype(np.float64))
    fs_hz = 1 / float(np.median(np.diff(time_s)))
    count = scipy.interpolate.interp1d(
        beats.time_s, np.arange(len(beats.time_s)), fill_value="extrapolate"
    )(time_s)
    in_band = band_pass(levels, fs_hz, 0.4, 10.0)
    own, mean_pulse = np.zeros((2, *levels.shape))
    for harmonic in (1, 2, 3):
        carrier = np.exp(2j * np.pi * harmonic * count)[:, None]
        envelope = scipy.ndimage.gaussian_filter1d(in_band / carrier, _PULSE_FIT_S * fs_hz, axis=0)
        own += 2 * (envelope * carrier).real
        mean_pulse += 2 * (envelope.mean(axis=0) * carrier).real
    signature = standardise(mean_pulse[:, 1]) @ mean_pulse / len(levels)
    values = np.exp(levels - own - np.outer(pulse, signature))
    return replace(host.traces, values=values[:, None].astype(np.float32))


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
