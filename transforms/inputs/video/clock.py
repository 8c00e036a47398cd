"""Each frame's time: from a timestamp file, else from a given rate, else from the video."""

from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats
from rppg.dsp.resampling import frame_rate_hz, repair_times
from schemas.errors import InputError
from schemas.recording import Source
from transforms.inputs.parsing.timestamps import is_ubfc_truth, read_timestamps
from transforms.inputs.video import limits
from transforms.inputs.video.readers.reader import Reader

# A timestamp log may differ in length from its video by this fraction, clipped to these counts.
_LOG_TOLERANCE, _LOG_TOLERANCE_FRAMES = 0.02, (2, 30)
# The sound may differ in length from the picture by this time, or by this fraction.
_SOUND_TOLERANCE_S, _SOUND_TOLERANCE = 0.5, 0.02
# Frame rates that differ by less than this fraction are taken to be equal.
_SAME_RATE = 0.1
# Frame intervals with a smaller coefficient of variation were written by software, not measured.
_MAX_SYNTHETIC_JITTER = 0.05
# A higher capture rate means slow motion.
_ORDINARY_FPS = 61
# UBFC's own frame times are used if they are this close to the video's in count and in time.
_UBFC_TOLERANCE_FRAMES, _UBFC_TOLERANCE_S = 2, 0.5
_REMEDY = (
    "Give the frame rate at which it was filmed (fps), or a file of the frames' times (timestamps)."
)


class Clock(NamedTuple):
    """Frame times from 0, where they came from, and the first frame's absolute time if known."""

    time_s: Floats
    source: str
    origin_s: float | None = None
    warnings: tuple[str, ...] = ()


def frame_clock(source: Source, reader: Reader, stride: int) -> Clock:
    """Strictly increasing times from 0, for every `stride`-th frame of the reader."""
    if source.timestamps is not None and is_ubfc_truth(source.timestamps):
        untimed = frame_clock(source.model_copy(update={"timestamps": None}), reader, stride)
        return _from_ubfc_truth(source.timestamps, untimed, reader) or untimed
    frames = reader.frames // stride
    if frames < 2:
        raise InputError(
            f"{source.path}: is too short, with only {reader.frames} frame(s). A heart rate needs "
            "several seconds of video."
        )
    embedded = reader.embedded_times()
    if source.timestamps is not None:
        clock = _from_timestamp_file(source.timestamps, reader, stride)
    elif source.fps is not None:
        clock = Clock(reader.period_counts()[::stride] / stride / source.fps, "fps")
        if embedded is not None:
            clock = clock._replace(
                origin_s=embedded.origin_s, warnings=_dropped_frames_warning(embedded.time_s)
            )
    elif embedded is not None and np.diff(embedded.time_s[::stride][:frames]).max() > 0:
        clock = Clock(embedded.time_s[::stride], embedded.source, embedded.origin_s)
        clock = _checked_against_metadata(clock, reader, stride)
    else:
        raise InputError(f"{source.path}: is a video whose frames carry no times. {_REMEDY}")

    time_s, repaired = repair_times(clock.time_s[:frames])
    limits.check_length(source.path, duration_s=time_s[-1])
    slowest_hz, fastest_hz = limits.FRAME_RATES_HZ
    if not slowest_hz <= (rate_hz := frame_rate_hz(time_s)) <= fastest_hz:
        raise InputError(
            f"{source.path}: has {rate_hz:.4g} frames per second according to its "
            f"{clock.source}; a pulse needs {slowest_hz:g} to {fastest_hz:g}. If that is wrong: "
            f"{_REMEDY}"
        )
    warning = f"{repaired} frame time(s) repeated or went back, and were interpolated."
    return clock._replace(time_s=time_s, warnings=clock.warnings + (warning,) * bool(repaired))


def _from_timestamp_file(location: str, reader: Reader, stride: int) -> Clock:
    """Frame times from a log. A log that is slightly too short is extrapolated."""
    time_s, origin_s = read_timestamps(location)
    # A strobed camera's log may list every frame, or only the lit ones.
    if abs(len(time_s) - reader.frames) < abs(len(time_s) - reader.frames // stride):
        time_s = time_s[::stride]
    frames = reader.frames // stride
    period_counts = reader.period_counts()
    if stride == 1 and len(time_s) == period_counts[-1] + 1:
        time_s = time_s[period_counts]  # The log also lists images that have since gone missing.
    surplus = len(time_s) - frames
    counts = f"{len(time_s)} times for {frames} frames"
    tolerance = np.clip(_LOG_TOLERANCE * frames, *_LOG_TOLERANCE_FRAMES)
    if surplus < -tolerance or (surplus > tolerance and not reader.truncated):
        raise InputError(
            f"{location}: has {counts} in {reader.location}. Check that the two belong together "
            "and are whole. Give fps instead only if the camera dropped no frames."
        )
    time_s = _extended(time_s, frames)
    warning = f"The timestamp file has {counts}; they were paired from the start."
    return Clock(time_s - time_s[0], "timestamps", origin_s + time_s[0], (warning,) * bool(surplus))


def _from_ubfc_truth(location: str, untimed: Clock, reader: Reader) -> Clock | None:
    """The frame times in UBFC-rPPG's ground truth; None unless they agree with the video's own.

    They show the frames that the camera dropped, but some overrun the video, and none fits a copy
    that was resampled.
    """
    try:
        time_s = repair_times(read_timestamps(location)[0])[0]
    except InputError:
        return None
    frames = len(untimed.time_s)
    surplus = len(time_s) - frames
    if abs(surplus) > _UBFC_TOLERANCE_FRAMES and not (surplus > 0 and reader.truncated):
        return None
    time_s = _extended(time_s, frames)[:frames]
    if np.abs(time_s - untimed.time_s).max() > _UBFC_TOLERANCE_S:
        return None
    return untimed._replace(time_s=time_s, source="timestamps")


def _extended(time_s: Floats, count: int) -> Floats:
    """The times, continued at their mean interval if there are fewer than `count`."""
    step_s = (time_s[-1] - time_s[0]) / (len(time_s) - 1)
    return np.append(time_s, time_s[-1] + step_s * np.arange(1, 1 + count - len(time_s)))


def _checked_against_metadata(clock: Clock, reader: Reader, stride: int) -> Clock:
    """The clock rescaled to a slow-motion tag, or with a warning if the sound's length differs."""
    time_s = repair_times(clock.time_s)[0]
    fps = frame_rate_hz(time_s) * stride
    length_s, sound_s = time_s[-1] + stride / fps, reader.sound_s or 0.0
    # Either stream may start late, so the two agree if their lengths do or if they end together.
    sound_end_s = sound_s - reader.sound_lead_s
    mismatch_s = min(abs(sound_s - length_s), abs(sound_end_s - length_s))
    fits_sound = sound_s and mismatch_s < max(_SOUND_TOLERANCE_S, _SOUND_TOLERANCE * length_s)
    capture_fps = reader.capture_fps or fps
    if abs(np.log(capture_fps / fps)) > _SAME_RATE:
        # Phones also tag the rate that they aimed at, and film more slowly in dim light.
        has_jitter = np.std(np.diff(time_s)) * fps / stride > _MAX_SYNTHETIC_JITTER
        if not (fps < capture_fps <= _ORDINARY_FPS and (fits_sound or has_jitter)):
            note = (
                f"It plays at {fps:.4g} frames per second but was filmed at {capture_fps:.4g}, "
                "according to its tag, so its times were scaled. If the tag is wrong, give the "
                "rate at which it was filmed as fps."
            )
            return Clock(clock.time_s * fps / capture_fps, "tag", warnings=(note,))
    if sound_s and sound_end_s > 0 and not (fits_sound or reader.truncated):
        warning = (
            f"The picture lasts {length_s:.1f} s and its sound {sound_end_s:.1f} s. Either one of "
            "them stopped early, which does no harm, or the frame rate is "
            f"{fps * length_s / sound_end_s:.3g} and not {fps:.3g}, and every rate is wrong in "
            "proportion. Play the file, and give fps only if the picture drifts from the sound."
        )
        return clock._replace(warnings=(warning,))
    return clock


def _dropped_frames_warning(embedded_s: Floats) -> tuple[str, ...]:
    """A warning if the embedded times have gaps, which a given frame rate would hide."""
    steps_s = np.diff(embedded_s)
    if steps_s.mean() <= 1.05 * np.median(steps_s):
        return ()
    return (
        "The frames' own times show dropped frames, which the given fps overrides. Unless those "
        "times are wrong, leave fps out.",
    )
