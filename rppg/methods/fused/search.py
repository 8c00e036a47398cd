"""One search for a rhythm: guess, follow, learn and judge."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rppg.arrays import Floats, divide
from rppg.methods.fused.combining import Combiner, first_guesses
from rppg.methods.fused.doubts import Suspects
from rppg.methods.fused.following import Ridge, Waveform
from rppg.methods.fused.options import FusedOptions
from rppg.methods.fused.plausibility import Signature
from rppg.methods.shared.weighting import burst_gain, inverse_variance_weights
from rppg.traces import Clip
from schemas.analysis import Doubt

# Of learning the weights from the ridge, and the ridge from the weights.
_ROUNDS = 2
# A ridge through noise holds about 0.27 of the power, and seldom this much.
CONVINCING_SHARE = 0.42
# Below this, a rhythm is no rival to another.
LEAST_SCORE = 0.1
_CLEARLY = 1.25
_HARMONIC_TOLERANCE = 0.03


@dataclass(frozen=True)
class Source:
    ridge: Ridge
    signature: Signature
    # Per sample, from 0 to 1: how well its colour, its place and its rhythm fit a pulse.
    plausibility: Floats
    # (cause, sample): which of `CAUSES` is most to blame wherever it is doubted.
    blame: Floats

    @property
    def score(self) -> float:
        """The share of power on the ridge, discounted where it does not look like blood."""
        return float(np.mean(self.ridge.share * self.plausibility))

    @property
    def size(self) -> float:
        return abs(self.signature.size)

    @property
    def rate_bpm(self) -> float:
        return float(np.median(self.ridge.rate_bpm))

    def outdoes(self, other: "Source") -> bool:
        """A second try at another rate must be far better than a poor first, and no harmonic."""
        if (harmonic := self.harmonic_of(other.rate_bpm)) == 1:
            return self.score > other.score
        is_open = not harmonic and other.score < CONVINCING_SHARE
        is_rhythm = bool(self.ridge.share.mean() > CONVINCING_SHARE)
        return is_open and is_rhythm and self.score > _CLEARLY * other.score

    def harmonic_of(self, rate_bpm: float) -> int:
        """Which whole multiple of that rate it has, or 0 for none."""
        multiple = self.rate_bpm / rate_bpm
        nearest = round(multiple)
        return nearest if abs(multiple - nearest) < _HARMONIC_TOLERANCE * multiple else 0


@dataclass
class Search:
    """For rhythms in (time, region, channel) `signals`, beside the nuisance regressors."""

    clip: Clip
    signals: Floats
    suspects: Suspects
    options: FusedOptions

    def __post_init__(self) -> None:
        clip, strong = self.clip, self.clip.strongest_channel
        explained = self.suspects.nuisance.part_of(self.signals, strong)
        self._left = self.signals - explained
        self._calm = burst_gain(self._left, clip.fs_hz)
        self._left *= self._calm[:, None, None]
        weights = inverse_variance_weights(self._left[..., strong])
        self._removed = self._calm * (explained[..., strong] @ weights)
        # The face's mean without the nuisance: (time, channel), and its strongest channel.
        self.face: Floats = weights @ self._left
        self.strong = self.face[:, strong]
        shrinkage_samples = self.options.shrinkage_s * clip.fs_hz
        self._combiner = Combiner(self._left.reshape(len(clip), -1), shrinkage_samples)

    def without(self, courses: Floats, cause: Doubt) -> Self:
        """The same search with (time, regressor) more to remove."""
        nuisance = self.suspects.nuisance.including(courses, cause)
        return replace(self, suspects=replace(self.suspects, nuisance=nuisance))

    def strongest(self) -> Source:
        sources = [self.starting_from(guess) for guess in first_guesses(self.face, self.clip)]
        return _choose(sources[0], sources[-1])

    def starting_from(self, guess: Floats) -> Source:
        ridge = self._follow(guess)
        for _ in range(_ROUNDS if self._left[0].size > 1 else 0):
            ridge = self._follow(self._combiner.improve(guess, ridge.rhythm()))
        signature = Signature.of(ridge.rhythm(), self._left, self.clip)
        verdict = self.suspects.judge(ridge, signature, self._removed, self.strong)
        return Source(ridge, signature, *verdict)

    def _follow(self, values: Floats) -> Ridge:
        scale = divide(1.0, values.std())
        waveform = Waveform(scale * values, scale * self._removed, self._calm)
        return Ridge.follow(waveform, self.suspects.nuisance.passband, self.options.change_penalty)


def _choose(by_colour: Source, by_brightness: Source) -> Source:
    """Colour resists changes of light, but brightness is all that some codecs leave of a pulse."""
    share = by_colour.ridge.share.mean()
    if share < min(CONVINCING_SHARE, by_brightness.ridge.share.mean()):
        return by_brightness
    harmonic = by_colour.harmonic_of(by_brightness.rate_bpm)
    # Of two rhythms in step, the slower is the fundamental, if it looks like blood at all.
    to_beat = by_colour.score if harmonic == 1 else LEAST_SCORE
    return by_brightness if harmonic and by_brightness.score > to_beat else by_colour
