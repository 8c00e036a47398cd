"""Every scene through many encodes: how often is `fused` confidently wrong?"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import av

from benchmarks.accuracy_scores import Scores, percent
from benchmarks.common import print_table
from benchmarks.robustness.cases import Case, case_of
from benchmarks.robustness.encodes import Encode, encodes
from benchmarks.robustness.scenes import Filmed, scenes

_WRONG_BPM = 6
_BITS_PER_FACE_PX = (0.25, 0.5, 1, 2)


class Encoded(NamedTuple):
    scene: str
    encode: Encode
    case: Case


def encoded_scenes(cache: Path) -> Iterator[Encoded]:
    cache.mkdir(parents=True, exist_ok=True)
    for seed, scene in enumerate(scenes()):
        frames: list[av.VideoFrame] = []
        for encode in encodes(seed):
            if not (video := cache / f"{scene.name}_{encode.name}.mp4").exists():
                frames = frames or frames_of(scene)
                encode.write(video, frames, scene.fps)
            yield Encoded(scene.name, encode, case_of(video, scene.true_bpm, scene.timestamps))


def frames_of(scene: Filmed) -> list[av.VideoFrame]:
    return [
        av.VideoFrame.from_ndarray(image, "rgb24" if image.ndim == 3 else "gray").reformat(
            format="yuv420p", threads=1
        )
        for image in scene.images()
    ]


def main(cache: Path) -> None:
    scored = [(item, item.case.scores()) for item in encoded_scenes(cache)]
    pulses = [entry for entry in scored if entry[0].case.true_bpm is not None]
    by_scene = [
        *_rows(scored, "All {}", lambda item: "pulses" if item.case.true_bpm else "photographs"),
        *_rows(scored, "`{}`", lambda item: item.scene),
    ]
    by_encode = [
        *_rows(pulses, "{}", lambda item: item.encode.codec),
        *_rows(pulses, "{} kbit/s", lambda item: item.encode.kbps),
        *_rows(pulses, "From {} bits per face pixel", _bits_class),
        *_rows(pulses, "Key frame every {}", lambda item: item.encode.key_spacing),
        *_rows(pulses, "{} B-frames", lambda item: item.encode.b_frames),
    ]
    header = ("Encodes", "Within 6 bpm, %", "Reliable, %", "Reliable and 6 bpm off")
    print_table("By scene", ("Scene", *header), by_scene)
    print_table("The pulses, by encode", ("Encode", *header), by_encode)


def _bits_class(item: Encoded) -> float:
    bits = item.case.facts.bits_per_face_px or 0
    return max((edge for edge in _BITS_PER_FACE_PX if edge <= bits), default=0)


def _rows(
    scored: list[tuple[Encoded, Scores]], label: str, group: Callable[[Encoded], str | float]
) -> Iterator[tuple[object, ...]]:
    groups = defaultdict(list)
    for item, scores in scored:
        groups[group(item)].append(scores)
    for name in sorted(groups):
        error_bpm, _, reliable, *_ = Scores.joined(groups[name])
        right = error_bpm < _WRONG_BPM
        within = percent(right) if "photo" not in str(name) else ""
        wrong = f"{(reliable & ~right).sum()} of {reliable.sum()}"
        yield label.format(name), len(groups[name]), within, percent(reliable), wrong
