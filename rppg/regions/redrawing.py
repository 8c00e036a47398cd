"""The blocks of time that the `watershed` scheme and the `microregions` method share."""

import numpy as np

from rppg.arrays import Floats, Ints

# The watershed scheme draws new regions at each multiple of this time.
BLOCK_S = 10.0


def block_numbers(time_s: Floats | float) -> Ints:
    """The number of the block that holds each time, allowing for rounding at a block's start."""
    return np.asarray(np.floor(time_s / BLOCK_S + 1e-6), dtype=np.intp)
