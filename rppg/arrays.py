"""Array types and the few helpers that every part of the science needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]


def divide(numerator: Floats | float, denominator: Floats | float) -> Floats:
    """The quotient, or zero where the denominator is zero: a flat signal stays flat."""
    top, bottom = np.asarray(numerator), np.asarray(denominator)
    dtype = np.result_type(top.dtype, bottom.dtype, np.float32)
    quotient = np.zeros(np.broadcast(top, bottom).shape, dtype)
    np.divide(top, bottom, out=quotient, where=bottom != 0, dtype=dtype)
    return quotient


def true_runs(mask: Bools) -> list[slice]:
    """The stretches of consecutive true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]
