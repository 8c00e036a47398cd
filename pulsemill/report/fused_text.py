"""What a reviewer cannot look up in a paper: how `fused` works, and what `reliable` means."""

from collections.abc import Iterator, Sequence

from rppg.method import PEAK_HALF_WIDTH_BPM, RELIABLE_PEAK_SHARE
from schemas.store import MethodRun

_WAVEFORM = (
    "The method fused is Pulsemill's own and uses no trained model. It band-passes the logarithm "
    "of each region's levels and regresses out what follows the head's motion or the surrounding "
    "light. A first waveform, from the quietest regions and mix of colours, gives a ridge through "
    "the spectrogram. The oscillation along that ridge is then regressed on every region and "
    "channel, a minute at a time; each part of the final waveform uses weights learned on the "
    "other parts, so that noise cannot be fitted into a pulse."
)
_SECOND_SEARCH = (
    "Where the rhythm is in doubt, its suspected source (key frames, light on hair and clothing, a "
    "steady lamp) is regressed out as well, and the search is repeated."
)
_RATES = {
    "peak": "A window's rate is the waveform's spectral peak near the ridge.",
    "beats": (
        "Beats are tracked by a hidden semi-Markov model with the recording's own beat shape. A "
        "window's rate is counted from the beats, parts of one included, and gives way to the "
        "spectral peak near the ridge as the count grows unsure."
    ),
}
_CLARITY = {
    "peak": "the share of the waveform's power at the rate and its double",
    "beats": (
        "the share of the waveform's power at the rate and its double, or in the shape of a beat"
    ),
}
# Version 1, which studies of format 1 hold, knew nothing of key frames, hair or clothing.
_WARY_VERSION = 2


def how_fused_works(ran: Sequence[MethodRun]) -> Iterator[str]:
    for fused in (method for method in ran if method.name == "fused"):
        yield _WAVEFORM
        if fused.version >= _WARY_VERSION:
            yield _SECOND_SEARCH
        yield _RATES[fused.analysis.rate]
        yield "The method looks ahead and back, so neighbouring windows are not independent."


def what_reliable_means(ran: Sequence[MethodRun]) -> Iterator[str]:
    if not ran:
        return
    yield "Each window was flagged reliable or not from the video alone, never from a reference."
    for fused in (method for method in ran if method.name == "fused"):
        yield (
            "For fused, that takes a quality of at least 0.5, on a scale from 0 to 1 that is not a "
            f"probability. Quality starts from {_CLARITY[fused.analysis.rate]}. It is lowered "
            "where the rhythm does not last, keeps time with the head or the light, differs in "
            "sign across the face, or lacks the size or colour of a pulse."
        )
        if fused.version >= _WARY_VERSION:
            unsure = ", and where the count is unsure" if fused.analysis.rate == "beats" else ""
            yield (
                "It is also lowered where the rhythm could come from the video's key frames, shows "
                f"on hair and clothing too, or is steadier than a heart{unsure}."
            )
    if any(method.citation for method in ran):
        yield (
            "For published methods the flag is Pulsemill's addition; unless a method has a test of "
            f"its own, it takes {RELIABLE_PEAK_SHARE:.0%} of the waveform's power within "
            f"{PEAK_HALF_WIDTH_BPM:g} bpm of the rate or near its double."
        )


def how_variability_is_measured(ran: Sequence[MethodRun]) -> Iterator[str]:
    if not ran:
        return
    yield (
        "Beats were found in each method's pulse waveform by a hidden semi-Markov model, and timed "
        "by fitting the recording's mean beat. Timing noise was reduced by a Wiener filter on the "
        "intervals. Variability was computed from normal intervals (Task Force, 1996)."
    )
