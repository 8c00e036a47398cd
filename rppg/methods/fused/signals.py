"""From region levels to band-passed signals, and the regressors for head motion and lighting."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from rppg.arrays import Bools, Floats, divide
from rppg.dsp.filters import MAX_SHARE_OF_FS
from rppg.methods.shared.weighting import absorption, burst_gain, inverse_variance_weights
from rppg.traces import GEOMETRY, MOTION, Clip
from schemas.analysis import Band, Doubt

# The filter's edges, as multiples of the band's. Low rates show a disturbance's colour, and high
# rates hold the harmonics. On the tuning people, a lower edge of 0.85 or 1 does worse.
_FILTER_EDGES = (0.65, 1.8)
# More regions are merged, since the regression's cost grows with the cube of their number.
_MAX_REGIONS = 120
# A region is covered by a mask if the log of its red over green or blue differs this much from the
# forehead's, or if it changes by less than this share of the forehead's change. Set on drawn masks.
_MASK_COLOUR, _MASK_CHANGE = 0.25, 0.3
# The heartbeat itself shakes the head and tints the surroundings. Only larger signals are regressed
# out: motion in face widths, and light as a share of the face's signal. Set on `ubfc-traces`.
_MIN_MOTION, _MIN_LIGHT = 0.002, 0.125


@dataclass(frozen=True)
class Passband:
    """The zero-phase filter that is applied to every signal."""

    fs_hz: float
    searched: Band
    # Amplitudes are multiplied by this power of the rate, which makes the noise more nearly white.
    tilt: float

    @property
    def band(self) -> Band:
        """The searched band, widened to the default band's width so that noise can be measured."""
        default, searched = Band(), self.searched
        width_bpm = default.high_bpm - default.low_bpm
        low_bpm = min(searched.low_bpm, max(default.low_bpm, searched.high_bpm - width_bpm))
        high_bpm = min(low_bpm + width_bpm, 60 * MAX_SHARE_OF_FS * self.fs_hz)
        return Band(low_bpm=low_bpm, high_bpm=max(searched.high_bpm, high_bpm))

    def gain(self, rate_bpm: Floats) -> Floats:
        """The filter's gain in amplitude."""
        band = self.band
        low_bpm, high_bpm = np.multiply(_FILTER_EDGES, (band.low_bpm, band.high_bpm))
        passed = rate_bpm**6 / (rate_bpm**6 + low_bpm**6) / (1 + (rate_bpm / high_bpm) ** 6)
        return np.asarray(passed * self._tilt_at(rate_bpm))

    def apply(self, signal: Floats) -> Floats:
        """Filter along the first axis."""
        return _filter(signal, self.gain(self._rates_bpm(signal)))

    def untilt(self, signal: Floats) -> Floats:
        """Undo the tilt within the band, which restores the shape of a beat."""
        rate_bpm = np.maximum(self._rates_bpm(signal), self.band.low_bpm)
        return _filter(signal, 1 / self._tilt_at(rate_bpm))

    def _tilt_at(self, rate_bpm: Floats) -> Floats:
        # The gain is 1 at 90 bpm, so a typical pulse keeps its amplitude.
        return np.asarray((rate_bpm / 90) ** self.tilt)

    def _rates_bpm(self, signal: Floats) -> Floats:
        return np.linspace(0, 30 * self.fs_hz, len(signal), endpoint=False)


def _filter(signal: Floats, gain: Floats) -> Floats:
    # The cosine transform mirrors the signal, so the ends cause no step.
    filtered: Floats = scipy.fft.idct(scipy.fft.dct(signal.T) * gain.astype(signal.dtype)).T
    return filtered


def without_mask(clip: Clip) -> Clip:
    """The clip, with the regions that a face mask covers marked as unseen.

    Cloth has less noise than skin, so it would get most of the weight. The upper third of the face
    is taken to be bare.
    """
    in_view = clip.seen.any(axis=0)
    change = np.diff(absorption(clip.green_or_mono), axis=0).std(axis=0)
    forehead = in_view & (change > 0) & (clip.geometry[:, GEOMETRY.index("y")] < 0.35)
    if forehead.sum() < 4:
        return clip
    covered = change < _MASK_CHANGE * np.quantile(change[forehead], 0.25)
    if clip.modality == "rgb" and (levels := clip.values.mean(axis=0)).min() > 0:
        tint = np.log(levels[:, :1] / levels[:, 1:])
        covered |= np.abs(tint - np.median(tint[forehead], axis=0)).max(axis=1) > _MASK_COLOUR
    # A mask covers much of the face. A few odd regions, such as eyebrows, are left to the weights.
    if not 0.25 <= covered[in_view].mean() < 1:
        return clip
    return replace(clip, seen=clip.seen & ~covered)


def face_signals(clip: Clip, passband: Passband) -> Floats:
    """(time, region, channel): the filtered absorption of each region, zero while it is unseen."""
    seen = clip.seen.any(axis=0)
    signals = absorption(clip.values[:, seen]).astype(np.float32)
    visible = clip.seen[:, seen, None].astype(np.float64)
    if signals.shape[1] > _MAX_REGIONS:
        firsts = np.arange(0, signals.shape[1], -(-signals.shape[1] // _MAX_REGIONS))
        counts = np.diff(firsts, append=signals.shape[1])[:, None]
        signals, visible = (np.add.reduceat(x, firsts, axis=1) / counts for x in (signals, visible))
    return np.multiply(passband.apply(signals), visible, order="C")


def pooled(signals: Floats) -> Floats:
    """The inverse-variance mean of (time, region) signals."""
    return np.asarray(signals @ inverse_variance_weights(signals))


def unclipped_patches(clip: Clip) -> Bools:
    """For each background patch, whether its level leaves room to show a change of light."""
    if clip.background is None:
        return np.zeros(0, bool)
    levels = clip.background[..., clip.strongest_channel].mean(axis=0)
    return np.asarray((levels > 10) & (levels < 250))


@dataclass(frozen=True)
class Nuisance:
    """Signals that are not the pulse, to be regressed out of the face's signals."""

    # For each cause, (time, regressor), in multiples of the smallest size that is regressed out.
    regressors: dict[Doubt, Floats]
    fs_hz: float

    @classmethod
    def of(cls, clip: Clip, face: Floats, passband: Passband) -> Self:
        """The head's motion and the background's light. `face` is the face's pooled signal."""
        found: dict[Doubt, Floats] = {}
        if clip.motion is not None:
            # Yaw and pitch are too noisy to tell a nod from a heartbeat.
            moves = [MOTION.index(name) for name in ("x", "y", "log_scale", "roll_rad")]
            found["motion"] = passband.apply(clip.motion[:, moves]) / _MIN_MOTION
        if clip.background is not None:
            patches = passband.apply(absorption(clip.background))
            # Clipped or frozen patches show nothing. Of the others, the median ignores the few that
            # show skin or a passer-by.
            sizes = patches.std(axis=0).mean(axis=1)
            light = np.median(patches[:, sizes >= 0.1 * np.percentile(sizes, 75)], axis=1)
            found["light"] = divide(light, _MIN_LIGHT * face.std() * np.sqrt(light.shape[1]))
        return cls({cause: x * clip.valid[:, None] for cause, x in found.items()}, clip.fs_hz)

    def including(self, regressors: dict[Doubt, Floats]) -> Self:
        """With more regressors, which are regressed out whatever their size."""
        merged = dict(self.regressors)
        for cause, columns in regressors.items():
            added = divide(columns, _MIN_LIGHT * columns.std(axis=0))
            merged[cause] = np.hstack([merged[cause], added]) if cause in merged else added
        return replace(self, regressors=merged)

    def part_of(self, signals: Floats) -> Floats:
        """The least-squares fit of the regressors to (time, ...) signals."""
        regressors = np.hstack([np.empty((len(signals), 0)), *self.regressors.values()])
        # The slopes allow for a delay of about a twentieth of a second.
        slopes = np.gradient(regressors, axis=0) * self.fs_hz / 20
        courses, shrinkage = principal_components(np.hstack([regressors, slopes]))
        if not len(shrinkage):
            return np.zeros_like(signals)
        columns = signals.reshape(len(signals), -1)
        # A burst that no regressor explains must not determine the coefficients.
        gain = burst_gain(columns - courses @ (courses.T @ columns), self.fs_hz)
        weighted = courses.T * gain**2
        coefficients = np.linalg.solve(weighted @ courses, weighted @ columns)
        return np.reshape(courses * shrinkage @ coefficients, signals.shape)


def principal_components(regressors: Floats) -> tuple[Floats, Floats]:
    """Orthonormal (time, component) courses, and for each a weight that is 0.5 at an RMS of 1.

    Components below half that size are dropped: each would cost a degree of freedom for nothing.
    """
    courses, norms, _ = np.linalg.svd(regressors, full_matrices=False)
    size = norms / np.sqrt(len(regressors))
    return courses[:, size > 0.5], (size**4 / (1 + size**4))[size > 0.5]
