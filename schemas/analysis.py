"""How a recording is cut into windows, and which rates are looked for."""

from typing import Literal, Self

from pydantic import Field, model_validator

from schemas.model import Model

# What a window's rate is: its counted beats, or its spectral peak.
RateKind = Literal["beats", "peak"]
# Why a window is not reliable.
Doubt = Literal[
    "no_face",
    "no_signal",
    "weak_pulse",
    "motion",
    "light",
    "codec",
    "too_steady",
    "unlike_blood",
    "irregular",
]
DOUBT_WORDS: dict[Doubt, str] = {
    "no_face": "the face was not seen for enough of the window",
    "no_signal": "the picture does not change, or the method found no rate",
    "weak_pulse": "the pulse is too weak relative to the noise",
    "motion": "the signal follows the head's movement, or movement masks the pulse",
    "light": "the signal follows the lighting, or the exposure changes",
    "codec": "the signal is synchronous with the video's key frames",
    "too_steady": "the signal is more regular than a heartbeat",
    "unlike_blood": "the signal lacks the colour, amplitude or spatial pattern of a pulse",
    "irregular": "the beats are too irregular, or too noisy, to be counted with certainty",
}


class Band(Model):
    """The range of heart rates to search.

    Parameters
    ----------
    low_bpm : float, default 40
        The lowest rate, in beats per minute. At least 10.
    high_bpm : float, default 200
        The highest rate, in beats per minute. At least 10 above `low_bpm`, and at most 1000.

    Raises
    ------
    ValueError
        If a limit is out of range.

    Examples
    --------
    >>> pulsemill.Band(low_bpm=90, high_bpm=300).high_hz
    5.0
    """

    low_bpm: float = Field(default=40.0, ge=10)
    high_bpm: float = Field(default=200.0, le=1000)

    @model_validator(mode="after")
    def _is_wide_enough(self) -> Self:
        if self.high_bpm < self.low_bpm + 10:
            raise ValueError("the band's upper end must lie at least 10 bpm above its lower end")
        return self

    @property
    def low_hz(self) -> float:
        return self.low_bpm / 60

    @property
    def high_hz(self) -> float:
        return self.high_bpm / 60


class Analysis(Model):
    """How a recording is divided into windows, and how each window's rate is defined.

    Parameters
    ----------
    window_s : float or None, default 10
        The length of a window, in seconds. None gives one window over the whole recording.
    hop_s : float, default 1
        The time between the starts of consecutive windows, in seconds.
    band : Band, default 40 to 200 bpm
        The range of heart rates to search.
    rate : {"beats", "peak"}, default "beats"
        Whether a window's rate is its counted beats or its spectral peak. This applies to `fused`
        and to a PPG reference; published methods define the rate as their papers do.

    Raises
    ------
    ValueError
        If `window_s` is below 1 or `hop_s` is below 0.05.

    Examples
    --------
    >>> pulsemill.Analysis(window_s=30, rate="peak").hop_s
    1.0
    """

    window_s: float | None = Field(default=10.0, ge=1)
    hop_s: float = Field(default=1.0, ge=0.05)
    band: Band = Band()
    rate: RateKind = "beats"
