"""The method that reads rates from a trained model's stored waveform."""

import numpy as np

from rppg.dsp.filters import within_band
from rppg.method import COLOUR, Block, Evidence, Method, NoOptions, peak_evidence
from schemas.errors import NotApplicableError
from schemas.trained_models import TrainedModel

# A waveform is stored as the traces of one region. No region of skin has this area, so it tells a
# model's waveform from precomputed traces, which stand in for the regions of every other method.
WAVEFORM_GEOMETRY = np.array([[0.5, 0.5, 0.0]])


def _analyse(block: Block, _: NoOptions) -> Evidence:
    """Band-pass the waveform and take each window's spectral peak, as rPPG-Toolbox does."""
    clip = block.clip
    if not np.array_equal(clip.geometry, WAVEFORM_GEOMETRY):
        raise NotApplicableError("needs the video's frames, and this recording has only traces")
    return peak_evidence(block, within_band(clip.values[:, 0, 0], clip.fs_hz, block.band))


def model_method(model: TrainedModel) -> Method[NoOptions]:
    """The method whose regions are the waveform of `model`."""
    settings = model.settings
    kind = f"Trained {settings.preset} model" if settings.preset else "Trained model"
    return Method(
        name=model.name,
        summary=f"{kind} (SHA-256 {model.digest[:12]})",
        citation=settings.citation,
        analyse=_analyse,
        options=NoOptions(),
        regions=model.scheme,
        accepts=COLOUR | {"mono"} if settings.accepts_mono else COLOUR,
    )
