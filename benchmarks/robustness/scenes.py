"""What the sweep films: photographs, simulated pulses and one real person, for 20 s at 320x240."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import av
import cv2
import numpy as np

from benchmarks.common import shared_data
from benchmarks.recordings import rates_of
from benchmarks.robustness.cases import Truth
from rppg.imaging.picture import Bytes
from rppg.reference import VideoClock
from rppg.simulation.rendering import frame_portrait, render
from rppg.simulation.time_course import Heart, TimeCourse
from schemas.simulation import Scene
from transforms.inputs.discovery.search import discover
from transforms.inputs.references import read_reference
from transforms.inputs.video.footage import Footage

_GREY: dict[str, Any] = {"modality": "mono"}
_SWAYING: dict[str, Any] = {"motion_pct": 1.5, "motion_bpm": 17}
_NEAR_60: dict[str, Any] = {"rate_bpm": 57, "end_rate_bpm": 63}
# One sitter and one heart, so that only the light differs.
_PLAIN: dict[str, Any] = {"rate_bpm": 76, "seed": 4, **_SWAYING}
_SIMULATED: dict[str, dict[str, Any]] = {
    "photo": {"pulse_pct": 0},
    "photo-swaying": {"pulse_pct": 0, "fps": 25, "noise_levels": 3, **_SWAYING},
    "photo-grey": {"pulse_pct": 0, "noise_levels": 3, **_GREY},
    "photo-grey-swaying": {"pulse_pct": 0, **_GREY, **_SWAYING},
    "pulse": _PLAIN,
    "pulse-dim": _PLAIN,
    "pulse-auto-exposure": _PLAIN,
    "pulse-near-60": _NEAR_60,
    "pulse-faint": {"rate_bpm": 97, "pulse_pct": 0.25, "fps": 25, **_SWAYING},
    "pulse-fast": {"rate_bpm": 135, "end_rate_bpm": 145},
    "pulse-grey": {"rate_bpm": 82, "pulse_pct": 0.3, **_GREY, **_SWAYING},
    "pulse-grey-near-60": {"pulse_pct": 0.4, **_GREY, **_NEAR_60},
}
_DIM_SHARE = 0.25
# When the camera changes its exposure, and its gain from then on.
_EXPOSURES = {0.0: 1.0, 4.3: 1.06, 11.2: 0.97, 16.4: 1.03}
_PHYSRECORDER_FACE = np.s_[80:320, 196:516]


class Filmed(NamedTuple):
    name: str
    fps: float
    images: Callable[[], Iterator[Bytes]]
    true_bpm: Truth | None
    timestamps: str | None = None


def scenes() -> Iterator[Filmed]:
    for seed, (name, settings) in enumerate(_SIMULATED.items()):
        scene = Scene(**{"duration_s": 20, "seed": seed, **settings})
        truth = truth_of(Heart.of(scene)) if scene.pulse_pct else None
        yield Filmed(name, scene.fps, partial(_rendered, name, scene), truth)
    [recording] = discover(str(shared_data("physrecorder")))
    assert recording.reference is not None
    source = recording.sources[0]
    footage = Footage.of(source)
    reference = read_reference(recording.reference, VideoClock(footage.time_s, footage.origin_s))
    for name, pixels in (("physrecorder", "rgb24"), ("physrecorder-grey", "gray")):
        images = partial(_cropped, source.path, pixels)
        yield Filmed(name, 30, images, partial(rates_of, reference), source.timestamps)


def truth_of(heart: Heart) -> Truth:
    return lambda windows: heart.mean_bpm(windows.start_s, windows.end_s)


def _rendered(name: str, scene: Scene) -> Iterator[Bytes]:
    portraits = sorted(shared_data("faces").glob("*.jpg"))
    portrait = cv2.imread(str(portraits[scene.seed % len(portraits)]))[..., ::-1]
    sitter, course = frame_portrait(portrait.astype(np.float32), scene), TimeCourse.of(scene)
    if name == "pulse-dim":
        sitter.rgb[:] *= _DIM_SHARE
    for time_s, image in zip(course.time_s, render(sitter, scene, course), strict=True):
        if name == "pulse-auto-exposure":
            gain = _EXPOSURES[max(start_s for start_s in _EXPOSURES if start_s <= time_s)]
            image = np.asarray(cv2.convertScaleAbs(image, alpha=gain), np.uint8)
        yield image


def _cropped(path: str, pixels: str) -> Iterator[Bytes]:
    with av.open(path) as container:
        for frame in container.decode(video=0):
            yield np.ascontiguousarray(
                frame.to_ndarray(format=pixels)[_PHYSRECORDER_FACE], np.uint8
            )
