"""PBV (de Haan and van Leest, 2014): the minimum-variance mix that keeps the pulse's colour."""

import numpy as np
from pydantic import Field, PositiveFloat

from rppg.arrays import divide
from rppg.method import COLOUR, Block, Evidence, Method
from rppg.methods.shared.colour_mixing import PULSE_SIGNATURE, ColourWindows, covariance
from schemas.model import Model

# Diagonal loading, which keeps the covariance invertible if a channel is saturated or noise-free.
_LOADING = 1e-9


class PbvOptions(Model):
    signature: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = Field(
        default=PULSE_SIGNATURE, description="The pulse's relative strength in red, green and blue"
    )


def analyse(block: Block, options: PbvOptions) -> Evidence:
    """Weight the normalised channels by inverse covariance times signature, in each window."""
    windows = ColourWindows.of(block)
    levels = windows.levels.mean(axis=1)
    channel_covariance = covariance(divide(windows.changes, levels[:, None]))
    channel_covariance = divide(
        channel_covariance, np.trace(channel_covariance, axis1=1, axis2=2)[:, None, None]
    )
    weights = np.linalg.inv(channel_covariance + _LOADING * np.eye(3)) @ options.signature
    weights /= (weights @ options.signature)[:, None]
    return windows.evidence(windows.mix(divide(weights, levels)))


METHOD = Method(
    name="pbv",
    summary="The mix of least variance that keeps the blood-volume signature",
    citation="de Haan and van Leest, 2014",
    analyse=analyse,
    options=PbvOptions(),
    accepts=COLOUR,
)
