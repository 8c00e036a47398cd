"""Real device files against their own labels or second channel, packet stamps, and a long file.

Run `python -m benchmarks.reference_files`.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from benchmarks.common import print_table, shared_data
from rppg.arrays import Floats
from rppg.dsp.windows import Windows
from rppg.reference import Reference, VideoClock, reference_beats, reference_rates
from schemas.analysis import Analysis, Band
from schemas.recording import ReferenceSource
from transforms.inputs.references import read_reference

_Stated = dict[str, Any]
_E4_S, _POLAR_S = 1555678143, 1650875987
_POLAR_RATE = {"path": "Polar_Sense_HR.txt"}

# The folder, the video's length and start, and what is stated of the two readings.
_PAIRS: dict[str, tuple[str, float, float | None, _Stated, _Stated]] = {
    "WFDB `100`: ECG, against MIT-BIH's beat labels": (
        "references", 1800, None, {"path": "100.hea"}, {"path": "100.atr"},
    ),
    "WFDB `a103l`: PPG, against ECG lead II": (
        "references", 330, None, {"path": "a103l.hea"}, {"kind": "ecg"},
    ),
    "Oximeter log: the first oximeter, against the fifth": (
        "references", 1089, None, {"path": "oximeters.csv"}, {"column": "Pulse 5"},
    ),
    "Empatica E4: PPG, against its beat intervals": (
        "wearables", 2800, _E4_S, {"path": "empatica-e4.zip"}, {"kind": "intervals"},
    ),
    "Polar Sense: PPG, against its rate less a 10 s lag": (
        "wearables", 115, _POLAR_S, {"path": "Polar_Sense_PPG.txt", "offset_s": 10}, _POLAR_RATE,
    ),
    "Polar Sense: intervals less a 6 s lag, against its rate": (
        "wearables", 500, _POLAR_S, {"path": "Polar_Sense_PPI.txt", "offset_s": -6}, _POLAR_RATE,
    ),
}  # fmt: skip
# At the record's 360 Hz, as long as a Polar H10's packet of 73 samples at 130 Hz.
_PACKET = 202
_CHANNELS, _FS_HZ, _HOURS = 16, 256, 2


def _read(path: Path, duration_s: float, origin_s: float | None, stated: _Stated) -> Reference:
    clock = VideoClock(np.arange(round(30 * duration_s)) / 30, origin_s)
    return read_reference(ReferenceSource(**{**stated, "path": str(path)}), clock)


def _agreement() -> Iterator[tuple[str, str, int, float]]:
    for name, (folder, duration_s, origin_s, first, second) in _PAIRS.items():
        windows, rates = Windows.over(duration_s, Analysis()), []
        for stated in (first, second):
            path = shared_data(folder) / (first | stated)["path"]
            reference = _read(path, duration_s, origin_s, stated)
            rates.append(reference_rates(reference, windows, Band()).bpm)
        errors_bpm: Floats = np.abs(rates[0] - rates[1])
        share = f"{np.isfinite(rates[0]).mean():.0%}"
        yield name, share, int(np.isfinite(errors_bpm).sum()), float(np.nanmean(errors_bpm))


def _packet_stamps(folder: Path) -> Iterator[tuple[str, float, float]]:
    """MIT-BIH's record 100 as a radio would deliver it: RMSSD, and the worst window's error."""
    clock_s = 300.0
    original = _read(shared_data("references") / "100.hea", clock_s, None, {})
    time_s, values = (own[: len(own) // _PACKET * _PACKET] for own in original.samples())
    last_s = time_s[_PACKET - 1 :: _PACKET]
    arrival_s = last_s + np.random.default_rng(0).uniform(0, 0.06, len(last_s))
    backdating_s = np.repeat(last_s, _PACKET) - time_s
    wander_s = 0.5 * np.sin(2 * np.pi * last_s / 30)
    stamps = {
        "Each sample's own time": time_s,
        "A packet's arrival, on all its samples": np.repeat(arrival_s, _PACKET),
        "Counted back from each arrival": np.repeat(arrival_s, _PACKET) - backdating_s,
        "The same, with a delay that wanders by 1 s": (
            np.repeat(arrival_s + wander_s, _PACKET) - backdating_s
        ),
    }
    windows = Windows.over(clock_s, Analysis())
    true_bpm = reference_rates(original, windows, Band()).bpm
    for name, stamps_s in stamps.items():
        rows = np.column_stack([stamps_s - stamps_s[0], values])
        np.savetxt(folder / "strap.csv", rows, "%.4f", ",", header="time_s,ecg", comments="")
        reference = _read(folder / "strap.csv", clock_s, None, {})
        beats = reference_beats(reference, Band())
        assert beats
        error_bpm = np.abs(reference_rates(reference, windows, Band()).bpm - true_bpm)
        rmssd_ms = 1000 * np.sqrt(np.nanmean(np.diff(beats.interval_s) ** 2))
        yield name, float(rmssd_ms), float(np.nanmax(error_bpm))


def _write_long_bdf(path: Path) -> None:
    """A minute, repeated."""
    time_s = np.arange(60 * _FS_HZ) / _FS_HZ
    labels = ["Pleth", *(f"EEG {number}" for number in range(1, _CHANNELS))]
    signals = [edfio.BdfSignal(np.sin(2.4 * np.pi * time_s), _FS_HZ, label=own) for own in labels]
    content, header_bytes = edfio.Bdf(signals).to_bytes(), 256 * (1 + _CHANNELS)
    header = content[:236] + b"%-8d" % (3600 * _HOURS) + content[244:header_bytes]
    path.write_bytes(header + content[header_bytes:] * 60 * _HOURS)


def _cost(read: Callable[[], object]) -> tuple[float, float]:
    """CPU seconds and peak MB, once the libraries are loaded."""
    tracemalloc.start()
    read()
    peak_mb = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    start_s = time.process_time()
    read()
    return time.process_time() - start_s, peak_mb


def main() -> None:
    header = ["Read", "Windows with a rate", "Windows compared", "Mean absolute difference, bpm"]
    print_table("Real files", header, _agreement())
    with tempfile.TemporaryDirectory() as folder:
        header = ["Stamps", "RMSSD, ms", "Largest error of a window, bpm"]
        print_table("Packet stamps", header, _packet_stamps(Path(folder)))
        _write_long_bdf(path := Path(folder) / "long.bdf")
        readers: dict[str, Callable[[], object]] = {
            "The whole file, by edfio alone": partial(edfio.read_bdf, path),
            "One minute's PPG, with its beats": partial(_read, path, 60, None, {"offset_s": -3600}),
        }
        print_table(
            f"A BDF file of {_HOURS} h and {path.stat().st_size / 2**20:.0f} MB",
            ["Read", "CPU, s", "Peak memory, MB"],
            [(name, *_cost(read)) for name, read in readers.items()],
        )


if __name__ == "__main__":
    main()
