"""SparsePPG (Nowara et al., 2018): the few frequencies that the face's regions have in common."""

from dataclasses import replace

import numpy as np

from rppg.arrays import Floats
from rppg.dsp.spectrum import Spectra, rate_grid_bpm
from rppg.dsp.windows import Windows, overlap_add
from rppg.method import Block, Evidence, Method, PerWindow, Rates, peak_share
from rppg.methods.shared.continuity import judged
from rppg.methods.shared.following import steadiest_peaks_bpm
from rppg.methods.sparseppg.options import PUBLISHED_BAND, PUBLISHED_OPTIONS, Options
from rppg.methods.sparseppg.passes import passes, region_signals
from rppg.methods.sparseppg.window import median_power
from schemas.analysis import Analysis, Band


def _rates_bpm(windows: Windows, band: Band) -> Floats:
    """Three to each bin of the DFT, and at least one to each bpm."""
    return rate_grid_bpm(band, min(1.0, 20 / windows.length_s))


def _with_run_up(block: Block) -> Block:
    """The block with windows added in its context, so that fusion does not restart at a seam."""
    windows = block.windows
    room = int((windows.start_s[0] - block.clip.start_s) / windows.hop_s + 1e-6)
    run_up_s = windows.start_s[0] - windows.hop_s * np.arange(room, 0, -1)
    run_up_s = run_up_s[run_up_s + windows.length_s > windows.start_s[0]]
    first = round((windows.start_s[0] - block.clip.start_s) * block.clip.fs_hz)
    if not block.clip.valid[:first].all():
        return block
    return replace(block, windows=replace(windows, start_s=np.append(run_up_s, windows.start_s)))


def analyse(block: Block, options: Options) -> Evidence:
    clip, extended = block.clip, _with_run_up(block)
    indices, rate_bpm = extended.indices, _rates_bpm(block.windows, block.band)
    power = np.zeros((len(indices), len(rate_bpm)))
    pieces, unfused = np.zeros((2, *indices.shape))
    signals = region_signals(block, options)
    for row, measured, rebuilt in passes(signals, extended, options):
        power[row] = median_power(rebuilt, clip.fs_hz, rate_bpm)
        pieces[row], unfused[row] = np.median(rebuilt, axis=1), np.median(measured, axis=1)
    own = slice(len(indices) - len(block.windows), None)
    hr_bpm = Spectra(rate_bpm, power[own]).peak_bpm()
    # The output is a few sines whatever went in, so quality is judged on the measurements.
    quality = peak_share(block, unfused[own], hr_bpm)
    pulse = signals.tilt.undo(overlap_add(pieces, indices, len(clip)))
    return Evidence({"hr_bpm": hr_bpm, "quality": quality, "power": power[own]}, pulse)


def track(evidence: PerWindow, windows: Windows, band: Band, options: Options) -> Rates:
    spectra = Spectra(_rates_bpm(windows, band), evidence["power"])
    return judged(steadiest_peaks_bpm(spectra, windows, options.ridge_penalty), evidence)


METHOD = Method(
    name="sparseppg",
    version=2,
    summary="Robust PCA and a jointly sparse spectrum over 48 tracked regions",
    citation="Nowara et al., 2018",
    analyse=analyse,
    track=track,
    options=Options(),
    published=Analysis(window_s=10, hop_s=1 / 3, band=PUBLISHED_BAND),
    published_options=PUBLISHED_OPTIONS,
    regions="klt",
    min_regions=12,
)
