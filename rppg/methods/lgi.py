"""LGI (Pilz et al., 2018): green, once the window's dominant colour is projected out."""

import numpy as np

from rppg.method import COLOUR, Block, Evidence, Method, NoOptions
from rppg.methods.shared.colour_mixing import ColourWindows, green_without


def analyse(block: Block, _: NoOptions) -> Evidence:
    """In each window, project out the dominant colour and take green's spectral peak."""
    windows = ColourWindows.of(block)
    # The leading singular vector of the uncentred levels, from their much smaller Gram matrix.
    dominant = np.linalg.eigh(windows.levels.swapaxes(1, 2) @ windows.levels)[1][:, :, -1]
    return windows.evidence(windows.mix(green_without(dominant)))


METHOD = Method(
    name="lgi",
    summary="Green, with the window's dominant colour projected out",
    citation="Pilz et al., 2018",
    analyse=analyse,
    options=NoOptions(),
    accepts=COLOUR,
)
