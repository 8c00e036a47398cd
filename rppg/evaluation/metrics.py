"""Agreement between estimated and reference rates. A metric that is undefined is NaN."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from rppg.arrays import Bools, Floats
from rppg.dsp.spectrum import power_spectra
from rppg.dsp.windows import Windows
from schemas.analysis import Analysis, Band

_SNR_BAND = Band(low_bpm=30, high_bpm=240)
_SNR_HALF_WIDTH_BPM = 6.0


@dataclass(frozen=True)
class Agreement:
    """Error metrics over a set of windows. `docs/tables.md` defines each."""

    windows: int
    reference_windows: int
    scored_windows: int
    coverage: float
    mae_bpm: float
    rmse_bpm: float
    mape_pct: float
    bias_bpm: float
    loa_low_bpm: float
    loa_high_bpm: float
    pearson_r: float
    pte6_pct: float
    within8_pct: float


def finite_mean(values: Floats) -> float:
    """The mean of the finite values, or NaN if there is none."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def agreement(hr_bpm: Floats, reference_bpm: Floats) -> Agreement:
    """Errors over windows with both rates. The percentages count a missing estimate as a miss."""
    has_reference = np.isfinite(reference_bpm)
    scored = has_reference & np.isfinite(hr_bpm)
    estimates, references = hr_bpm[scored], reference_bpm[scored]
    error_bpm = estimates - references
    bias_bpm = finite_mean(error_bpm)
    half_width_bpm = 1.96 * float(error_bpm.std(ddof=1)) if len(error_bpm) > 1 else math.nan
    both_vary = len(error_bpm) > 1 and np.ptp(estimates) > 0 and np.ptp(references) > 0
    distance_bpm = np.abs(hr_bpm - reference_bpm)[has_reference]
    return Agreement(
        windows=len(hr_bpm),
        reference_windows=int(has_reference.sum()),
        scored_windows=int(scored.sum()),
        coverage=finite_mean(np.isfinite(hr_bpm).astype(float)),
        mae_bpm=finite_mean(np.abs(error_bpm)),
        rmse_bpm=math.sqrt(finite_mean(error_bpm**2)),
        mape_pct=100 * finite_mean(np.abs(error_bpm) / references),
        bias_bpm=bias_bpm,
        loa_low_bpm=bias_bpm - half_width_bpm,
        loa_high_bpm=bias_bpm + half_width_bpm,
        pearson_r=float(np.corrcoef(estimates, references)[0, 1]) if both_vary else math.nan,
        pte6_pct=finite_mean(100.0 * (distance_bpm < 6)),
        within8_pct=finite_mean(100.0 * (distance_bpm < 8)),
    )


def window_metrics(
    hr_bpm: Floats, reference_bpm: Floats, reliable: Bools, snr_db: Floats
) -> dict[str, float]:
    """The metrics that the tables give for a set of windows, by column."""
    of_reliable = agreement(hr_bpm[reliable], reference_bpm[reliable])
    return {
        **asdict(agreement(hr_bpm, reference_bpm)),
        "reliable_share": finite_mean(reliable.astype(float)),
        "snr_db": finite_mean(snr_db),
        "reliable_windows": int(reliable.sum()),
        "reliable_hr_bpm": finite_mean(hr_bpm[reliable]),
        "reliable_reference_bpm": finite_mean(reference_bpm[reliable]),
        "reliable_mae_bpm": of_reliable.mae_bpm,
        "reliable_rmse_bpm": of_reliable.rmse_bpm,
        "reliable_bias_bpm": of_reliable.bias_bpm,
        "reliable_pte6_pct": of_reliable.pte6_pct,
    }


def aer_pct(hr_bpm: Floats, reference_bpm: Floats) -> float:
    """The relative error of the recording's mean rate, over the windows that have both."""
    scored = np.isfinite(hr_bpm) & np.isfinite(reference_bpm)
    reference_mean_bpm = finite_mean(reference_bpm[scored])
    return 100 * abs(finite_mean(hr_bpm[scored]) - reference_mean_bpm) / reference_mean_bpm


def block_rmse_bpm(time_s: Floats, hr_bpm: Floats, reference_bpm: Floats, block_s: float) -> float:
    """RMSE of two instantaneous rates, averaged in whole blocks (Martinez et al., 2019)."""
    duration_s = float(2 * time_s[-1] - time_s[-2] - time_s[0])
    blocks = Windows.over(duration_s, Analysis(window_s=block_s, hop_s=block_s), float(time_s[0]))
    return math.sqrt(finite_mean(blocks.means(time_s, hr_bpm - reference_bpm) ** 2))


def snr_db(segments: Floats, fs_hz: float, reference_bpm: Floats, band: Band) -> Floats:
    """Power at the reference rate and its double over the rest (de Haan and Jeanne, 2013)."""
    measured = Band(
        low_bpm=min(_SNR_BAND.low_bpm, band.low_bpm),
        high_bpm=min(max(_SNR_BAND.high_bpm, band.high_bpm), 30 * fs_hz),
    )
    spectra = power_spectra(np.nan_to_num(segments), fs_hz, measured, taper="boxcar")
    share = spectra.share_near(np.nan_to_num(reference_bpm), _SNR_HALF_WIDTH_BPM, harmonic=True)
    share = np.where(np.isfinite(reference_bpm) & (share > 0) & (share < 1), share, np.nan)
    ratio_db: Floats = 10 * np.log10(share / (1 - share))
    return ratio_db
