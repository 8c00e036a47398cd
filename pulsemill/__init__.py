"""Heart rate from face video, for whole cohorts.

Everything that programs may rely on is named here. Each name is imported on first use, so that
the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Imported first for its check: the imports below would fail with a puzzling message.
import pulsemill.name_clashes  # noqa: F401
from schemas.errors import InputError, NotApplicableError, PulsemillError, RunError, UsageError
from schemas.version import PACKAGE_VERSION

if TYPE_CHECKING:
    from pulsemill.comparison import compare
    from pulsemill.processing import estimate, process
    from pulsemill.recording_result import RecordingResult
    from pulsemill.report import write_report
    from pulsemill.results import Results, open_results
    from pulsemill.running import run_study
    from pulsemill.simulation import simulate, simulated_heart
    from rppg.dsp.filters import within_band
    from rppg.dsp.windows import Windows
    from rppg.method import (
        Block,
        Evidence,
        Method,
        MethodOptions,
        Rates,
        peak_evidence,
        waveform_method,
    )
    from rppg.traces import Clip
    from schemas.analysis import Analysis, Band

__version__ = PACKAGE_VERSION

__all__ = [
    "Analysis",
    "Band",
    "Block",
    "Clip",
    "Evidence",
    "InputError",
    "Method",
    "MethodOptions",
    "NotApplicableError",
    "PulsemillError",
    "Rates",
    "RecordingResult",
    "Results",
    "RunError",
    "UsageError",
    "Windows",
    "compare",
    "estimate",
    "open_results",
    "peak_evidence",
    "process",
    "run_study",
    "simulate",
    "simulated_heart",
    "waveform_method",
    "within_band",
    "write_report",
]

_DEFINING_MODULES = {
    "Analysis": "schemas.analysis",
    "Band": "schemas.analysis",
    "Block": "rppg.method",
    "Clip": "rppg.traces",
    "Evidence": "rppg.method",
    "Method": "rppg.method",
    "MethodOptions": "rppg.method",
    "Rates": "rppg.method",
    "RecordingResult": "pulsemill.recording_result",
    "Results": "pulsemill.results",
    "Windows": "rppg.dsp.windows",
    "compare": "pulsemill.comparison",
    "estimate": "pulsemill.processing",
    "open_results": "pulsemill.results",
    "peak_evidence": "rppg.method",
    "process": "pulsemill.processing",
    "run_study": "pulsemill.running",
    "simulate": "pulsemill.simulation",
    "simulated_heart": "pulsemill.simulation",
    "waveform_method": "rppg.method",
    "within_band": "rppg.dsp.filters",
    "write_report": "pulsemill.report",
}


def __getattr__(name: str) -> Any:
    if name not in _DEFINING_MODULES:
        raise AttributeError(f"module 'pulsemill' has no attribute '{name}'")
    return getattr(import_module(_DEFINING_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
