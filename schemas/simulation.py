"""What the simulator films, and with which camera."""

from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from schemas.model import Model
from schemas.recording import Modality

# The longest time allowed between either end of the video and the nearest given beat.
_MAX_END_GAP_S = 3.0
WAVELENGTHS_NM: dict[Modality, tuple[float, ...]] = {
    "rgb": (),
    "mono": (850.0,),
    "two-band": (780.0, 900.0),
}


class Phase(Model):
    """A part of the session, in which the heart rate settles `change_bpm` from its base value."""

    name: str = Field(min_length=1)
    duration_s: float = Field(gt=0)
    change_bpm: float = Field(default=0.0, ge=-100, le=150)


class Scene(Model):
    """One simulated recording. Percentages are amplitudes; a rate of None is drawn from `seed`."""

    duration_s: float = Field(default=30.0, ge=1, le=86_400)
    seed: int = Field(default=0, ge=0)

    rate_bpm: float | None = Field(default=None, ge=20, le=400)
    end_rate_bpm: float | None = Field(default=None, ge=20, le=400)
    variability_pct: float = Field(default=3.0, ge=0, le=15)
    # One after another from 0 s.
    phases: tuple[Phase, ...] = ()
    # Beat times from the first frame, in place of everything above that sets a rate.
    beats_s: tuple[float, ...] = ()
    breathing_bpm: float | None = Field(default=None, ge=4, le=60)
    # How far each breath lifts the head, in % of the face's width, and modulates the pulse's size.
    breathing_motion_pct: float = Field(default=0.0, ge=0, le=5)
    breathing_swell_pct: float = Field(default=0.0, ge=0, le=50)
    harmonic: float = Field(default=0.3, ge=0, le=2)
    # In green or the longest wavelength. At 0 the video shows a photograph.
    pulse_pct: float = Field(default=0.6, ge=0, le=10)
    # From 1 (lightest) to 6 (darkest); None keeps the portrait's own.
    skin_tone: int | None = Field(default=None, ge=1, le=6)

    # Nodding, in % of the face's width.
    motion_pct: float = Field(default=0.0, ge=0, le=15)
    motion_bpm: float | None = Field(default=None, gt=0)
    shading_pct: float = Field(default=0.0, ge=0, le=30)
    flicker_pct: float = Field(default=0.0, ge=0, le=50)
    flicker_bpm: float | None = Field(default=None, gt=0)

    modality: Modality = "rgb"
    width_px: int = Field(default=320, ge=64, le=4096, multiple_of=2)
    height_px: int = Field(default=240, ge=64, le=4096, multiple_of=2)
    fps: float = Field(default=30.0, ge=1, le=240)
    dropped_pct: float = Field(default=0.0, ge=0, le=90)
    # Per pixel, on the scale of 0 to 255. It also dithers a pulse smaller than one level.
    noise_levels: float = Field(default=1.5, ge=0, le=64)
    # H.264 at this bit rate; None is lossless.
    bitrate_kbps: int | None = Field(default=1500, ge=10, le=1_000_000)

    @model_validator(mode="after")
    def _has_frames(self) -> Self:
        if self.duration_s * self.fps < 2:
            raise ValueError("the video needs at least two frames: raise the duration or fps")
        return self

    @model_validator(mode="after")
    def _has_one_rhythm(self) -> Self:
        """Check that the phases fit, and that given beats span the video and replace any rate."""
        if sum(phase.duration_s for phase in self.phases) > self.duration_s + 1e-6:
            raise ValueError("the phases last longer than the video: raise the duration")
        if not (beats_s := self.beats_s):
            return self
        if self.rate_bpm or self.end_rate_bpm or any(phase.change_bpm for phase in self.phases):
            raise ValueError("give beat times or a rate, not both")
        if len(beats_s) < 3 or any(later <= earlier for earlier, later in pairwise(beats_s)):
            raise ValueError("the beat times must rise, and be at least three")
        if max(beats_s[0], self.duration_s - beats_s[-1]) > _MAX_END_GAP_S:
            raise ValueError(
                f"the beats span {beats_s[0]:.1f} to {beats_s[-1]:.1f} s, and the video 0 to "
                f"{self.duration_s:g} s: give more beats, or a shorter duration"
            )
        return self
