"""What a video's header and its measured segments say about the whole recording."""

import math
import statistics
from collections.abc import Sequence

from rppg.dsp.resampling import frame_rate_hz
from rppg.regions.repeats import FEWEST_PICTURES_HZ
from rppg.traces import CHANNELS
from schemas.errors import InputError
from schemas.recording import RecordingFacts
from transforms.inputs.video.plan import VideoPlan, no_face_error

_MOSTLY_SEEN = 0.9
# In squares of its width.
_FACE_AREA = 0.95
# Per face pixel. Under the first the pulse is often lost, and over the second mostly whole:
# see docs/benchmarks/robustness.md.
_FEW_BITS, _ENOUGH_BITS = 0.25, 1.0
_LIKE_A_HEART_S = (0.25, 1.55)


def merge_segment_facts(plan: VideoPlan, parts: Sequence[RecordingFacts]) -> RecordingFacts:
    frames = sum(part.frames for part in parts)
    coverage = sum(part.face_coverage * part.frames for part in parts) / frames
    if coverage == 0 and plan.skin_box:
        raise InputError(
            f"{plan.footage.location}: no frame of it could be measured. Copy it again."
        )
    if coverage == 0:
        raise no_face_error(plan.footage.location)
    warnings = [*plan.footage.warnings, *(plan.second_band.warnings if plan.second_band else ())]
    warnings += dict.fromkeys(warning for part in parts for warning in part.warnings)
    if coverage < _MOSTLY_SEEN:
        warnings.append(f"The face was seen in only {coverage:.0%} of the frames.")
    facts = facts_of(plan, frames, coverage)
    # The rate of distinct pictures that holds in most segments.
    fps = statistics.median_high(part.fps for part in parts if part.face_coverage)
    if fps < FEWEST_PICTURES_HZ:
        raise InputError(
            f"{plan.footage.location}: shows only {fps:.2g} new pictures a second, which its "
            f"{facts.fps:.3g} frames a second repeat; a pulse needs at least "
            f"{FEWEST_PICTURES_HZ:g}. Use the camera's own file, not a recording of a screen."
        )
    warnings += _about_compression(facts)
    return facts.model_copy(update={"fps": fps, "warnings": tuple(warnings)})


def _about_compression(facts: RecordingFacts) -> list[str]:
    bits, spacing_s = facts.bits_per_face_px or math.inf, facts.key_frame_spacing_s or math.inf
    if bits < _FEW_BITS:
        return [
            f"Compression may have erased the pulse: {facts.codec} leaves {bits:.2f} bits per face "
            "pixel. Use the camera's own file, or record at a higher bit rate."
        ]
    if bits < _ENOUGH_BITS and _LIKE_A_HEART_S[0] < spacing_s < _LIKE_A_HEART_S[1]:
        return [
            f"Compression may pass for a pulse: {facts.codec} renews the picture "
            f"{60 / spacing_s:.0f} times a minute with a key frame. Record at a higher bit rate, "
            "or with key frames at least 5 s apart."
        ]
    return []


def facts_of(plan: VideoPlan, frames: int, face_coverage: float) -> RecordingFacts:
    footage = plan.footage
    fps = frame_rate_hz(footage.time_s)
    facts = RecordingFacts(
        modality=next(kind for kind, names in CHANNELS.items() if len(names) == plan.channels),
        frames=frames,
        fps=fps,
        duration_s=float(footage.time_s[-1]) + 1 / fps,
        time_source=footage.time_source,
        clock_origin_s=footage.origin_s,
        face_coverage=face_coverage,
        width_px=plan.bounds.width,
        height_px=plan.bounds.height,
        bit_depth=footage.reader.bit_depth,
    )
    if (encoding := footage.reader.encoding) is None:
        return facts
    stored_fps = footage.reader.frames / facts.duration_s
    spacing = encoding.key_frame_spacing
    face_px = plan.subject and _FACE_AREA * plan.subject.width_px**2
    if plan.skin_box:
        face_px = plan.skin_box.width * plan.skin_box.height
    return facts.model_copy(
        update={
            "codec": encoding.codec,
            "bit_rate_kbps": encoding.bits_per_frame * stored_fps / 1000,
            "bits_per_face_px": face_px and encoding.bits_per_frame / face_px,
            "key_frame_spacing_s": spacing and spacing / stored_fps,
        }
    )
