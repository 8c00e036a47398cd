"""PCA (Lewandowska et al., 2011): a principal component of the band-passed channels."""

import numpy as np
from pydantic import Field

from rppg.method import COLOUR, Block, Evidence, Method
from rppg.methods.shared.colour_mixing import ColourWindows, principal_axes
from schemas.model import Model


class PcaOptions(Model):
    component: int | None = Field(
        default=None, ge=1, le=3, description="A fixed component in place of the clearest one"
    )


def analyse(block: Block, options: PcaOptions) -> Evidence:
    """In each window, choose one principal component of the colours and take its spectral peak."""
    windows = ColourWindows.of(block)
    axes = principal_axes(windows.changes)
    chosen = (
        options.component - 1 if options.component else windows.clearest(windows.changes @ axes)
    )
    return windows.evidence(windows.mix(axes[np.arange(len(axes)), :, chosen]))


METHOD = Method(
    name="pca",
    summary="The principal component of the colours with the clearest peak",
    citation="Lewandowska et al., 2011",
    analyse=analyse,
    options=PcaOptions(),
    accepts=COLOUR,
)
