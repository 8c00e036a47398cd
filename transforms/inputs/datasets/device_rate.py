"""The oximeter's own rate as a check on the one that its waveform gives."""

from dataclasses import replace

import numpy as np

from rppg.arrays import Floats
from rppg.dsp.windows import Windows
from rppg.reference import Reference, reference_rates
from schemas.analysis import Analysis

# Oximeters smooth and delay the rate that they display, so only a large difference is meaningful.
_DEVICE_RATE_TOLERANCE = 0.15
_DEVICE_RATE_ANALYSIS = Analysis(window_s=10, hop_s=5)


def cross_checked(reference: Reference, device_bpm: Floats) -> Reference:
    """`reference`, with a note in its alignment if it contradicts the oximeter's own rate.

    `device_bpm` is the displayed rate at each sample. The first ten minutes are compared.
    """
    timed = np.flatnonzero(np.isfinite(reference.time_s))
    order = timed[np.argsort(reference.time_s[timed])]
    # An oximeter that has lost the pulse writes a fault code, such as 1 or 255.
    shown_bpm = np.where((device_bpm > 25) & (device_bpm < 250), device_bpm, np.nan)[order]
    windows = Windows.over(min(600, reference.time_s[timed].max(initial=0)), _DEVICE_RATE_ANALYSIS)
    if not len(windows):
        return reference
    derived_bpm = reference_rates(reference, windows, _DEVICE_RATE_ANALYSIS.band).bpm
    errors = np.abs(derived_bpm / windows.means(reference.time_s[order], shown_bpm) - 1)
    if np.count_nonzero(errors > _DEVICE_RATE_TOLERANCE) <= np.count_nonzero(errors <= _DEVICE_RATE_TOLERANCE):
        return reference
    return replace(reference, alignment=f"{reference.alignment}; the device's own rate disagrees")
