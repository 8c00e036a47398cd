"""Reading recorded beat times, which the simulator uses as the pulse of a video."""

import numpy as np

from rppg.arrays import Floats
from rppg.reference import VideoClock, reference_beats
from schemas.analysis import Band
from schemas.errors import InputError
from schemas.recording import ReferenceSource
from transforms.inputs.listing.roles import TEXT_SUFFIXES
from transforms.inputs.parsing.table import read_table
from transforms.inputs.references.reference_file import read_reference
from transforms.storage import files

_INTERVALS_S = (0.15, 3.0)
# Times whose steps vary by less than this share are sample times, not beats.
_LEAST_UNEVENNESS = 1e-3


def read_beat_times(location: str, start_s: float, duration_s: float) -> Floats:
    """Beat times counted from `start_s`, from a list of seconds or from any reference file."""
    listed_s = _listed_times_s(location) if files.suffix(location) in TEXT_SUFFIXES else None
    beats_s = (
        _detected_times_s(location, start_s, duration_s) if listed_s is None else listed_s - start_s
    )
    longest_s = _INTERVALS_S[1]
    beats_s = beats_s[(beats_s > -longest_s) & (beats_s < duration_s + longest_s)]
    edges_s = np.sort(np.append(beats_s, [0, duration_s]))
    if (steps_s := np.diff(edges_s)).max() > longest_s:
        first_s, last_s = start_s + edges_s[steps_s.argmax() :][:2]
        raise InputError(
            f"{location}: has no beat from {first_s:.1f} to {last_s:.1f} s. Film another stretch "
            "of it, or a shorter one."
        )
    return beats_s


def _listed_times_s(location: str) -> Floats | None:
    """The table's first column, if it lists beat times. Else None."""
    table = read_table(location)
    if len(table) < 3 or not table.holds_numbers(0):
        return None
    steps_s = np.diff(times_s := table.numbers(0))
    usual_s = np.median(steps_s)
    is_beats = (steps_s > 0).all() and _INTERVALS_S[0] < usual_s < _INTERVALS_S[1]
    is_uneven = np.median(np.abs(steps_s - usual_s)) > _LEAST_UNEVENNESS * usual_s
    return times_s if is_beats and (table.width == 1 or is_uneven) else None


def _detected_times_s(location: str, start_s: float, duration_s: float) -> Floats:
    """The beats of a reference file, counted from `start_s`."""
    clock = VideoClock(np.array([0, duration_s / 2]))
    reference = read_reference(ReferenceSource(path=location, offset_s=-start_s), clock)
    if (beats := reference_beats(reference, Band())) is None:
        raise InputError(
            f"{location}: holds rates, not beats. Give beat times in seconds, beat intervals, an "
            "ECG or a PPG."
        )
    return beats.time_s
