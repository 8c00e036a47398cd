"""What happens over time in a scene: heartbeats, nodding, flicker and the camera's frames."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rppg.arrays import Floats
from schemas.recording import Modality
from schemas.simulation import Scene

# How strongly blood darkens each channel: de Haan and van Leest (2014) for colour, and the
# extinction of oxyhaemoglobin at 780 and 900 nm.
BLOOD_SIGNATURE: dict[Modality, tuple[float, ...]] = {
    "rgb": (0.43, 1.0, 0.69),
    "mono": (1.0,),
    "two-band": (0.59, 1.0),
}
_RESTING_BPM = (55.0, 100.0)
_DISTURBANCE_BPM = (50.0, 130.0)
_BREATHING_HZ = (0.2, 0.3)
_BAROREFLEX_HZ = (0.06, 0.11)
_MARGIN_S = 4.0
_SLOWEST_BPM = 20.0
# The time constant with which the rate follows a new phase.
_RESPONSE_S = 2.0


@dataclass(frozen=True)
class Heart:
    """The true heartbeats of a scene, against which estimates are scored."""

    # Systolic peaks, from before the first frame to after the last.
    beats_s: Floats
    harmonic: float
    breathing_bpm: float

    @classmethod
    def of(cls, scene: Scene) -> Self:
        """The scene's given beats, or else beats drawn from its rate, variability and seed."""
        random = np.random.default_rng([scene.seed, 0])
        drawn_bpm = random.uniform(*_RESTING_BPM)
        first_bpm = scene.rate_bpm or drawn_bpm
        course_bpm = (first_bpm, scene.end_rate_bpm or first_bpm)
        rhythms_hz = np.array([random.uniform(*_BREATHING_HZ), random.uniform(*_BAROREFLEX_HZ)])
        if scene.breathing_bpm:
            rhythms_hz[0] = scene.breathing_bpm / 60
        phases = random.uniform(size=2)
        beats_s = [-_MARGIN_S - random.uniform()]
        while not scene.beats_s and (now_s := beats_s[-1]) < scene.duration_s + _MARGIN_S:
            # Two rhythms and a little noise, with a variance of one in all.
            rhythm = np.sin(2 * np.pi * (rhythms_hz * now_s + phases)).sum()
            deviation = 0.95 * rhythm + 0.31 * random.normal()
            rate_bpm = float(np.interp(now_s, (0, scene.duration_s), course_bpm))
            interval_s = 60 / max(rate_bpm + _response_bpm(scene, now_s), _SLOWEST_BPM)
            beats_s.append(now_s + interval_s * (1 + scene.variability_pct / 100 * deviation))
        times_s = _continued(np.array(scene.beats_s)) if scene.beats_s else np.array(beats_s)
        return cls(times_s, scene.harmonic, 60 * float(rhythms_hz[0]))

    def _count(self, time_s: Floats | float) -> Floats:
        """The number of beats up to each time, including the fraction of the current one."""
        return np.asarray(np.interp(time_s, self.beats_s, np.arange(len(self.beats_s))))

    def mean_bpm(self, start_s: Floats | float, end_s: Floats | float) -> Floats:
        """The true rate between each start and end."""
        beats = self._count(end_s) - self._count(start_s)
        return np.asarray(60 * beats / (end_s - start_s))

    def volume(self, time_s: Floats) -> Floats:
        """Blood volume: it rises fast, peaks on each beat, and its fundamental has amplitude 1."""
        peak_rad = np.arccos(4 * self.harmonic / (1 + np.sqrt(1 + 32 * self.harmonic**2)))
        angle_rad = 2 * np.pi * self._count(time_s) + peak_rad
        volume: Floats = np.sin(angle_rad) + self.harmonic * np.sin(2 * angle_rad)
        return volume


def _response_bpm(scene: Scene, time_s: float) -> float:
    """The change of rate at `time_s` that the phases cause, by a first-order step response."""
    onsets_s = np.cumsum([0, *(phase.duration_s for phase in scene.phases)])
    steps_bpm = np.diff([0, *(phase.change_bpm for phase in scene.phases), 0])
    return float(steps_bpm @ -np.expm1(-np.maximum(time_s - onsets_s, 0) / _RESPONSE_S))


def _continued(beats_s: Floats) -> Floats:
    """Given beats, with their usual interval repeated beyond both ends."""
    interval_s = float(np.median(np.diff(beats_s)))
    beyond_s = interval_s * np.arange(1, 2 + _MARGIN_S // interval_s)
    return np.concatenate([beats_s[0] - beyond_s[::-1], beats_s, beats_s[-1] + beyond_s])


@dataclass(frozen=True)
class TimeCourse:
    """One value per frame that the camera keeps. Signals have an amplitude of about 1."""

    heart: Heart
    frame_numbers: Floats
    time_s: Floats
    volume: Floats
    nod: Floats
    sway: Floats
    flicker: Floats
    breath: Floats

    @classmethod
    def of(cls, scene: Scene) -> Self:
        """The scene's signals. Rates and phases that it leaves open are drawn from its seed."""
        heart = Heart.of(scene)
        random = np.random.default_rng([scene.seed, 1])
        nod_bpm, flicker_bpm = random.uniform(*_DISTURBANCE_BPM, size=2)
        phases = random.uniform(0, 2 * np.pi, size=5)
        kept = random.uniform(0, 100, round(scene.duration_s * scene.fps)) >= scene.dropped_pct
        kept[[0, -1]] = True
        numbers = np.flatnonzero(kept).astype(np.float64)
        time_s = numbers / scene.fps

        def wave(rate_bpm: float, phase: Floats | float) -> Floats:
            return np.asarray(np.sin(2 * np.pi * rate_bpm / 60 * time_s + phase))

        # Nodding varies in rate and amplitude, whereas flicker is a pure tone.
        nod = wave(scene.motion_bpm or nod_bpm, phases[0] + 0.6 * wave(4.3, phases[1]))
        breath = wave(heart.breathing_bpm, 0.0)
        return cls(
            heart=heart,
            frame_numbers=numbers,
            time_s=time_s,
            volume=heart.volume(time_s) * (1 + scene.breathing_swell_pct / 100 * breath),
            nod=nod * (1 + 0.15 * wave(6.7, phases[2])),
            sway=wave(11.0, phases[3]),
            flicker=wave(scene.flicker_bpm or flicker_bpm, phases[4]),
            breath=breath,
        )
