"""The Gaussian windowed Fourier transform, its peaks, and the oscillation that each peak holds.

The decomposition's settings are here too, as every transform depends on them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from rppg.arrays import Complexes, Floats, Ints
from schemas.model import Model

Reconstruction = Literal["ridge", "direct"]


class Decomposition(Model):
    """The decomposition's settings. The defaults are the fast preset of its authors' toolbox."""

    modes: int = Field(default=5, ge=1, le=50, description="How many modes to extract, at most")
    noise_test: bool = Field(default=False, description="Stop at the first mode that is like noise")
    resolution_s: float = Field(default=1.0, ge=0.1, le=10, description="The Gaussian window's sd")
    low_hz: float = Field(default=0.1, gt=0, description="The lowest frequency of a mode")
    high_hz: float = Field(default=5.0, description="The highest frequency of a mode's ridge")
    columns_per_s: float = Field(default=10.0, ge=2, description="Time steps of the transform")
    padding: Literal["forecast", "zero"] = "forecast"
    reconstructions: tuple[Reconstruction, ...] = Field(default=("ridge", "direct"), min_length=1)
    resolutions: int = Field(default=3, ge=1, description="Tried per harmonic; 10 in full")
    failures: int = Field(default=2, ge=1, description="In a row, to end the search; 3 in full")
    seed: int = Field(default=0, ge=0, description="Of the noise test's surrogates")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.high_hz <= self.low_hz:
            raise ValueError("high_hz must lie above low_hz")
        return self


# Once this little is unexplained, further coefficients would only fit rounding errors.
_UNEXPLAINED_SHARE = 1e-7


def extend(signal: Floats, samples: int, order: int) -> Floats:
    """`signal` with `samples` more on each side by linear prediction, against edge effects."""
    predictor = _burg(signal, order)
    before = _forecast(signal[::-1], predictor, samples)[::-1]
    return np.concatenate([before, signal, _forecast(signal, predictor, samples)])


def _burg(signal: Floats, order: int) -> Floats:
    """The prediction-error filter by Burg's method, whose forecasts are always stable."""
    predictor = np.zeros(order + 1)
    predictor[0] = 1
    forward, backward = signal[1:], signal[:-1]
    negligible = _UNEXPLAINED_SHARE * (signal @ signal)
    for known in range(1, order + 1):
        energy = forward @ forward + backward @ backward
        if energy <= negligible:
            break
        reflection = -2 * (forward @ backward) / energy
        predictor[: known + 1] += reflection * predictor[known::-1]
        forward, backward = (
            forward[1:] + reflection * backward[1:],
            backward[:-1] + reflection * forward[:-1],
        )
    return predictor


def _forecast(signal: Floats, predictor: Floats, samples: int) -> Floats:
    """The next `samples` of `signal` by a prediction-error filter, limited in amplitude."""
    recent = signal[-len(predictor) :]
    errors = np.zeros(len(recent) + samples)
    errors[: len(recent)] = np.convolve(recent, predictor)[: len(recent)]
    forecast: Floats = scipy.signal.lfilter([1.0], predictor, errors)[len(recent) :]
    limit = 2 * np.abs(signal).max()
    return forecast.clip(-limit, limit)


# The frequency step, in units of 1 / resolution.
_STEP = 0.0215
# The Gaussian window is truncated at this many standard deviations, in time and in frequency.
_HALF_WIDTH_SDS = 3.5
# The longest forecast, in units of the default resolution; zeros follow it.
_FORECAST_RESOLUTIONS = 8
_PREDICTOR_S = 1.5
_TINY = 1e-30


@dataclass(frozen=True)
class Component:
    """An oscillation, amplitude times the cosine of phase, at each column of a transform."""

    amplitude: Floats
    phase_rad: Floats
    frequency_hz: Floats

    def __getitem__(self, indices: Ints) -> Self:
        return type(self)(
            self.amplitude[indices], self.phase_rad[indices], self.frequency_hz[indices]
        )


class Transform:
    """A time-frequency plane. Each column is split at its minima into the supports of its peaks.

    Peaks are numbered through all columns, in order of column and then of frequency.
    """

    def __init__(self, values: Complexes, frequency_hz: Floats, resolution_s: float) -> None:
        self.frequency_hz = frequency_hz
        self.magnitude = np.abs(values)  # (column, bin)
        self.step_hz = _STEP / resolution_s
        self._values = values
        self._resolution_s = resolution_s
        columns, bins = values.shape
        # Each column rises into its first bin and falls out of its last.
        rises = np.zeros((columns, bins + 1), dtype=bool)
        rises[:, 0] = True
        np.greater(self.magnitude[:, 1:], self.magnitude[:, :-1], out=rises[:, 1:-1])
        starts = rises[:, :-1].copy()
        starts[:, 1:] &= ~rises[:, :-2]
        self._maxima = np.flatnonzero(rises[:, :-1] & ~rises[:, 1:])
        self._starts = np.flatnonzero(starts)
        self._widths = np.diff(self._starts, append=values.size)
        self.peak_column, self._peak_bin = np.divmod(self._maxima, bins)
        self.peak_is_inside = (self._peak_bin > 0) & (self._peak_bin < bins - 1)

    def bins_of(self, frequency_hz: Floats) -> Ints:
        """The nearest bin to each frequency."""
        position = np.rint((frequency_hz - self.frequency_hz[0]) / self.step_hz)
        bins: Ints = position.clip(0, len(self.frequency_hz) - 1).astype(np.intp)
        return bins

    @cached_property
    def peak_of_bin(self) -> Ints:
        """(column, bin): the peak whose support holds that bin."""
        return np.repeat(np.arange(len(self._maxima)), self._widths).reshape(self._values.shape)

    def peaks_along(self, frequency_hz: Floats) -> Ints:
        """Per column, the peak whose support holds that column's frequency."""
        peaks: Ints = self.peak_of_bin[np.arange(len(frequency_hz)), self.bins_of(frequency_hz)]
        return peaks

    def span_hz(self, peaks: Ints) -> tuple[float, float]:
        """The range of frequencies that these peaks' supports cover."""
        first = self._starts[peaks] % len(self.frequency_hz)
        last = first + self._widths[peaks] - 1
        return float(self.frequency_hz[first.min()]), float(self.frequency_hz[last.max()])

    def reconstruct(self, how: Reconstruction) -> Component:
        """The oscillation of every peak."""
        return self.from_maxima if how == "ridge" else self._from_supports()

    @cached_property
    def from_maxima(self) -> Component:
        """Ridge reconstruction: each peak's oscillation, from its interpolated maximum."""
        around = self._maxima + self.peak_is_inside * np.arange(-1, 2)[:, None]
        # A tone's peak is a Gaussian, so a parabola through the logarithms is exact.
        below, top, above = np.log(self.magnitude.ravel()[around] + _TINY)
        offset_hz = self.step_hz * (above - below) / (2 * (2 * top - below - above) + _TINY)
        amplitude = 2 * np.exp(top + 2 * (np.pi * self._resolution_s * offset_hz) ** 2)
        phase_rad = np.angle(self._values.ravel()[self._maxima])
        return Component(amplitude, phase_rad, self.frequency_hz[self._peak_bin] + offset_hz)

    def _from_supports(self) -> Component:
        """Direct reconstruction: each peak's oscillation, from the sum over its support."""
        total = np.add.reduceat(self._values.ravel(), self._starts)
        moment = np.add.reduceat((self._values * self.frequency_hz).ravel(), self._starts)
        frequency_hz = (moment / (total + _TINY)).real.clip(*self.frequency_hz[[0, -1]])
        amplitude = 2 * math.sqrt(2 * np.pi) * _STEP * np.abs(total)
        return Component(amplitude, np.angle(total), frequency_hz)


@dataclass(frozen=True)
class Signal:
    """Evenly spaced samples, with their transforms. A transform has a column every few samples."""

    samples: Floats
    fs_hz: float
    settings: Decomposition

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.fs_hz

    def like(self, samples: Floats) -> Self:
        """Other samples with the same rate and settings."""
        return type(self)(samples, self.fs_hz, self.settings)

    def without(self, component: Component) -> Self:
        """The signal with `component` subtracted."""
        return self.like(self.samples - self.synthesise(component))

    def synthesise(self, component: Component) -> Floats:
        """The component at every sample."""
        at_samples = np.arange(len(self.samples))
        at_columns = self._stride * np.arange(self._columns)
        # The phase may advance by over half a cycle between columns, so the frequency unwraps it.
        turns = (
            np.diff(at_columns)
            / self.fs_hz
            * np.convolve(component.frequency_hz, [0.5, 0.5], "valid")
        )
        expected_rad = 2 * np.pi * np.concatenate([[0.0], np.cumsum(turns)])
        phase_rad = expected_rad + np.unwrap(component.phase_rad - expected_rad)
        amplitude = np.interp(at_samples, at_columns, component.amplitude)
        samples: Floats = amplitude * np.cos(np.interp(at_samples, at_columns, phase_rad))
        return samples

    def transform_around(self, frequency_hz: Floats, resolution_s: float) -> Transform:
        """The transform of only the band that a component with these frequencies occupies."""
        half_width_hz = _HALF_WIDTH_SDS / (2 * np.pi * resolution_s)
        return self.transform(
            frequency_hz.min() - half_width_hz, frequency_hz.max() + half_width_hz, resolution_s
        )

    def transform(self, low_hz: float, high_hz: float, resolution_s: float) -> Transform:
        """The transform between two frequencies, with a window whose sd is `resolution_s`."""
        step_hz = _STEP / resolution_s
        last = max(3, math.floor(min(high_hz, self.fs_hz / 2) / step_hz))
        first = min(max(1, math.ceil(low_hz / step_hz)), last - 2)
        frequency_hz = step_hz * np.arange(first, last + 1)

        lead = math.ceil(_HALF_WIDTH_SDS * resolution_s * self.fs_hz / self._stride)
        period = scipy.fft.next_fast_len(self._columns + 2 * lead)
        spectrum = scipy.fft.rfft(self._padded(lead * self._stride, period * self._stride))
        line_hz = self.fs_hz / (period * self._stride)
        sd_hz = 1 / (2 * np.pi * resolution_s)
        lines = np.arange(
            max(1, math.floor((frequency_hz[0] - _HALF_WIDTH_SDS * sd_hz) / line_hz)),
            min(len(spectrum), math.ceil((frequency_hz[-1] + _HALF_WIDTH_SDS * sd_hz) / line_hz)),
        )
        # Aliasing the spectrum to `period` lines makes its inverse yield only the columns' times.
        folded = np.zeros((period, len(frequency_hz)), dtype=np.complex64)
        centres, scaled = (frequency_hz / sd_hz).astype(np.float32), spectrum / self._stride
        for start in range(0, len(lines), period):
            part = lines[start : start + period]
            distance = (part * line_hz / sd_hz).astype(np.float32)[:, None] - centres
            window = np.exp(-0.5 * np.minimum(distance**2, 80))
            folded[part % period] += scaled[part, None].astype(np.complex64) * window
        values = scipy.fft.ifft(folded, axis=0, overwrite_x=True)[lead : lead + self._columns]
        return Transform(values, frequency_hz, resolution_s)

    @property
    def _stride(self) -> int:
        """The number of samples between columns."""
        return max(1, round(self.fs_hz / self.settings.columns_per_s))

    @property
    def _columns(self) -> int:
        """The number of columns. The last lies on the last sample or just past it."""
        return math.ceil((len(self.samples) - 1) / self._stride) + 1

    @cached_property
    def _extended(self) -> Floats:
        """The samples with a forecast on either side, unless zero padding is asked for."""
        if self.settings.padding == "zero":
            return self.samples
        length = round(_FORECAST_RESOLUTIONS * self.settings.resolution_s * self.fs_hz)
        order = min(round(_PREDICTOR_S * self.fs_hz), len(self.samples) // 3)
        return extend(self.samples, length, order)

    def _padded(self, lead: int, length: int) -> Floats:
        """`length` samples, of which `lead` come before the signal's first."""
        forecast = (len(self._extended) - len(self.samples)) // 2
        known = self._extended[max(0, forecast - lead) :]
        first = max(0, lead - forecast)
        padded = np.zeros(length)
        padded[first : first + len(known)] = known[: length - first]
        return padded
