"""Each frame's time: from a timestamp file, else from a given rate, else from the video."""

from typing import NamedTuple

import numpy as np

from rppg.arrays import Floats
from rppg.dsp.resampling import frame_rate_hz, repair_times
from schemas.errors import InputError
from schemas.recording import Source
from transforms.inputs.parsing.timestamps import read_timestamps
from transforms.inputs.video import limits
from transforms.inputs.video.readers.reader import Reader

# Recorders start and stop their log apart from the video: by this share, within these counts.
_SLACK_SHARE, _SLACK_FRAMES = 0.02, (2, 30)
# Sound starts and stops apart from the picture by this time, or by this share of its length.
_SOUND_SLACK_S, _SOUND_SLACK = 0.5, 0.02
# As shares: rates this close are one, and steps that vary less than this were set by software.
_SAME_RATE, _EVEN = 0.1, 0.05
_ORDINARY_FPS = 61
_REMEDY = "Give the frame rate (fps) or a file of the frames' times (timestamps)."


class Clock(NamedTuple):
    time_s: Floats
    source: str
    origin_s: float | None = None
    warnings: tuple[str, ...] = ()


def frame_clock(source: Source, reader: Reader, stride: int) -> Clock:
    """Strictly rising times from 0, for every `stride`-th of the reader's frames."""
    frames = reader.frames // stride
    if frames < 2:
        raise InputError(
            f"{source.path}: is too short, with only {reader.frames} frame(s). A heart rate needs "
            "several seconds of video."
        )
    own = reader.own_times()
    if source.timestamps is not None:
        clock = _from_file(source.timestamps, reader, stride)
    elif source.fps is not None:
        clock = Clock(reader.ticks()[::stride] / stride / source.fps, "fps")
        if own is not None:
            clock = clock._replace(origin_s=own.origin_s, warnings=_ignored_gaps(own.time_s))
    elif own is not None and np.diff(own.time_s[::stride][:frames]).max() > 0:
        clock = Clock(own.time_s[::stride], own.source, own.origin_s)
        clock = _as_filmed(clock, reader, stride)
    else:
        raise InputError(f"{source.path}: its frames carry no times. {_REMEDY}")

    time_s, mended = repair_times(clock.time_s[:frames])
    limits.check_length(source.path, duration_s=time_s[-1])
    slowest_hz, fastest_hz = limits.FRAME_RATES_HZ
    if not slowest_hz <= (rate_hz := frame_rate_hz(time_s)) <= fastest_hz:
        raise InputError(
            f"{source.path}: has {rate_hz:.4g} frames per second according to its "
            f"{clock.source}; a pulse needs {slowest_hz:g} to {fastest_hz:g}. If that is wrong: "
            f"{_REMEDY}"
        )
    warning = f"{mended} frame time(s) repeated or went back, and were interpolated."
    return clock._replace(time_s=time_s, warnings=clock.warnings + (warning,) * bool(mended))


def _from_file(location: str, reader: Reader, stride: int) -> Clock:
    time_s, origin_s = read_timestamps(location)
    # A strobed camera's log may list every frame, or only the lit ones.
    if abs(len(time_s) - reader.frames) < abs(len(time_s) - reader.frames // stride):
        time_s = time_s[::stride]
    frames = reader.frames // stride
    ticks = reader.ticks()
    if stride == 1 and len(time_s) == ticks[-1] + 1:
        time_s = time_s[ticks]  # The log also lists images that have since gone missing.
    spare = len(time_s) - frames
    counts = f"{len(time_s)} times for {frames} frames"
    slack = np.clip(_SLACK_SHARE * frames, *_SLACK_FRAMES)
    if spare < -slack or (spare > slack and not reader.truncated):
        raise InputError(
            f"{location}: has {counts} in {reader.location}. Check that the two belong together "
            "and are whole, or give fps instead."
        )
    if spare < 0:
        step_s = (time_s[-1] - time_s[0]) / (len(time_s) - 1)
        time_s = np.append(time_s, time_s[-1] + step_s * np.arange(1, 1 - spare))
    warning = f"The timestamp file has {counts}; they were paired from the start."
    return Clock(time_s - time_s[0], "timestamps", origin_s + time_s[0], (warning,) * bool(spare))


def _as_filmed(clock: Clock, reader: Reader, stride: int) -> Clock:
    """Slow motion is brought back to life's speed, and times that the sound belies are named."""
    time_s = repair_times(clock.time_s)[0]
    fps = frame_rate_hz(time_s) * stride
    length_s, sound_s = time_s[-1] + stride / fps, reader.sound_s
    fits_sound = sound_s and abs(sound_s - length_s) < max(_SOUND_SLACK_S, _SOUND_SLACK * length_s)
    capture_fps = reader.capture_fps or fps
    if abs(np.log(capture_fps / fps)) > _SAME_RATE:
        # Phones also tag the rate that they aimed at, and film more slowly in dim light.
        wavers = np.std(np.diff(time_s)) * fps / stride > _EVEN
        if not (fps < capture_fps <= _ORDINARY_FPS and (fits_sound or wavers)):
            note = (
                f"It plays at {fps:.4g} frames per second but was filmed at {capture_fps:.4g}, "
                "according to its tag, so its times were scaled. If the tag is wrong, give fps."
            )
            return Clock(clock.time_s * fps / capture_fps, "tag", warnings=(note,))
    if sound_s and not (fits_sound or reader.truncated):
        warning = (
            f"The picture lasts {length_s:.1f} s and its sound {sound_s:.1f} s. If they began and "
            f"ended together, the frame rate is {fps * length_s / sound_s:.3g} and not {fps:.3g}, "
            "and every rate is wrong in proportion: give fps."
        )
        return clock._replace(warnings=(warning,))
    return clock


def _ignored_gaps(own_s: Floats) -> tuple[str, ...]:
    steps_s = np.diff(own_s)
    if steps_s.mean() <= 1.05 * np.median(steps_s):
        return ()
    return (
        "The frames' own times show dropped frames, which the given fps overrides. Unless those "
        "times are wrong, leave fps out.",
    )
