"""The methods section of a paper, from what a study stored about its own run."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from importlib.metadata import version

from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.formatting import value_range
from pulsemill.comparison.ranking import MethodRow
from pulsemill.report.fused_text import how_fused_works, what_reliable_means
from pulsemill.report.rate_section import RateSection
from pulsemill.report.site import counted
from rppg.evaluation.statistics.intervals import MIN_SUBJECTS
from rppg.methods import BUILT_IN, get_method
from schemas.analysis import Analysis
from schemas.recording import MODALITY_WORDS
from schemas.store import MethodRun

_MAX_DERIVATIONS = 4
_TESTS = {"paired": "paired t tests within subjects", "Welch": "Welch's t tests between groups"}
_EXCLUDED = "SELECT count(DISTINCT recording) AS recordings FROM exclusions"
# After its first semicolon, a derivation tells of one file's columns and clock.
_DERIVATIONS = """
SELECT split_part(reference_derivation, ';', 1) AS how, count(DISTINCT recording) AS recordings
FROM metrics WHERE reference_windows > 0 AND how IS NOT NULL GROUP BY ALL ORDER BY 2 DESC, 1
"""


def methods_text(
    cohort: Cohort, rates: RateSection, ranked: Sequence[MethodRow], *, has_pairs: bool
) -> list[str]:
    """Paragraphs that mention only what was done."""
    ran = [method for method in cohort.snapshot.methods if len(cohort.scores[method.name])]
    subjects = max((row.subjects for row in ranked), default=0)
    paired = has_pairs and subjects > 1
    paragraphs = [
        [*_data(cohort), *_extraction(cohort), *_estimation(ran, cohort.snapshot.protocol)],
        [*how_fused_works(ran)],
        [*what_reliable_means(ran)],
        [*_exclusions(cohort), *_contrasts(rates)],
        [*_references(cohort), *_alignment(ranked), *_statistics(subjects, paired)],
        [_software(cohort, paired or bool(rates.tests))],
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _data(cohort: Cohort) -> Iterable[str]:
    table = cohort.recordings
    recordings = counted(len(table["recording"]), "recording")
    of_whom = f" of {counted(cohort.subjects, 'subject')}" if cohort.subjects else ""
    text = f"The study held {recordings}{of_whom}"
    if kinds := Counter(filter(None, table["modality"])):
        mix = _listed(f"{count:,} {MODALITY_WORDS[kind]}" for kind, count in kinds.most_common())
        lengths, rates = value_range(table["duration_s"], ",.0f"), value_range(table["fps"], ".3g")
        text += f" ({mix}; {lengths} s at {rates} frames per second)"
    yield f"{text}."
    if codecs := sorted(set(filter(None, cohort.added("codec")))):
        bit_rates = value_range(cohort.added("bit_rate_kbps"), ",.0f")
        at_bit_rates = f" at {bit_rates} kbit/s" if bit_rates else ""
        yield f"Video was stored as {_listed(codecs)}{at_bit_rates}."
    if failed := table["status"].count("failed"):
        yield f"Processing failed, in whole or in part, for {counted(failed, 'recording')}."


def _extraction(cohort: Cohort) -> Iterable[str]:
    table = cohort.recordings
    videos = sum(width is not None for width in table["width_px"])
    boxes = sum(
        bool(width and box)
        for width, box in zip(table["width_px"], cohort.added("skin_box"), strict=True)
    )
    if videos > boxes:
        yield (
            "The face was tracked with MediaPipe Face Mesh (Kartynnik et al., 2019), and pixel "
            "levels were averaged over skin regions in every frame."
        )
    if boxes:
        yield f"In {counted(boxes, 'recording')}, a fixed patch of skin was measured and no face."
    if traces := sum(modality is not None for modality in table["modality"]) - videos:
        yield f"Precomputed region traces were supplied for {counted(traces, 'recording')}."


def _estimation(ran: Sequence[MethodRun], protocol: str) -> Iterable[str]:
    if not ran:
        return
    yield f"Heart rate was estimated with {_listed(map(_described, ran))}."
    sharing: dict[Analysis, list[str]] = defaultdict(list)
    for method in ran:
        sharing[method.analysis].append(method.name)
    uses = (
        _windows(analysis) + (f" for {_listed(names)}" if len(sharing) > 1 else "")
        for analysis, names in sharing.items()
    )
    yield f"Rates were taken {'; '.join(uses)} (protocol: {protocol})."
    if departing := [method.name for method in ran if _departs_from_its_paper(method)]:
        yield (
            f"For {_listed(departing)}, the options or regions were not those published; "
            "Pulsemill's manual lists how its defaults depart from each paper."
        )


def _departs_from_its_paper(run: MethodRun) -> bool:
    if run.name not in BUILT_IN or (method := get_method(run.name)).version != run.version:
        return False
    options = (method.published_options or method.options).model_dump(mode="json")
    published = options, method.published_regions or method.regions
    return bool(run.citation) and (run.options, run.regions) != published


def _described(method: MethodRun) -> str:
    source = method.citation or re.sub(r"^[A-Z](?=[a-z])", lambda c: c[0].lower(), method.summary)
    return f"{method.name} ({source}; version {method.version})"


def _windows(analysis: Analysis) -> str:
    band = f"between {analysis.band.low_bpm:g} and {analysis.band.high_bpm:g} bpm"
    if analysis.window_s is None:
        return f"once per recording, {band}"
    return f"in {analysis.window_s:g} s windows every {analysis.hop_s:g} s, {band}"


def _exclusions(cohort: Cohort) -> Iterable[str]:
    if count := cohort.rows(_EXCLUDED)[0]["recordings"]:
        yield (
            f"Stretches of {counted(count, 'recording')} were marked as excluded; windows and "
            "beats that touched one counted nowhere."
        )


def _contrasts(rates: RateSection) -> Iterable[str]:
    design, method = rates.design, rates.contrasts.method
    if not rates.has_phases and not rates.tests:
        return
    yield (
        f"The rate of a phase was the mean over the reliable beats or windows of {method} that lay "
        "wholly within it."
        if design.from_events
        else f"The rate of a recording was the mean over the reliable windows of {method}."
    )
    yield "A subject's repeats were averaged, and subjects with no reliable rate were left out."
    if rates.tests:
        what = f"With {design.baseline} as the baseline, differences"
        what = what if rates.has_phases else "Differences"
        tests = " and by ".join(_TESTS[test] for test in _TESTS if test in rates.tests)
        yield (
            f"{what} were tested, two-sided, by {tests}, corrected for multiple comparisons within "
            "each table (Holm, 1979). Effect sizes are Cohen's d, for pairs over the standard "
            "deviation of the differences (Lakens, 2013), with intervals from the noncentral t."
        )


def _alignment(ranked: Sequence[MethodRow]) -> Iterable[str]:
    if aligned := max((row.aligned for row in ranked), default=0):
        yield (
            f"In {counted(aligned, 'recording')}, the reference was shifted until its beats best "
            "matched those in the video, alike for all methods, which favours agreement."
        )


def _references(cohort: Cohort) -> Iterable[str]:
    if rows := cohort.rows(_DERIVATIONS):
        ways = [f"{row['how']} ({counted(row['recordings'], 'recording')})" for row in rows]
        if len(ways) > _MAX_DERIVATIONS:
            ways[_MAX_DERIVATIONS:] = [counted(len(ways) - _MAX_DERIVATIONS, "other way")]
        yield f"The reference rate of each window was derived as follows: {'; '.join(ways)}."


def _statistics(subjects: int, paired: bool) -> Iterable[str]:
    if subjects:
        yield (
            "Errors were pooled over all windows with both an estimate and a reference; in the "
            "share within 6 bpm, a missing estimate counted as a miss."
        )
    if subjects > 1:
        yield (
            "Limits of agreement allow for repeated measures on each subject (Bland and Altman, "
            "2007); a recording with no named subject counted as a subject of its own."
        )
    if subjects >= MIN_SUBJECTS:
        yield (
            "Confidence intervals of errors come from a jackknife over subjects, with Student's t "
            "on the square root of the usual degrees of freedom, to allow for long tails, and "
            "reach 1.5 times as far up as down for the logarithms of RMSE and scatter; those of "
            "the limits combine the intervals of bias and scatter (Zou, 2013)."
        )
    if paired:
        yield (
            "Methods were compared by two-sided Wilcoxon signed-rank tests on each subject's mean "
            "absolute error, corrected for multiple comparisons (Holm, 1979)."
        )


def _software(cohort: Cohort, has_tests: bool) -> str:
    packages = _listed(f"{name} {number}" for name, number in cohort.snapshot.packages.items())
    upgraded = has_tests and version("scipy") != cohort.snapshot.packages.get("scipy")
    tests = f" Tests were computed with scipy {version('scipy')}." if upgraded else ""
    return f"The study ran with {packages}.{tests}"
