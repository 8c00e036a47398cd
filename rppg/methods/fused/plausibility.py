"""Whether a rhythm in the face has the size, the spread and the colour of blood."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rppg.arrays import Floats, divide
from rppg.methods.shared.weighting import inverse_variance_weights
from rppg.traces import Clip

# A measure's verdict changes gradually between the two values of a pair.

# The share of the rhythm that has the same sign all over the face.
_AGREEMENT = (0.4, 0.7)
# Its relative size. Real faces showed 2.7e-4 and more, in infrared too, and the
# ripples that a codec leaves on a swaying photograph up to 1.9e-4.
_SIZE = (1e-4, 2.5e-4)
# How much weaker the other channels are than the strongest: 0.4 to 0.7 on real faces.
_CONTRAST = (0.08, 0.25)
_TOO_MUCH_CONTRAST = (1.2, 1.8)
# Codecs drop the colour of a faint pulse first. What is left adds the same to every channel, so
# on skin it is relatively weakest in red, unlike a change of light.
_RED_DEFICIT = (0.1, 0.25)
_NO_LONGER_FAINT = (0.0032, 0.0045)
_COLOURLESS_LIKENESS = 0.8
# The weaker channels over the strongest, from least to most, as blood alone has them.
_BLOOD = {"rgb": ((0.25, 0.5), (0.65, 0.85)), "two-band": ((0.4,), (0.8,))}
# Between these levels a background patch can show a change of light.
_UNCLIPPED_LEVELS = (10, 250)


@dataclass(frozen=True)
class Signature:
    """How a rhythm of unit variance shows in the face."""

    clip: Clip
    # In the strongest channel, on average.
    size: float
    agreement: float
    # Each channel's size over that.
    relative: Floats

    @classmethod
    def of(cls, rhythm: Floats, signals: Floats, clip: Clip) -> Self:
        """`signals` is (time, region, channel)."""
        strong = clip.strongest_channel
        weights = inverse_variance_weights(signals[..., strong])
        sizes = np.tensordot(rhythm, signals, 1) / len(rhythm)
        size = float(weights @ sizes[:, strong])
        agreement = float(divide(abs(size), weights @ np.abs(sizes[:, strong])))
        return cls(clip, size, agreement, divide(weights @ sizes, size))

    @property
    def large_enough(self) -> float:
        return _ramp(abs(self.size), _SIZE)

    @property
    def is_bloods(self) -> bool:
        """Whether its colour is one that hardly anything but blood has."""
        if self.clip.modality == "mono":
            return False
        least, most = _BLOOD[self.clip.modality]
        weaker = np.delete(self.relative, self.clip.strongest_channel)
        if self.clip.modality == "two-band":
            weaker = np.minimum(weaker, divide(1.0, weaker))
        return bool(((weaker >= least) & (weaker <= most)).all())

    def likeness(self, disturbance: float) -> float:
        """To blood, from 0 to 1, beside a disturbance of this size that was removed."""
        clip, size = self.clip, abs(self.size)
        likeness = _ramp(self.agreement, _AGREEMENT)
        if clip.modality == "mono":
            return likeness
        contrast = 1 - np.delete(self.relative, clip.strongest_channel).mean()
        if clip.modality == "two-band":  # either band may be the stronger
            return likeness * _ramp(abs(contrast), _CONTRAST)
        colour = _ramp(contrast, _CONTRAST) - _ramp(contrast, _TOO_MUCH_CONTRAST)
        if contrast < _CONTRAST[1] and disturbance < size and _has_nuisance_regressors(clip):
            faded = _ramp(1 - self.relative[0], _RED_DEFICIT) * (1 - _ramp(size, _NO_LONGER_FAINT))
            colour = max(colour, _COLOURLESS_LIKENESS * faded)
        return likeness * colour


def _has_nuisance_regressors(clip: Clip) -> bool:
    """Whether motion or a change of light would have been seen."""
    if clip.motion is None or clip.background is None:
        return False
    levels = clip.background[..., clip.strongest_channel].mean(axis=0)
    return bool(((levels > _UNCLIPPED_LEVELS[0]) & (levels < _UNCLIPPED_LEVELS[1])).any())


def _ramp(value: Floats | float, limits: tuple[float, float]) -> float:
    return float(np.interp(value, limits, (0, 1)))
