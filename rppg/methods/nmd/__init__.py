"""NMD (Demirezen and Erdem, 2018): the nonlinear mode of the face's green that is the pulse."""

import numpy as np

from rppg.arrays import Floats
from rppg.dsp.filters import standardise, within_band
from rppg.dsp.spectrum import power_spectra
from rppg.dsp.windows import covering, overlap_add
from rppg.method import COLOUR, Block, Evidence, Method, peak_evidence
from rppg.methods.nmd.decomposition import Mode, decompose
from rppg.methods.nmd.transform import Decomposition
from rppg.methods.shared.rate_tracking import HoldOptions, follow_or_hold
from schemas.analysis import Analysis, Band

# The transform extends this far beyond the band, so that a peak at the band's edge is complete.
_FLANK_HZ = 0.5


class NmdOptions(Decomposition, HoldOptions):
    """How to decompose a window, and how to go from one window to the next."""


def analyse(block: Block, options: NmdOptions) -> Evidence:
    """Decompose each window, and list its modes' rates as candidates for `follow_or_hold`."""
    clip, band = block.clip, block.band
    settings = options.model_copy(
        update={
            "low_hz": min(options.low_hz, band.low_hz),
            "high_hz": max(options.high_hz, band.high_hz + _FLANK_HZ),
        }
    )
    # More blood absorbs more light, so the level is negated.
    absorption = -clip.mean()[:, 1]
    indices = covering(block.indices, clip.valid)
    ranked = [
        _rank_modes(window, block, settings) for window in standardise(absorption[indices], 1)
    ]
    candidate_bpm, pieces = map(np.array, zip(*ranked, strict=True))
    # A mode is narrow even if it is noise, so quality is measured on the undecomposed signal.
    whole = within_band(absorption, clip.fs_hz, band)
    own_peaks = peak_evidence(block, whole).per_window
    return Evidence(
        {**own_peaks, "candidate_bpm": candidate_bpm[: len(block.windows)]},
        overlap_add(pieces, indices, len(clip)),
    )


def _rank_modes(window: Floats, block: Block, settings: Decomposition) -> tuple[Floats, Floats]:
    """The rates of the window's modes, the most prominent peak first, and that mode's samples."""
    modes = np.zeros((settings.modes, len(window)))
    for row, mode in enumerate(decompose(window, block.clip.fs_hz, settings)):
        if _has_harmonic_in(mode, block.band):
            modes[row] = mode.samples
    spectra = power_spectra(modes, block.clip.fs_hz, block.band, taper="boxcar")
    magnitude = np.sqrt(spectra.power)
    order = np.argsort(np.median(magnitude, axis=1) - magnitude.max(axis=1))
    return spectra.peak_bpm()[order], modes[order[0]]


def _has_harmonic_in(mode: Mode, band: Band) -> bool:
    """Whether the mode lies in the band. Otherwise its spectral leakage would give a false rate."""
    means_hz = (harmonic.frequency_hz.mean() for harmonic in mode.harmonics.values())
    return any(band.low_hz <= mean_hz <= band.high_hz for mean_hz in means_hz)


METHOD = Method(
    name="nmd",
    summary="Nonlinear mode decomposition of the face's mean green",
    citation="Demirezen and Erdem, 2018",
    analyse=analyse,
    track=follow_or_hold,
    options=NmdOptions(),
    published=Analysis(window_s=30, hop_s=1, band=Band(low_bpm=45, high_bpm=150)),
    published_options=NmdOptions(max_hold_s=None),
    regions="box",
    accepts=COLOUR,
    context_s=5.0,
)
