"""How much each measured cell contributes to the pulse, for drawing in a preview."""

from collections.abc import Iterator, Sequence

import numpy as np

from rppg.arrays import Floats, divide, true_runs
from rppg.dsp.filters import within_band
from rppg.dsp.resampling import frame_rate_hz
from rppg.methods.shared.weighting import absorption, inverse_variance_weights
from rppg.traces import Traces
from schemas.analysis import Band

# Weights are found in short windows, so that one movement does not decide them.
_WINDOW_S, _MOST_WINDOWS = 4.0, 60
_FEWEST_FRAMES = 10
# A cell loses weight if its amplitude is less than this fraction of the cells' upper quartile.
_FULL_AMPLITUDE = 0.5
# Skin with this quantile of the weights, or more, is drawn at full strength.
_FULL_QUANTILE = 0.85


def cell_weights(stretches: Sequence[Traces]) -> Floats | None:
    """Each cell's weight from 0 to 1; None for a still picture, or for too few frames.

    A cell's signal in the pulse band is split into a multiple of the signal that all cells share,
    and noise. Its weight is the inverse variance of that noise, which is low for dark hair, brows,
    and skin that moves. Hair or cloth that the encoder has frozen has no noise, so a cell also
    loses weight if it lacks the shared signal. Methods weight regions on the same principle.
    """
    windows = [window for traces in stretches for window in _windows(traces)]
    if not windows:
        return None
    weights = np.mean(
        [_weights_in(w) for w in windows[:: -(-len(windows) // _MOST_WINDOWS)]], axis=0
    )
    full = np.quantile(weights, _FULL_QUANTILE)
    return np.asarray((weights / full).clip(0, 1)) if full > 0 else None


def _windows(traces: Traces) -> Iterator[Traces]:
    """Yield consecutive windows of the frames in which the skin was seen."""
    for run in true_runs(traces.valid):
        duration_s = traces.time_s[run.stop - 1] - traces.time_s[run.start]
        count = max(1, round(duration_s / _WINDOW_S))
        for rows in np.array_split(np.arange(run.start, run.stop), count):
            if len(rows) >= _FEWEST_FRAMES:
                yield traces.cut(slice(rows[0], rows[-1] + 1))


def _weights_in(window: Traces) -> Floats:
    """The cells' weights in one window; 0 for a cell that was not seen."""
    green = window.values[:, :, window.values.shape[2] // 2]
    # A repeated picture has a row of NaN.
    pictures = np.isfinite(green).any(axis=1)
    seen = np.isfinite(green[pictures]).all(axis=0)
    weights = np.zeros(len(seen))
    if pictures.sum() < _FEWEST_FRAMES or not seen.any():
        return weights
    fs_hz = frame_rate_hz(window.time_s[pictures])
    signals = within_band(absorption(green[pictures][:, seen].astype(float)), fs_hz, Band())
    shared = signals @ inverse_variance_weights(signals)
    amplitudes = divide(shared @ signals, shared @ shared)
    noise = signals - np.outer(shared, amplitudes)
    full = _FULL_AMPLITUDE * float(np.quantile(amplitudes, 0.75))
    weights[seen] = inverse_variance_weights(noise) * divide(amplitudes, full).clip(0, 1)
    return weights
