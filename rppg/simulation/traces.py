"""A scene's region traces without its pixels: a thousand times cheaper than video."""

import numpy as np

from rppg.simulation.time_course import BLOOD_SIGNATURE, TimeCourse
from rppg.traces import MOTION, Traces
from schemas.simulation import WAVELENGTHS_NM, Scene

_SKIN_LEVELS = {"rgb": (190.0, 140.0, 115.0), "mono": (150.0,), "two-band": (150.0, 125.0)}
_DARKENING_PER_TONE = 0.78
_FACE_PIXELS = 8000
_BACKGROUND_LEVELS = np.array([60.0, 110.0, 160.0, 210.0])
_BACKGROUND_PIXELS = 1000
_TRACKING_NOISE = 5e-4


def simulate_traces(scene: Scene, rows: int = 6, columns: int = 5) -> Traces:
    """A grid of regions with head motion and background patches, as if perfectly tracked."""
    course = TimeCourse.of(scene)
    random = np.random.default_rng([scene.seed, 3])
    regions, frames = rows * columns, len(course.time_s)
    down, across = (np.indices((rows, columns)).reshape(2, -1) + 0.5) / [[rows], [columns]]
    levels = np.outer(random.uniform(0.8, 1.1, regions), _SKIN_LEVELS[scene.modality])
    levels *= _DARKENING_PER_TONE ** ((scene.skin_tone or 2) - 2)
    blood = np.outer(random.uniform(0.6, 1.4, regions), BLOOD_SIGNATURE[scene.modality])
    tilt = (1 - 0.8 * (down - 0.5) + 0.4 * (across - 0.5))[:, None]
    light = 1 + scene.flicker_pct / 100 * course.flicker[:, None, None]
    values = levels * light * (1 - scene.pulse_pct / 100 * course.volume[:, None, None] * blood)
    values *= 1 + scene.shading_pct / 100 * course.nod[:, None, None] * tilt
    values += random.normal(0, scene.noise_levels * np.sqrt(regions / _FACE_PIXELS), values.shape)
    background = light * np.outer(_BACKGROUND_LEVELS, np.ones(values.shape[2]))
    background += random.normal(0, scene.noise_levels / _BACKGROUND_PIXELS**0.5, background.shape)
    motion = random.normal(0, _TRACKING_NOISE, (frames, len(MOTION)))
    motion[:, :2] += scene.motion_pct / 100 * np.column_stack([course.sway / 2, course.nod])
    motion[:, 1] -= scene.breathing_motion_pct / 100 * course.breath
    return Traces(
        time_s=course.time_s,
        values=values.astype(np.float32),
        valid=np.ones(frames, dtype=bool),
        geometry=np.column_stack([across, down, np.ones(regions)]),
        motion=motion.astype(np.float32),
        background=background.astype(np.float32),
        wavelengths_nm=WAVELENGTHS_NM[scene.modality],
    )
