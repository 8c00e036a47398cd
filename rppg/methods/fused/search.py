"""Finding the pulse in one span of a recording: weights for colours and regions, and the choice.

Two first waveforms are tried. A minimum-variance projection of the colours cancels changes of light
and shading. The strongest channel alone keeps a pulse whose colour a codec has removed. A ridge is
a waveform's best path through its spectrogram, and gives the approximate rate.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from pydantic import Field

from rppg.arrays import Floats, divide
from rppg.dsp.filters import smoothed
from rppg.methods.fused.artefacts import ArtefactTests, Signature, Verdict
from rppg.methods.fused.ridge import Ridge
from rppg.methods.fused.signals import Nuisance, Passband, face_signals, pooled, without_mask
from rppg.methods.shared.weighting import burst_gain, floored_variance, inverse_variance_weights
from rppg.traces import Clip
from schemas.model import Model

# The pulse's amplitude in red, green and blue: the median of the tuning people. Of two infrared
# bands, the weaker is given the value of blue.
_PULSE_COLOUR = (0.38, 1.0, 0.58)
# The SD of the window for the colour covariance. The tuning people do about as well at 0.7 or 2 s.
_COVARIANCE_SD_S = 1.0
# The share of the pulse's power that is added to the covariance's diagonal. Without it, the
# projection cancels part of a clean pulse, and simulated intervals are three times as noisy.
# At 0.2, fewer windows of real video are reliable.
_DIAGONAL_LOADING = 0.12
# Of the cross-validation. Each fold's weights are learned on seven eighths of the span.
_FOLDS = 8
# A candidate whose mean plausibility exceeds this ends the search.
_CONVINCING = 0.8
# A heart's slow variation, in the LF band up to 0.15 Hz, makes sidebands this far from its rate.
_SIDEBAND_BPM = 9.0


class FusedOptions(Model):
    """The defaults were chosen on real data. No recording should need others."""

    # Amplitudes are multiplied by this power of the rate. Sensor noise is white at 0, and the drift
    # of light and pose at 1.
    tilt: float = Field(default=0.5, ge=0, le=2)
    # Region weights are shrunk as if this many seconds had shown that no region adds anything.
    shrinkage_s: float = Field(default=30.0, gt=0)
    # The score that the ridge loses for each bpm of change.
    change_penalty: float = Field(default=0.6, ge=0)


@dataclass(frozen=True)
class Candidate:
    """An oscillation that may be the pulse."""

    ridge: Ridge
    verdict: Verdict

    @property
    def plausibility(self) -> Floats:
        """At each sample, 1 less the highest score of any artefact test."""
        return np.asarray(1 - self.verdict.scores.max(axis=0))

    @property
    def score(self) -> float:
        """The ridge's strength, weighted by plausibility. Among artefacts, strength decides."""
        return float(np.mean(self.ridge.strength * (self.plausibility**2 + 0.1)))

    def supersedes(self, earlier: "Candidate") -> bool:
        """Whether this oscillation is certain, scores higher, and is not part of the earlier one.

        Regressing out a sine wave leaves the harmonics and the sidebands of a very steady heart.
        """
        rate_bpm, earlier_bpm = self.ridge.rate_bpm, earlier.ridge.rate_bpm
        multiple = round(np.median(rate_bpm / earlier_bpm))
        # A harmonic keeps its phase relative to the fundamental.
        relative = self.ridge.oscillation * earlier.ridge.oscillation.conj() ** multiple
        is_harmonic = multiple > 1 and abs(relative.sum()) > np.abs(relative).sum() / 2
        offset_bpm = abs(np.median(rate_bpm - multiple * earlier_bpm))
        is_sideband = "too_steady" in earlier.verdict.regressors and offset_bpm < _SIDEBAND_BPM
        is_present = self.ridge.presence.mean() > _CONVINCING
        return bool(is_present and self.score > earlier.score and not (is_harmonic or is_sideband))


def find_pulse(clip: Clip, passband: Passband, options: FusedOptions) -> Candidate:
    """The best candidate. If it is doubtful, suspected artefacts are regressed out, up to twice."""
    clip = without_mask(clip)
    signals = face_signals(clip, passband)
    face = pooled(signals[..., clip.strongest_channel])
    nuisance, tests = Nuisance.of(clip, face, passband), ArtefactTests(clip, face, passband)
    best = latest = _Search(clip, signals, nuisance, tests, passband, options).best()
    for _ in range(2):
        if best.plausibility.mean() > _CONVINCING or not latest.verdict.regressors:
            break
        nuisance = nuisance.including(latest.verdict.regressors)
        latest = _Search(clip, signals, nuisance, tests, passband, options).best()
        if latest.supersedes(best):
            best = latest
    return best


@dataclass
class _Search:
    """One search in (time, region, channel) `signals`, after regressing out the `nuisance`."""

    clip: Clip
    signals: Floats
    nuisance: Nuisance
    tests: ArtefactTests
    passband: Passband
    options: FusedOptions

    def __post_init__(self) -> None:
        clip, strongest = self.clip, self.clip.strongest_channel
        explained = self.nuisance.part_of(self.signals)
        left = self.signals - explained
        # Weights are learned from signals in which bursts of noise are attenuated.
        self._gain = burst_gain(left, clip.fs_hz)
        self._attenuated = left * self._gain[:, None, None]
        self._region_weights = inverse_variance_weights(self._attenuated[..., strongest])
        self._removed = explained[..., strongest] @ self._region_weights
        self._face = self._region_weights @ left
        self._regression = None
        if left.shape[1] > 1:
            shrinkage = self.options.shrinkage_s * clip.fs_hz
            self._regression = _RidgeRegression(self._attenuated.reshape(len(clip), -1), shrinkage)

    def best(self) -> Candidate:
        """The better of the candidates that start from colour and from the strongest channel."""
        clip = self.clip
        plain = self._follow(self._face[:, clip.strongest_channel])
        if clip.modality == "mono":
            return self._candidate(plain, plain.waveform)
        colour = np.array(_PULSE_COLOUR)
        if clip.modality == "two-band":
            colour = np.where(np.arange(2) == clip.strongest_channel, 1, colour[2])
        noise = _ColourNoise(self._face, clip.fs_hz)
        ridge = self._follow(noise.project(colour))
        # The measured colour is biased towards the noise's, so it is averaged with the usual one.
        amplitudes = noise.amplitudes(ridge.oscillation.real)
        amplitude = amplitudes[clip.strongest_channel]
        colour = (colour + divide(amplitudes, amplitude)) / 2
        waveform = noise.project(colour, _DIAGONAL_LOADING * amplitude**2)
        by_colour = self._candidate(ridge, waveform)
        is_convincing = by_colour.plausibility.mean() > _CONVINCING
        if is_convincing and by_colour.ridge.strength.mean() > 0.9 * plain.strength.mean():
            return by_colour
        by_channel = self._candidate(plain, plain.waveform)
        # In a near tie colour is the better guess, since it cancels changes of light.
        return by_channel if by_channel.score > 1.05 * by_colour.score else by_colour

    def _candidate(self, ridge: Ridge, waveform: Floats) -> Candidate:
        """Fit region weights to the ridge's oscillation, follow the result, and test it."""
        if self._regression is not None:
            target = ridge.oscillation.real * self._gain
            waveform = self._regression.improve(waveform * self._gain, target) / self._gain
        if waveform is not ridge.waveform:
            ridge = self._follow(waveform)
        left = self._face[:, self.clip.strongest_channel]
        verdict = self.tests.run(ridge, self._signature(ridge), self.nuisance, self._removed, left)
        return Candidate(ridge, verdict)

    def _signature(self, ridge: Ridge) -> Signature:
        """The amplitude, sign and colour with which the ridge's oscillation shows in the face."""
        weighted = ridge.oscillation.real * self._gain / np.sum(self._gain**2)
        amplitudes = np.tensordot(weighted, self._attenuated, 1)
        return Signature.of(amplitudes, self._region_weights, self.clip.strongest_channel)

    def _follow(self, waveform: Floats) -> Ridge:
        return Ridge.follow(waveform, self.passband, self.options.change_penalty)


class _ColourNoise:
    """The local covariance C of the face's (time, channel) signal, and estimates that use it."""

    def __init__(self, face: Floats, fs_hz: float) -> None:
        self._face, self._sd_samples = face, _COVARIANCE_SD_S * fs_hz
        # The covariance changes slowly, so it is kept five times a second.
        self._kept = np.arange(0, len(face), max(1, round(fs_hz / 5)))
        covariance = self._local_mean(face[:, :, None] * face[:, None, :])
        # A trace on the diagonal keeps the matrix invertible where a channel is flat.
        power = np.abs(np.trace(covariance, axis1=1, axis2=2))[:, None, None]
        self._identity = np.eye(face.shape[1])
        self._covariance = covariance + (1e-9 * (power + power.mean()) + 1e-40) * self._identity

    def project(self, colour: Floats, loading: float = 0.0) -> Floats:
        """The mix of channels with the least local variance and unit gain for `colour`.

        The weights are w = C^-1 p / (p' C^-1 p), where p is the colour and C has `loading` added to
        its diagonal (Capon, 1969).
        """
        weights = np.linalg.inv(self._covariance + loading * self._identity) @ colour
        weights = divide(weights, (weights @ colour)[:, None])
        samples = np.arange(len(self._face))
        per_sample = np.column_stack([np.interp(samples, self._kept, w) for w in weights.T])
        return np.asarray((per_sample * self._face).sum(axis=1))

    def amplitudes(self, oscillation: Floats) -> Floats:
        """The oscillation's amplitude in each channel, by generalised least squares."""
        precision = np.linalg.inv(self._covariance)
        power = self._local_mean(oscillation**2) + 1e-9
        products = self._local_mean(self._face * oscillation[:, None])
        moments = np.einsum("tab,tb->a", precision, products)
        return np.asarray(np.linalg.solve(np.tensordot(power, precision, 1), moments))

    def _local_mean(self, signal: Floats) -> Floats:
        return np.asarray(smoothed(signal, self._sd_samples)[self._kept])


class _RidgeRegression:
    """Cross-validated ridge regression on (time, signal) columns.

    Each fold of the result uses weights that were learned on the other folds, so noise that happens
    to fit the target cannot pass for a pulse.
    """

    def __init__(self, signals: Floats, shrinkage_samples: float) -> None:
        self._folds = np.array_split(signals, _FOLDS)
        products = [fold.T @ fold for fold in self._folds]
        total = np.diag(shrinkage_samples * floored_variance(signals)) + sum(products)
        self._factors = [
            scipy.linalg.cho_factor((total - product).T, overwrite_a=True, check_finite=False)
            for product in products
        ]

    def improve(self, waveform: Floats, target: Floats) -> Floats:
        """The waveform, plus the combination of columns that brings it nearest to the target."""
        scale = divide(waveform @ target, waveform @ waveform)
        residuals = np.array_split(divide(target, scale) - waveform, _FOLDS)
        moments = np.array([rest @ fold for rest, fold in zip(residuals, self._folds, strict=True)])
        elsewhere = moments.sum(axis=0) - moments
        corrections = [
            fold @ scipy.linalg.cho_solve(factor, moment, check_finite=False)
            for fold, factor, moment in zip(self._folds, self._factors, elsewhere, strict=True)
        ]
        return np.asarray(waveform + np.concatenate(corrections))
