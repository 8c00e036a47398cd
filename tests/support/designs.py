"""Hearts that follow a planted course, for studies of known effects."""

from dataclasses import replace

import numpy as np


def beats_at(rate_bpm, duration_s):
    """Beat times from before 0 s to after the end. `rate_bpm` is a function of time."""
    time_s = np.arange(-2.3, duration_s + 2.5, 0.01)
    count = np.cumsum(rate_bpm(time_s)) * 0.01 / 60
    return np.interp(np.arange(1, count[-1]), count, time_s)


def with_reliable(estimate, is_reliable):
    """The estimate with the flags that `is_reliable` gives for its windows' centres."""
    rates = replace(estimate.rates, reliable=is_reliable(estimate.windows.centre_s))
    return replace(estimate, rates=rates)
