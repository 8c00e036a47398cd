"""OMIT (Álvarez Casado and Bordallo López, 2023): green, orthogonal to the first frame's colour."""

from rppg.method import COLOUR, Block, Evidence, Method, NoOptions
from rppg.methods.shared.colour_mixing import ColourWindows, green_without


def analyse(block: Block, _: NoOptions) -> Evidence:
    """In each window, project out the first frame's colour and take green's spectral peak."""
    windows = ColourWindows.of(block)
    # The first column of the paper's QR factorisation is this colour, normalised.
    first_colour = windows.levels[:, 0]
    return windows.evidence(windows.mix(green_without(first_colour)))


METHOD = Method(
    name="omit",
    summary="Green, with the colour of the window's first frame projected out",
    citation="Álvarez Casado and Bordallo López, 2023",
    analyse=analyse,
    options=NoOptions(),
    accepts=COLOUR,
)
