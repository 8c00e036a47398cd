"""Sandri's and Poh's noise curves: the SNR at which half of the rates of a sine are right."""

import numpy as np

from benchmarks.common import print_table
from rppg.arrays import Floats
from rppg.dsp.filters import standardise
from rppg.dsp.spectrum import fourier, rate_grid_bpm
from rppg.dsp.windows import Windows
from rppg.estimation import estimate_traces
from rppg.method import AnyMethod
from rppg.methods import ica
from rppg.methods.microregions import METHOD, STEP_BPM, Filtering, MicroregionsOptions, rates_bpm
from rppg.traces import Traces
from schemas.model import Model

RUNS = 100
FS_HZ, DURATION_S = 60.0, 60.0
SNR_DB = np.arange(-40.0, -19.0, 2.0)
TIME_S = np.arange(round(DURATION_S * FS_HZ)) / FS_HZ
CORRECT_WITHIN_BPM = 8
EXPECTED_DB, TOLERANCE_DB = -31.0, 1.5
# The published figure is for the whole method, and 5.2 dB of it is the adaptive filter's.
FILTERS = {
    "Both, as printed": (Filtering(), "-34.6"),
    "Neither": (Filtering(mask=False, derivative=False), "-29.4"),
    "Mask only": (Filtering(derivative=False), ""),
    "Derivative only": (Filtering(mask=False), ""),
    "Derivative also inside the mask": (Filtering(derivative_in_mask=True), ""),
}
WHOLE_RUNS, WHOLE_SNR_DB = 30, np.arange(-44.0, 1.0, 4.0)
WHOLE_METHODS: dict[str, tuple[AnyMethod, Model, str]] = {
    "Poh 2010: the second component": (
        ica.METHOD,
        ica.IcaOptions(component=2, detrend=False, average_points=1, max_hold_s=None),
        "-11.8",
    ),
    "`ica`, by default": (ica.METHOD, ica.METHOD.options, ""),
    "`microregions` on green, by default": (METHOD, MicroregionsOptions(weights=(0, 1, 0)), ""),
}


def _sine_and_drift(seed: int, channels: int = 1) -> tuple[float, Floats, Floats]:
    """A rate, its sine and (channel, time) random walks, all of unit power."""
    random = np.random.default_rng(seed)
    true_bpm = random.uniform(60, 200)
    sine = np.sqrt(2) * np.sin(2 * np.pi * (true_bpm / 60 * TIME_S + random.uniform()))
    drift = random.normal(size=(channels, len(TIME_S))).cumsum(axis=1)
    return true_bpm, sine, standardise(drift, axis=1)


def correct_shares(seed: int) -> Floats:
    """(filter, SNR): the share of right windows in one run. SNR is of total powers."""
    true_bpm, sine, drift = _sine_and_drift(seed)
    band, windows = METHOD.published.band, Windows.over(DURATION_S, METHOD.published)
    segments = np.vstack([sine, drift])[:, windows.indices(len(TIME_S), FS_HZ)]
    segments -= segments.mean(axis=2, keepdims=True)
    # The transform is linear, so one pair serves every noise level.
    of_sine, of_drift = fourier(segments, FS_HZ, rate_grid_bpm(band, STEP_BPM))
    shares = np.zeros((len(FILTERS), len(SNR_DB)))
    for column, snr_db in enumerate(SNR_DB):
        magnitude = np.abs(10 ** (snr_db / 20) * of_sine + of_drift)
        for row, (filtering, _) in enumerate(FILTERS.values()):
            error_bpm = rates_bpm(magnitude, windows, band, filtering) - true_bpm
            shares[row, column] = np.mean(np.abs(error_bpm) < CORRECT_WITHIN_BPM)
    return shares


def half_correct_db(runs: int) -> dict[str, float]:
    curves = np.mean([correct_shares(seed) for seed in range(runs)], axis=0)
    return {
        name: float(np.interp(0.5, curve, SNR_DB, left=np.nan, right=np.nan))
        for name, curve in zip(FILTERS, curves, strict=True)
    }


def whole_method_db(method: AnyMethod, options: Model, runs: int) -> float:
    """The same figure from traces, in which each colour has the sine and a drift of its own."""
    shares = np.zeros((runs, len(WHOLE_SNR_DB)))
    for seed, column in np.ndindex(shares.shape):
        true_bpm, sine, drift = _sine_and_drift(seed, channels=3)
        levels = 100 + 0.1 * (10 ** (WHOLE_SNR_DB[column] / 20) * sine + drift).T
        traces = Traces(
            time_s=TIME_S,
            values=levels[:, None],
            valid=np.ones(len(TIME_S), dtype=bool),
            geometry=np.array([[0.5, 0.5, 1.0]]),
        )
        hr_bpm = estimate_traces(traces, method, method.published, options).rates.hr_bpm
        shares[seed, column] = np.mean(np.abs(hr_bpm - true_bpm) < CORRECT_WITHIN_BPM)
    curve = np.maximum.accumulate(shares.mean(axis=0))
    return float(np.interp(0.5, curve, WHOLE_SNR_DB, left=np.nan, right=np.nan))


def main() -> None:
    found_db = half_correct_db(RUNS)
    print_table(
        f"Sandri's noise curve: SNR in dB at which 50% are within {CORRECT_WITHIN_BPM} bpm, "
        f"{RUNS} runs",
        ["Filters", "Published", "Measured"],
        [[name, published, f"{found_db[name]:.1f}"] for name, (_, published) in FILTERS.items()],
    )
    print_table(
        f"The same for whole methods, on three colours: {WHOLE_RUNS} runs",
        ["Method", "Published", "Measured"],
        [
            [name, published, f"{whole_method_db(method, options, WHOLE_RUNS):.1f}"]
            for name, (method, options, published) in WHOLE_METHODS.items()
        ],
    )
    as_printed_db = next(iter(found_db.values()))
    verdict = "within" if abs(as_printed_db - EXPECTED_DB) <= TOLERANCE_DB else "OUTSIDE"
    print(
        f"\nAs printed, the method is {verdict} the expected {EXPECTED_DB:g} ± {TOLERANCE_DB} dB."
    )


if __name__ == "__main__":
    main()
