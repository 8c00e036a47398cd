"""The SQL tables. `method` is a Hive partition of those in `BY_METHOD`, not a stored column."""

from collections.abc import Collection, Sequence

import pyarrow as pa


def _reals(*names: str) -> list[tuple[str, pa.DataType]]:
    return [(name, pa.float64()) for name in names]


def _texts(*names: str) -> list[tuple[str, pa.DataType]]:
    return [(name, pa.string()) for name in names]


_PAIR = [("recording", pa.string()), ("method", pa.string())]

_AGREEMENT = [
    ("windows", pa.int64()),
    ("reference_windows", pa.int64()),
    ("scored_windows", pa.int64()),
    *_reals("coverage", "reliable_share", "mae_bpm", "rmse_bpm", "mape_pct", "bias_bpm"),
    *_reals("loa_low_bpm", "loa_high_bpm", "pearson_r", "pte6_pct", "within8_pct", "snr_db"),
]

_RELIABLE_AGREEMENT = [
    ("reliable_windows", pa.int64()),
    *_reals("reliable_hr_bpm", "reliable_reference_bpm", "reliable_mae_bpm", "reliable_rmse_bpm"),
    *_reals("reliable_bias_bpm", "reliable_pte6_pct"),
]

# The covariates stand between these two, so that new columns move no released one.
BEFORE_COVARIATES = pa.schema(
    [
        ("recording", pa.string()),
        ("subject", pa.string()),
        ("dataset", pa.string()),
        ("status", pa.string()),
        ("source", pa.string()),
        ("reference", pa.string()),
        ("modality", pa.string()),
        ("frames", pa.int64()),
        *_reals("fps", "duration_s"),
        ("time_source", pa.string()),
        *_reals("face_coverage"),
        ("width_px", pa.int64()),
        ("height_px", pa.int64()),
        ("bit_depth", pa.int64()),
        ("warnings", pa.string()),
    ]
)
AFTER_COVARIATES = pa.schema(
    [
        ("codec", pa.string()),
        *_reals("bit_rate_kbps", "bits_per_face_px", "key_frame_spacing_s", "start_s", "end_s"),
        *_texts("follow", "skin_box", "events_file"),
        ("archived", pa.bool_()),
    ]
)
RECORDINGS = pa.schema([*BEFORE_COVARIATES, *AFTER_COVARIATES])

RATES = pa.schema(
    [
        *_PAIR,
        *_reals("start_s", "end_s", "hr_bpm", "reference_bpm", "quality"),
        ("reliable", pa.bool_()),
        *_reals("reference_quality", "snr_db"),
        ("doubt", pa.string()),
        *_reals("hr_low_bpm", "hr_high_bpm"),
    ]
)

METRICS = pa.schema(
    [
        *_PAIR,
        *_reals("hr_bpm", "reference_bpm"),
        *_AGREEMENT,
        *_reals("aer_pct", "rmse_1s_bpm", "rmse_10s_bpm", "rmse_30s_bpm"),
        ("reference_derivation", pa.string()),
        *_reals("reference_quality"),
        *_RELIABLE_AGREEMENT,
        *_reals("reference_offset_s"),
        ("aligned", pa.bool_()),
        *_reals("clock_offset_s", "counted_hr_bpm", "counted_reference_bpm", "reliable_s"),
    ]
)

SUMMARY = pa.schema(
    [
        *_texts("dataset", "method"),
        ("recordings", pa.int64()),
        *_AGREEMENT,
        *_RELIABLE_AGREEMENT,
        ("reliable_recordings", pa.int64()),
        ("aligned_recordings", pa.int64()),
    ]
)

BEATS = pa.schema(
    [
        *_PAIR,
        *_reals("time_s", "interval_ms", "reference_interval_ms"),
        ("reliable", pa.bool_()),
        *_reals("timing_noise_ms"),
    ]
)

_FURTHER_VARIABILITY = ("sdsd_ms", "pnn50_pct", "sd1_ms", "sd2_ms", "lf_ms2", "hf_ms2")
_VARIABILITY_INTERVALS = _reals(
    "sdnn_low_ms", "sdnn_high_ms", "rmssd_low_ms", "rmssd_high_ms", "hf_low_ms2", "hf_high_ms2"
)
VARIABILITY = pa.schema(
    [
        *_PAIR,
        ("beats", pa.int64()),
        *_reals("mean_interval_ms", "sdnn_ms", "rmssd_ms"),
        ("reliable", pa.bool_()),
        *_reals("reference_mean_interval_ms", "reference_sdnn_ms", "reference_rmssd_ms"),
        *_reals("interval_mae_ms", *_FURTHER_VARIABILITY),
        *_reals(*(f"reference_{name}" for name in _FURTHER_VARIABILITY), "timing_noise_ms"),
        *[(f"{name}_reliable", pa.bool_()) for name in ("mean_interval", "rmssd", "lf", "hf")],
        *_VARIABILITY_INTERVALS,
    ]
)

BREATHING = pa.schema(
    [
        *_PAIR,
        *_reals("start_s", "end_s", "breathing_bpm"),
        *_reals("from_intervals_bpm", "from_amplitude_bpm", "from_motion_bpm"),
    ]
)

PHASES = pa.schema(
    [
        *_PAIR,
        ("phase", pa.string()),
        *_reals("start_s", "end_s", "hr_bpm", "reference_bpm"),
        *_reals("reliable_share", "reliable_s", "excluded_s"),
        ("rate_from", pa.string()),
        ("beats", pa.int64()),
        *_reals("mean_interval_ms", "sdnn_ms", "rmssd_ms"),
        ("variability_reliable", pa.bool_()),
        *_reals("reference_sdnn_ms", "reference_rmssd_ms"),
        ("rmssd_reliable", pa.bool_()),
        *_reals("hf_ms2", "reference_hf_ms2"),
        ("hf_reliable", pa.bool_()),
        *_VARIABILITY_INTERVALS,
        *_reals("breathing_bpm", "breathing_share"),
    ]
)

RESPONSES = pa.schema(
    [
        *_PAIR,
        ("event", pa.string()),
        *_reals("onset_s", "time_s", "change_bpm", "baseline_bpm", "reference_change_bpm"),
    ]
)

EXCLUSIONS = pa.schema([*_PAIR, *_reals("start_s", "end_s"), ("reason", pa.string())])

WARNINGS = pa.schema(_texts("recording", "about", "warning"))
# The warnings from scoring each method. They are stored only so that `warnings` can be made.
REMARKS = pa.schema([*_PAIR, *_texts("about", "warning")])

NOT_APPLICABLE = pa.schema([*_PAIR, ("reason", pa.string())])

FAILURES = pa.schema([("recording", pa.string()), ("stage", pa.string()), ("reason", pa.string())])

BY_METHOD = {
    "rates": RATES,
    "metrics": METRICS,
    "beats": BEATS,
    "variability": VARIABILITY,
    "not_applicable": NOT_APPLICABLE,
    "breathing": BREATHING,
    "phases": PHASES,
    "exclusions": EXCLUSIONS,
    "responses": RESPONSES,
}
TABLES = {
    "recordings": RECORDINGS,
    **BY_METHOD,
    "summary": SUMMARY,
    "failures": FAILURES,
    "warnings": WARNINGS,
}


def names_after(covariates: Sequence[str]) -> list[str]:
    """The column names of `AFTER_COVARIATES` in a study that has these covariates."""
    return [name_beside(name, covariates) for name in AFTER_COVARIATES.names]


def name_beside(name: str, covariates: Collection[str]) -> str:
    """The name for a column of Pulsemill's. It gets a prefix if a covariate has the same."""
    while name in covariates:
        name = f"pulsemill_{name}"
    return name


def covariate_names(columns: Sequence[str]) -> list[str]:
    """The covariates among the columns of `recordings`."""
    return list(columns[len(BEFORE_COVARIATES) : -len(AFTER_COVARIATES)])


def added_columns(columns: Sequence[str]) -> dict[str, str]:
    """What each of `AFTER_COVARIATES` is called among the columns of `recordings`."""
    return dict(zip(AFTER_COVARIATES.names, names_after(covariate_names(columns)), strict=True))
