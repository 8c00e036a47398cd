"""Tests of whether an oscillation in the face comes from something other than the pulse.

The oscillation is the part of a waveform that follows its ridge, the best path through the
spectrogram. Each test gives a score from 0 to 1, and fails above 0.5. The thresholds were set on
the codec sweep and on the simulated disturbances of the tests, unless a comment names other data.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rppg.arrays import Floats, Ints, divide
from rppg.dsp.filters import moving_mean, smoothed, standardise
from rppg.methods.fused.ridge import BANDWIDTH, WINDOW_S, Ridge, spectrogram
from rppg.methods.fused.signals import (
    Nuisance,
    Passband,
    pooled,
    principal_components,
    unclipped_patches,
)
from rppg.methods.shared.weighting import absorption, inverse_variance_weights
from rppg.traces import CODING, MOTION, Clip
from schemas.analysis import Doubt

# In the order of reporting: a known source also explains a wrong colour or a steady phase.
CAUSES: tuple[Doubt, ...] = ("codec", "motion", "light", "too_steady", "unlike_blood", "weak_pulse")

# Motion and light: the share of a regressor's power that lies at the ridge's rate. Codec: the share
# of the oscillation's power that lies in the sidebands of a cycle of frames.
_SHARED_POWER = 0.55
# Light: the oscillation's amplitude on hair and clothing over its amplitude on the face.
_SHARED_AMPLITUDE = 0.42
# Codec: the phase-locking value between the oscillation and a cycle of frames.
_PHASE_LOCKING = 0.7
# Codec: the amplitude of the frames' sawtooth over the oscillation's.
_SAWTOOTH = 0.67
# Codec: the slope of the mirror image over the oscillation's own. Holding each picture makes it 1.
_MIRROR_SLOPE = 0.9
# The SD of the phase about that of one sine wave, over 20 s. Real hearts showed 0.19 and more.
_MIN_PHASE_SD_RAD = 0.09
# The share of the oscillation that has the same sign in all regions.
_MIN_AGREEMENT = 0.55
# The oscillation's RMS over the level. The tuning people have 2.2e-4 and more.
_MIN_AMPLITUDE = 1.6e-4
# The least RMS where larger motion or light was regressed out. In compressed video of nodding or
# flickering photographs, the remainder of the disturbance reached 2.9e-4.
_MIN_DISTURBED_AMPLITUDE = 3.2e-4
# How much less the weaker channels show than the strongest. Real faces have 0.4 to 0.7.
_MIN_CONTRAST = 0.15
# The least and the most that blood shows in the weaker channels, relative to the strongest.
_BLOOD_COLOUR = {"rgb": ((0.25, 0.5), (0.65, 0.85)), "two-band": ((0.4,), (0.8,))}


def _above(value: Floats | float, threshold: float) -> Floats:
    """A smooth step from 0 to 1, which is 0.5 where the value equals the threshold."""
    ratio = np.clip(np.divide(value, threshold), 0, 100) ** 8
    return np.asarray(ratio / (1 + ratio))


class Signature(NamedTuple):
    """How an oscillation of unit variance shows in the face."""

    # In the strongest channel, averaged over the regions.
    amplitude: float
    # The share of that amplitude that has the same sign in all regions.
    agreement: float
    # Each channel's amplitude over the strongest channel's.
    colour: Floats

    @classmethod
    def of(cls, amplitudes: Floats, region_weights: Floats, strongest: int) -> Self:
        """From the oscillation's (region, channel) amplitudes."""
        amplitude = float(region_weights @ amplitudes[:, strongest])
        agreement = divide(abs(amplitude), region_weights @ np.abs(amplitudes[:, strongest]))
        return cls(amplitude, float(agreement), divide(region_weights @ amplitudes, amplitude))


class Verdict(NamedTuple):
    """The result of all tests on one oscillation."""

    # (cause, sample), in the order of `CAUSES`.
    scores: Floats
    # For each suspected source, the (time, regressor) signals that would remove it.
    regressors: dict[Doubt, Floats]


class ArtefactTests:
    """The tests for one clip. `face` is its pooled signal, before anything was regressed out."""

    def __init__(self, clip: Clip, face: Floats, passband: Passband) -> None:
        self._clip, self._face, self._passband = clip, face, passband
        self._cycles = tuple(_FrameCycle.all_in(clip, passband))
        self._controls = _control_signals(clip, passband)

    def run(
        self, ridge: Ridge, signature: Signature, nuisance: Nuisance, removed: Floats, left: Floats
    ) -> Verdict:
        """Test a ridge. `removed` is the part of the face that `nuisance` fits, `left` the rest."""
        clip, amplitude, present = self._clip, abs(signature.amplitude), ridge.presence
        scores: dict[Doubt, Floats] = {cause: np.zeros(len(clip)) for cause in CAUSES}
        regressors: dict[Doubt, Floats] = {}

        def add(cause: Doubt, score: Floats | float) -> None:
            scores[cause] = np.maximum(scores[cause], score)

        removed_rms = np.minimum(_local_rms(removed, clip.fs_hz), removed.std())
        components = {
            c: principal_components(columns) for c, columns in nuisance.regressors.items()
        }
        for cause, (courses, weights) in components.items():
            add(cause, _shared_rate(courses, weights, ridge))

        suspects = []
        for cycle in self._cycles:
            score, columns = cycle.test(ridge, amplitude, self._face)
            add("codec", present * score)
            suspects += columns
        if suspects:
            regressors["codec"] = np.hstack(suspects)

        if self._controls is not None:
            add("light", present * _shared_with_controls(self._controls, ridge, signature))
            light = pooled(self._controls)
            if np.mean(standardise(light) * standardise(left)) > 0.5:
                regressors["light"] = light[:, None]

        # A paced heart is as steady as a lamp, and only its colour tells them apart.
        if not _has_blood_colour(signature, clip):
            steady, count = _steadiness(ridge)
            add("too_steady", present * steady)
            if steady > 0.5 and not regressors:
                regressors["too_steady"] = _harmonics(count, self._passband)

        is_undisturbed = bool(np.median(removed_rms) < amplitude)
        add("unlike_blood", present * (1 - _likeness_to_blood(signature, clip, is_undisturbed)))
        # The probability that an oscillation is present and is no artefact.
        pulse_chance = (present - np.max(list(scores.values()), axis=0)).clip(0)
        least = _MIN_AMPLITUDE if is_undisturbed else _MIN_DISTURBED_AMPLITUDE
        add("weak_pulse", 1 - pulse_chance * _above(amplitude, least))
        if components:
            # Without a pulse, name the largest disturbance if it exceeds what its removal left.
            largest = max(components, key=lambda c: np.sum((removed @ components[c][0]) ** 2))
            dominates = _above(divide(removed_rms, _local_rms(left, clip.fs_hz)), 1.5)
            add(largest, (1 - pulse_chance) * dominates)
        return Verdict(np.array(list(scores.values())), regressors)


def _local_rms(signal: Floats, fs_hz: float) -> Floats:
    return np.asarray(np.sqrt(np.abs(moving_mean(signal**2, round(WINDOW_S / 2 * fs_hz)))))


def _harmonics(count: Floats, passband: Passband) -> Floats:
    """(time, regressor): sines and cosines of a count of cycles, at every harmonic in the band."""
    rate_bpm = 60 * passband.fs_hz * (count[-1] - count[0]) / len(count)
    orders = np.arange(1, 2 + passband.band.high_bpm // max(rate_bpm, 1))
    waves = np.exp(2j * np.pi * count[:, None] * orders)
    return passband.apply(np.hstack([waves.real, waves.imag]))


def _shared_rate(courses: Floats, weights: Floats, ridge: Ridge) -> Floats:
    """At each sample, whether any of the (time, component) courses has the ridge's rate."""
    score = np.zeros(len(ridge.path))
    for course, weight in zip(courses.T, weights, strict=True):
        spectra = spectrogram(course, ridge.passband)[1]
        share = spectra.share_near(ridge.grid_bpm[ridge.path], 60 / WINDOW_S)
        score = np.maximum(score, weight * _above(share, _SHARED_POWER))
    return ridge.per_sample(score)


def _control_signals(clip: Clip, passband: Passband) -> Floats | None:
    """(time, patch) signals of hair and clothing. One patch may be skin, so two are needed."""
    if clip.controls is None:
        return None
    signals = passband.apply(absorption(clip.controls[..., clip.strongest_channel]))
    signals = signals[:, signals.std(axis=0) > 0] * clip.valid[:, None]
    return signals if signals.shape[1] >= 2 else None


def _shared_with_controls(controls: Floats, ridge: Ridge, signature: Signature) -> float:
    """Whether hair and clothing show the oscillation too, and by more than two standard errors."""
    samples, band = len(controls), ridge.passband.band
    shares = divide(ridge.oscillation.real @ controls / samples, signature.amplitude)
    independent = (band.high_hz - band.low_hz) * samples / ridge.passband.fs_hz
    precision = divide(independent * signature.amplitude**2, controls.var(axis=0))
    # The weighted median leaves out the highest share, whose patch may be skin.
    order = np.argsort(shares)[:-1]
    cumulative = np.cumsum(precision[order])
    median = shares[order[np.searchsorted(cumulative, cumulative[-1] / 2)]]
    z_score = divide(shares @ precision, np.sqrt(precision.sum()))
    return float(np.minimum(_above(median, _SHARED_AMPLITUDE), _above(z_score, 2)))


def _steadiness(ridge: Ridge) -> tuple[float, Floats]:
    """Whether the oscillation is steadier than a heart, and the count of the nearest sine wave.

    Additive noise varies phase and relative amplitude equally. So the variance of the phase, less
    that of the amplitude, belongs to the source. One standard error is added to that difference, so
    that a clip that is too short or too noisy to tell passes the test.
    """
    fs_hz, analytic = ridge.passband.fs_hz, ridge.analytic(ridge.waveform)
    samples, phase_rad = np.arange(len(analytic)), np.unwrap(np.angle(analytic))
    edge = min(round(1.5 * fs_hz), len(samples) // 4)  # The filter distorts the ends.
    inner = slice(edge, -edge)
    line_rad = np.polyval(np.polyfit(samples[inner], phase_rad[inner], 1), samples)
    envelope, duration_s = np.abs(analytic[inner]), len(samples) / fs_hz
    noise_rad2 = divide(envelope.var(), envelope.mean() ** 2)
    independent = BANDWIDTH * ridge.rate_bpm.mean() / 60 * duration_s
    own_rad2 = max((phase_rad - line_rad)[inner].var() - noise_rad2, 0)
    upper_rad = np.sqrt(own_rad2 + noise_rad2 / np.sqrt(independent))
    # A heart's phase is the integral of a varying rate, so it deviates less in a shorter time.
    limit_rad = _MIN_PHASE_SD_RAD * min(duration_s / (2 * WINDOW_S), 1) ** 1.5
    return float(1 - _above(upper_rad, limit_rad)), line_rad / (2 * np.pi)


def _has_blood_colour(signature: Signature, clip: Clip) -> bool:
    """Whether the colour lies in a range that hardly anything but blood has."""
    if clip.modality == "mono":
        return False
    least, most = _BLOOD_COLOUR[clip.modality]
    weaker = np.delete(signature.colour, clip.strongest_channel)
    if clip.modality == "two-band":
        weaker = np.minimum(weaker, divide(1.0, weaker))
    return bool(((weaker >= least) & (weaker <= most)).all())


def _likeness_to_blood(signature: Signature, clip: Clip, is_undisturbed: bool) -> float:
    """Whether the oscillation has one sign across the face, and a colour that light has not."""
    likeness = float(_above(signature.agreement, _MIN_AGREEMENT))
    if clip.modality == "mono":
        return likeness
    contrast = 1 - np.delete(signature.colour, clip.strongest_channel).mean()
    if clip.modality == "two-band":  # Either band may be the stronger.
        contrast = abs(contrast)
    elif is_undisturbed and clip.motion is not None and unclipped_patches(clip).any():
        # A codec may keep only the pulse's luma, which on skin is relatively weakest in red. Glints
        # have that colour too, so it passes only where motion and light would have been seen.
        contrast = max(contrast, 1 - signature.colour[0])
    return min(likeness, float(_above(contrast, _MIN_CONTRAST)))


@dataclass(frozen=True)
class _FrameCycle:
    """A kind of frame that the encoder writes periodically.

    The picture drifts between such frames and then jumps back, which makes a sawtooth. And if the
    encoder refreshes the face at rate f, a pulse at p aliases to f - p, and a slow movement at m
    makes sidebands at f - m and f + m.
    """

    # At each sample, the number of such frames that have passed, with fractions.
    count: Floats
    rate_bpm: float
    # The jump in absorption at such a frame, as the root mean square over the regions.
    jump: float
    # (time, regressor): the cycle, modulated by the speed of each slow change of the face.
    sidebands: Floats

    @classmethod
    def all_in(cls, clip: Clip, passband: Passband) -> Iterator[Self]:
        """The cycles of key frames, of frames other than B-frames, and of large frames."""
        if clip.coding is None:
            return
        is_key, is_b, size = (clip.coding[:, CODING.index(name)] for name in CODING)
        # VP9's reference frames show only in their size.
        is_large = 1.0 * (size > 2.5 * np.median(size))
        known: list[Ints] = []
        for marks in (is_key, 1 - is_b, is_large):
            # Resampling may share one frame's mark between two samples.
            rises = np.diff(marks) > 1e-6
            frames = 1 + np.flatnonzero(rises[:-1] & ~rises[1:] & (marks[1:-1] > 0.3))
            # With fewer than five frames, phase locking cannot be told from chance.
            if len(frames) < 5 or any(np.array_equal(frames, other) for other in known):
                continue
            known.append(frames)
            spacing = float(np.median(np.diff(frames)))
            # A faster cycle aliases no plausible pulse into the band.
            if (rate_bpm := 60 * clip.fs_hz / spacing) <= 1.6 * passband.band.high_bpm:
                samples = np.arange(len(clip))
                beyond = (samples - samples.clip(frames[0], frames[-1])) / spacing
                count = np.interp(samples, frames, np.arange(len(frames))) + beyond
                levels = absorption(clip.green_or_mono[:, clip.seen.any(axis=0)])
                waves = np.exp(2j * np.pi * count)[:, None] * _slow_speeds(clip, levels, passband)
                sidebands = passband.apply(np.hstack([waves.real, waves.imag]))
                yield cls(count, rate_bpm, _jump(levels, frames), sidebands)

    def test(self, ridge: Ridge, amplitude: float, face: Floats) -> tuple[Floats, list[Floats]]:
        """The score at each sample, and the (time, regressor) signals that remove a suspect."""
        sideband, alias = self._sideband(ridge), self._alias(ridge, face)
        sawtooth = self._sawtooth(ridge, amplitude)
        score = np.maximum(sawtooth, max(sideband, alias))
        if sideband > 0.5:
            return score, [self.sidebands]
        if alias > 0.5:
            return score, [np.column_stack([ridge.oscillation.real, ridge.oscillation.imag])]
        return score, [_harmonics(self.count, ridge.passband)] if sawtooth.mean() > 0.5 else []

    def _sawtooth(self, ridge: Ridge, amplitude: float) -> Floats:
        """At each sample, whether the sawtooth could make an oscillation of this amplitude."""
        harmonic = np.maximum(np.rint(ridge.rate_bpm / self.rate_bpm), 1)
        relative = float(divide(self.jump / (np.pi * float(np.median(harmonic))), amplitude))
        span, locking = round(2 * WINDOW_S * ridge.passband.fs_hz), np.zeros(len(harmonic))
        for order in np.unique(harmonic):
            shifted = ridge.oscillation * np.exp(-2j * np.pi * order * self.count)
            mean = moving_mean(np.column_stack([shifted.real, shifted.imag, abs(shifted)]), span).T
            locking = np.where(harmonic == order, divide(np.hypot(*mean[:2]), mean[2]), locking)
        return np.minimum(_above(relative, _SAWTOOTH), _above(locking, _PHASE_LOCKING))

    def _sideband(self, ridge: Ridge) -> float:
        """Whether the sidebands explain most of the oscillation."""
        fitted = self.sidebands @ np.linalg.lstsq(self.sidebands, ridge.oscillation.real, 1e-6)[0]
        return float(_above(fitted.var(), _SHARED_POWER))

    def _alias(self, ridge: Ridge, face: Floats) -> float:
        """Whether the oscillation is the alias of a stronger one in the `face`."""
        band, phase_rad = ridge.passband.band, np.unwrap(np.angle(ridge.oscillation))
        rate_bpm = max(60 * ridge.passband.fs_hz * np.median(np.diff(phase_rad)) / (2 * np.pi), 1)
        face, wave = ridge.passband.untilt(face), np.exp(1j * phase_rad)
        slopes = [0.0]
        for harmonic in (1, 2):
            mirror_bpm = harmonic * self.rate_bpm - rate_bpm
            # At the oscillation's own rate or a harmonic of it, a mirror image proves nothing.
            is_apart = abs(mirror_bpm - rate_bpm * round(mirror_bpm / rate_bpm)) > 2.5
            if is_apart and band.low_bpm < mirror_bpm < band.high_bpm:
                mirror = np.exp(2j * np.pi * harmonic * self.count) * wave.conj()
                slopes.append(abs(face @ mirror) * mirror_bpm)
        return float(_above(divide(max(slopes), abs(face @ wave) * rate_bpm), _MIRROR_SLOPE))


def _slow_speeds(clip: Clip, levels: Floats, passband: Passband) -> Floats:
    """(time, signal): the slopes of the face's pooled `levels` and position, below the band."""
    position = [] if clip.motion is None else [clip.motion[:, MOTION.index(n)] for n in "xy"]
    # A Gaussian with this SD halves the amplitude at the band's lower edge.
    sd_samples = 0.19 * clip.fs_hz / passband.band.low_hz
    slow = smoothed(np.column_stack([pooled(levels), *position]), sd_samples)
    return np.asarray(np.gradient(slow, axis=0))


def _jump(levels: Floats, frames: Ints) -> float:
    """The mean step of (time, region) levels at these frames, as the RMS over the regions."""
    steps = np.diff(levels, axis=0)
    # B-frames spread a jump over the five steps around a frame. The pulse changes little from step
    # to step, so a running median removes it.
    around = steps.take(frames + np.arange(-5, 4)[:, None], axis=0, mode="clip")
    median = np.median(np.lib.stride_tricks.sliding_window_view(around, 5, axis=0), axis=-1)
    jumps = (around[2:-2] - median).mean(axis=1)
    return float(np.sqrt(jumps**2 @ inverse_variance_weights(steps)).max())
