"""The methods paragraph's sentences on `fused`, on the `reliable` flag and on variability."""

from collections.abc import Iterator, Sequence

from rppg.method import PEAK_HALF_WIDTH_BPM, RELIABLE_PEAK_SHARE
from rppg.methods.fused import RELIABLE_WIDTH_BPM
from schemas.store import MethodRun

# The first version with a posterior and intervals. Studies may hold results of earlier versions.
_POSTERIOR_VERSION = 3
_MODEL = (
    "The method fused is Pulsemill's own and uses no trained model. It band-passes the logarithm "
    "of each region's levels and regresses out head motion and the surrounding light. Colour "
    "channels are combined by a minimum-variance projection under their local covariance, and "
    "regions by cross-validated ridge regression. A hidden Markov model on the spectrogram gives "
    "an approximate rate. A hidden semi-Markov model, with the recording's own beat shape and "
    "locally estimated noise, then gives a posterior distribution over beat sequences."
)
_POSTERIOR_RATES = {
    "peak": "the spectral peak of the oscillation that the beats define",
    "beats": "the rate counted from the beats, fractions of a beat included",
}
_EARLIER_MODEL = (
    "The method fused is Pulsemill's own and uses no trained model. It band-passes the logarithm "
    "of each region's levels and regresses out head motion and the surrounding light. A first "
    "waveform, from the least noisy regions and mix of colours, gives a ridge through the "
    "spectrogram. The oscillation along that ridge is then regressed on every region and channel, "
    "a minute at a time, with cross-validation."
)
_SECOND_SEARCH = (
    "Where the oscillation may be an artefact, its suspected source (key frames, light on hair and "
    "clothing, a steady lamp) is regressed out as well, and the search is repeated."
)
_EARLIER_RATES = {
    "peak": "A window's rate is the waveform's spectral peak near the ridge.",
    "beats": (
        "Beats are tracked by a hidden semi-Markov model with the recording's own beat shape. A "
        "window's rate is counted from the beats, fractions included, and is blended with the "
        "spectral peak near the ridge where the count is uncertain."
    ),
}
_EARLIER_QUALITY = {
    "peak": "the share of the waveform's power at the rate and its double",
    "beats": (
        "the share of the waveform's power at the rate and its double, or in the shape of a beat"
    ),
}
# Version 1, which studies of format 1 hold, had no tests for key frames, hair or clothing.
_CODEC_TEST_VERSION = 2


def how_fused_works(ran: Sequence[MethodRun]) -> Iterator[str]:
    """Sentences that describe the version of `fused` that ran, if it did."""
    for fused in (method for method in ran if method.name == "fused"):
        has_posterior = fused.version >= _POSTERIOR_VERSION
        yield _MODEL if has_posterior else _EARLIER_MODEL
        if fused.version >= _CODEC_TEST_VERSION:
            yield _SECOND_SEARCH
        if has_posterior:
            yield (
                "A window's rate is the posterior median of "
                f"{_POSTERIOR_RATES[fused.analysis.rate]}. Its 95% interval comes from the same "
                "posterior, widened by an empirical allowance for model error."
            )
        else:
            yield _EARLIER_RATES[fused.analysis.rate]
        yield "The method looks ahead and back, so neighbouring windows are not independent."


def what_reliable_means(ran: Sequence[MethodRun]) -> Iterator[str]:
    """Sentences that define the `reliable` flag of the methods that ran."""
    if not ran:
        return
    yield "Each window was flagged reliable or not from the video alone, never from a reference."
    for fused in (method for method in ran if method.name == "fused"):
        if fused.version >= _POSTERIOR_VERSION:
            yield (
                "For fused, a window is reliable if its 95% interval is at most "
                f"{RELIABLE_WIDTH_BPM:g} bpm wide, and the signal passes tests for head motion, "
                "lighting, the video's key frames, machine-like regularity, and the amplitude and "
                "colour of a pulse."
            )
            continue
        yield (
            "For fused, that takes a quality of at least 0.5, on a scale from 0 to 1 that is not a "
            f"probability. Quality starts from {_EARLIER_QUALITY[fused.analysis.rate]}. It is "
            "lowered where the oscillation does not last, follows the head or the light, differs "
            "in sign across the face, or lacks the amplitude or colour of a pulse."
        )
        if fused.version >= _CODEC_TEST_VERSION:
            unsure = ", and where the count is uncertain" if fused.analysis.rate == "beats" else ""
            yield (
                "It is also lowered where the oscillation could come from the video's key frames, "
                f"shows on hair and clothing too, or is steadier than a heart{unsure}."
            )
    if any(method.citation for method in ran):
        yield (
            "For published methods the flag is Pulsemill's addition; unless a method has a test of "
            f"its own, it takes {RELIABLE_PEAK_SHARE:.0%} of the waveform's power within "
            f"{PEAK_HALF_WIDTH_BPM:g} bpm of the rate or near its double."
        )


def how_variability_is_measured(ran: Sequence[MethodRun]) -> Iterator[str]:
    """Sentences on beat timing and variability, for the version of `fused` that ran, if any."""
    if not ran:
        return
    yield (
        "Beats were found in each method's pulse waveform by a hidden semi-Markov model, and timed "
        "by fitting the recording's mean beat. Variability was computed from normal intervals "
        "(Task Force, 1996)."
    )
    if any(method.name == "fused" and method.version < _POSTERIOR_VERSION for method in ran):
        yield "Timing noise was reduced by a Wiener filter on the intervals."
        return
    yield (
        "Timing noise was estimated from the fit's residual, and the intervals were smoothed under "
        "a Gaussian-process prior. Each variability metric is the median over 100 posterior draws "
        "of the intervals, with a 95% interval for its measurement error. A metric was flagged "
        "reliable from the timing noise and the certainty of the beat count, never from its value."
    )
