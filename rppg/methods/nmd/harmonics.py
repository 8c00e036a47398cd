"""Finding true harmonics by time-shifted surrogates, and joining them in a mode."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
import scipy

from rppg.arrays import Complexes, Floats, divide
from rppg.methods.nmd.transform import Component, Signal

_MIN_CONSISTENCY = 0.25
_LAGS = 100
_SIGNIFICANCE = 0.95
# The search may take the resolution this many times past its planned range.
_MAX_EXTENSION = 4.0


def find_mode(signal: Signal, dominant: Component) -> dict[int, Component]:
    """The harmonics, by order, of the mode to which `dominant` belongs."""
    mean_hz = float(dominant.frequency_hz.mean())
    slowest_hz = max(signal.settings.low_hz, 1 / signal.duration_s)
    divisors = range(2, math.floor(mean_hz / slowest_hz) + 1)
    below = _accepted(signal, dominant, (Fraction(1, divisor) for divisor in divisors))
    fundamentals = [below[min(below)], dominant] if below else [dominant]
    # Among so many tests a subharmonic often passes by chance, and its mode then misses the real
    # harmonics. A true subharmonic's mode contains the dominant's mode, so it has more power.
    return max((_with_harmonics(signal, fundamental) for fundamental in fundamentals), key=_power)


def _with_harmonics(signal: Signal, fundamental: Component) -> dict[int, Component]:
    """The fundamental and its accepted harmonics, by order."""
    highest = math.floor(signal.fs_hz / 2 / float(fundamental.frequency_hz.mean()))
    above = _accepted(signal, fundamental, map(Fraction, range(2, highest + 1)))
    return {1: fundamental} | {int(order): harmonic for order, harmonic in above.items()}


def _power(harmonics: dict[int, Component]) -> float:
    return sum(float(harmonic.amplitude.mean()) ** 2 for harmonic in harmonics.values())


def refine(harmonics: dict[int, Component]) -> list[Component]:
    """Each harmonic with less noise, from a weighted mean over all harmonics of the mode."""
    orders = np.array(list(harmonics))[:, None]
    amplitude = np.array([harmonic.amplitude for harmonic in harmonics.values()])
    phase_rad = np.array([harmonic.phase_rad for harmonic in harmonics.values()])
    frequency_hz = np.array([harmonic.frequency_hz for harmonic in harmonics.values()])
    mean_amplitude = amplitude.mean(axis=1, keepdims=True)
    envelope = divide(amplitude.sum(axis=0), mean_amplitude.sum())
    refined = []
    for order, harmonic in harmonics.items():
        weight = np.minimum(1, orders / order) * mean_amplitude
        locking = np.exp(1j * (order * phase_rad - orders * harmonic.phase_rad))
        slip_rad = np.angle(locking * locking.mean(axis=1, keepdims=True).conj())
        correction_rad = np.angle((weight * np.exp(1j * slip_rad / orders)).sum(axis=0))
        refined.append(
            Component(
                harmonic.amplitude.mean() * envelope,
                harmonic.phase_rad + correction_rad,
                divide((weight * order / orders * frequency_hz).sum(axis=0), weight.sum()),
            )
        )
    return refined


def _accepted(
    signal: Signal, fundamental: Component, orders: Iterable[Fraction]
) -> dict[Fraction, Component]:
    """The harmonics that pass the test, trying `orders` until too many in a row have failed."""
    rest, failures, accepted = signal.without(fundamental), 0, {}
    for order in orders:
        if (harmonic := _HarmonicTest(rest, fundamental, order).search()) is not None:
            accepted[order], rest, failures = harmonic, rest.without(harmonic), 0
        elif (failures := failures + 1) == signal.settings.failures:
            break
    return accepted


class _HarmonicTest:
    """The search for one harmonic in a signal from which the fundamental has been subtracted.

    A true harmonic is consistent with the fundamental in amplitude and phase, and more so than
    when the two are shifted against each other in time.
    """

    def __init__(self, rest: Signal, fundamental: Component, order: Fraction) -> None:
        self._rest = rest
        self._order = order
        self._amplitude = fundamental.amplitude
        self._expected_hz = float(order) * fundamental.frequency_hz
        self._unwinding = np.exp(-1j * order.numerator * fundamental.phase_rad)
        self._best: Component | None = None
        self._best_resolution_s = math.nan
        self._min_consistency = _MIN_CONSISTENCY

        columns = len(self._amplitude)
        margin = columns // 8
        spread = np.rint(np.linspace(0, 2 * margin, _LAGS // 2 + 1)).astype(np.intp)
        lags = np.unique(spread)[1:]
        lags = np.concatenate([[0], lags, -lags])[:, None]
        centre = np.arange(margin, columns - margin)
        # (lag, column): where the fundamental and the candidate are read. Row 0 is unshifted.
        self._earlier, self._later = centre - lags // 2, centre + (lags - lags // 2)

    def search(self) -> Component | None:
        """The most consistent significant candidate over resolutions and reconstructions."""
        default_s, count = self._rest.settings.resolution_s, self._rest.settings.resolutions
        if count == 1:
            self._try(default_s)
            return self._best
        shortest_s, longest_s = sorted((default_s, default_s / float(self._order)))
        ratio = (longest_s / shortest_s) ** (1 / (count - 1))
        found = [self._try(shortest_s * ratio**step) for step in range(count)]
        self._extend(shortest_s, 1 / ratio, found[1], found[0])
        self._extend(longest_s, ratio, found[-2], found[-1])
        if self._best is not None:
            scipy.optimize.minimize_scalar(
                lambda resolution_s: -self._try(resolution_s),
                bounds=(self._best_resolution_s / ratio, self._best_resolution_s * ratio),
                method="bounded",
                options={"xatol": default_s / 100},
            )
        return self._best

    def _extend(self, end_s: float, ratio: float, inner: float, outer: float) -> None:
        """Try resolutions beyond `end_s`, in steps of `ratio`, while the consistency rises.

        `inner` and `outer` are the consistencies at the last two resolutions tried.
        """
        for step in range(1, round(math.log(_MAX_EXTENSION) / abs(math.log(ratio))) + 1):
            resolution_s = end_s * ratio**step
            # A window as long as the signal makes any noise look like a steady tone.
            if outer <= inner or resolution_s > self._rest.duration_s / 4:
                return
            inner, outer = outer, self._try(resolution_s)

    def _try(self, resolution_s: float) -> float:
        """The consistency at this resolution. Keeps the candidate if it is the best so far."""
        transform = self._rest.transform_around(self._expected_hz, resolution_s)
        along = transform.peaks_along(self._expected_hz)
        highest = 0.0
        for how in self._rest.settings.reconstructions:
            peaks = transform.reconstruct(how)
            winding = np.exp(1j * self._order.denominator * peaks.phase_rad)
            consistency = float(
                _consistency(
                    self._amplitude, peaks.amplitude[along], self._unwinding * winding[along]
                )
            )
            highest = max(highest, consistency)
            if consistency < self._min_consistency:
                continue
            bins = transform.bins_of(self._expected_hz)[self._earlier]
            picked = transform.peak_of_bin[self._later, bins]
            shifted = _consistency(
                self._amplitude[self._earlier],
                peaks.amplitude[picked],
                self._unwinding[self._earlier] * winding[picked],
            )
            if len(shifted) > 1 and np.mean(shifted[0] >= shifted[1:]) >= _SIGNIFICANCE:
                self._best, self._best_resolution_s = peaks[along], resolution_s
                self._min_consistency = consistency
        return highest


def _consistency(fundamental: Floats, candidate: Floats, phase_difference: Complexes) -> Floats:
    """The similarity of two amplitudes times their phase locking, from 0 to 1, on the last axis."""
    columns = fundamental.shape[-1]
    mismatch = candidate * fundamental.sum(axis=-1)[..., None]
    mismatch -= fundamental * candidate.sum(axis=-1)[..., None]
    rms = np.sqrt((mismatch**2).sum(axis=-1) / columns)
    similarity = np.exp(-rms / ((fundamental * candidate).sum(axis=-1) + np.finfo(np.float32).tiny))
    consistency: Floats = similarity * np.abs(phase_difference.sum(axis=-1)) / columns
    return consistency
