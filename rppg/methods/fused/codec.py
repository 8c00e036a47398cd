"""Rhythms that the encoder makes.

A picture drifts from each key frame to the next, and then jumps back. That sawtooth repeats like
a pulse, but unlike one it keeps exact time with the frames, and its size follows from its jump.
And a face that is brought up to date only now and then mirrors its pulse about half that pace.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from rppg.arrays import Floats, Ints, divide
from rppg.dsp.filters import moving_mean
from rppg.methods.fused.following import Ridge
from rppg.methods.fused.signals import Passband
from rppg.methods.shared.weighting import absorption, inverse_variance_weights
from rppg.traces import CODING, Clip

# With fewer, what is locked to them cannot be told from what is not.
_MIN_TICKS = 5
# Resampling may share a frame between two samples.
_LEAST_TICK = 0.3
# VP9's reference frames show only in being this much larger than the usual frame.
_LARGE_FRAME = 2.5
# B-frames spread a jump over these frames around its tick.
_AROUND_TICK = np.arange(-3, 2)
_LOCK_S = 20.0
# Times the highest rate: a faster clock mirrors no pulse into the band.
_MIRRORING = 1.6
# Each verdict changes gradually between the two values: the phase-locking value, and the share of
# the rhythm's size that the jumps account for. Filmed photographs gave 0.8 and 1.0 or more.
_LOCKED, _ACCOUNTED = (0.6, 0.8), (0.45, 0.9)
# Movement modulates the sawtooth, so a much smaller rhythm may be its sideband at any rate.
_LEFTOVER = ((1.2, 2.5), (0, 0.7))
# The slope of a rhythm's mirror image over its own. Holding each picture makes them equal.
_MIRRORED = (0.75, 1.15)
_APART_BPM = 2.5


@dataclass(frozen=True)
class CodecClock:
    """One kind of frame that comes again and again."""

    # Per sample: how many of them have passed.
    ticks: Floats
    rate_bpm: float
    # Of the face's absorption, as the root mean square of its regions.
    jump: float

    @classmethod
    def all_of(cls, clip: Clip, passband: Passband) -> Iterator[Self]:
        if clip.coding is None:
            return
        key, is_b, size = (clip.coding[:, CODING.index(name)] for name in CODING)
        steps = np.diff(absorption(clip.green_or_mono[:, clip.seen.any(axis=0)]), axis=0)
        # The pulse changes little from one frame to the next.
        steps -= scipy.ndimage.median_filter(steps, (5, 1))
        weights = inverse_variance_weights(steps)
        known: list[Ints] = []
        for marks in (key, 1 - is_b, 1.0 * (size > _LARGE_FRAME * np.median(size))):
            ticks = scipy.signal.find_peaks(marks, _LEAST_TICK, prominence=_LEAST_TICK)[0]
            if len(ticks) < _MIN_TICKS or any(np.array_equal(ticks, other) for other in known):
                continue
            known.append(ticks)
            rate_bpm = 60 * clip.fs_hz / float(np.median(np.diff(ticks)))
            if rate_bpm <= _MIRRORING * passband.band.high_bpm:
                jumps = steps.take(ticks + _AROUND_TICK[:, None], axis=0, mode="clip").mean(axis=1)
                yield cls(_passed(ticks, len(clip)), rate_bpm, np.sqrt(jumps**2 @ weights).max())

    def made(self, ridge: Ridge, size: float) -> Floats:
        """Per sample, from 0 to 1: whether a rhythm of this size is the sawtooth or its echo."""
        sawtooth = float(
            divide(self.jump / (np.pi * float(np.median(self._harmonic(ridge)))), size)
        )
        leftover = np.full(len(self.ticks), np.interp(sawtooth, *_LEFTOVER))
        if accounted := np.interp(sawtooth, _ACCOUNTED, (0, 1)):
            return np.maximum(leftover, accounted * self._lock(ridge))
        return leftover

    def _lock(self, ridge: Ridge) -> Floats:
        rhythm, harmonic = ridge.oscillation, self._harmonic(ridge)
        span, lock = round(_LOCK_S * ridge.fs_hz), np.zeros(len(rhythm))
        for own in np.unique(harmonic):
            against = rhythm * np.exp(-2j * np.pi * own * self.ticks)
            mean = moving_mean(np.column_stack([against.real, against.imag, abs(rhythm)]), span).T
            lock = np.where(harmonic == own, divide(np.hypot(*mean[:2]), mean[2]), lock)
        return np.interp(lock, _LOCKED, (0, 1))

    def aliases(self, ridge: Ridge, face: Floats, passband: Passband) -> float:
        """From 0 to 1: whether the rhythm is the mirror image of a stronger one in the `face`."""
        face, rate_bpm = passband.untilt(face), float(np.median(ridge.rate_bpm))
        turn = np.exp(1j * np.angle(ridge.oscillation))
        own, slopes = abs(face @ turn) * rate_bpm, [0.0]
        for harmonic in (1, 2):
            mirror_bpm = harmonic * self.rate_bpm - rate_bpm
            in_band = passband.band.low_bpm < mirror_bpm < passband.band.high_bpm
            # On the rhythm itself or on a harmonic of it, a mirror image proves nothing.
            if in_band and abs(mirror_bpm - rate_bpm * round(mirror_bpm / rate_bpm)) > _APART_BPM:
                mirror = np.exp(2j * np.pi * harmonic * self.ticks) * turn.conj()
                slopes.append(abs(face @ mirror) * mirror_bpm)
        return float(np.interp(divide(max(slopes), own), _MIRRORED, (0, 1)))

    def regressors(self, passband: Passband) -> Floats:
        """(time, regressor): every harmonic that falls in the band."""
        harmonics = np.arange(1, 2 + passband.band.high_bpm // self.rate_bpm)
        turns = np.exp(2j * np.pi * self.ticks[:, None] * harmonics)
        return passband.apply(np.hstack([turns.real, turns.imag]))

    def _harmonic(self, ridge: Ridge) -> Floats:
        return np.asarray(np.maximum(np.rint(ridge.rate_bpm / self.rate_bpm), 1))


def _passed(ticks: Ints, samples: int) -> Floats:
    """Beyond the first tick and the last, they go on at their usual pace."""
    step, every = np.median(np.diff(ticks)), np.arange(samples)
    beyond = every - every.clip(ticks[0], ticks[-1])
    return np.asarray(np.interp(every, ticks, np.arange(len(ticks))) + beyond / step)
