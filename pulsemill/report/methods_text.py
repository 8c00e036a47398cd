"""The methods section of a paper, from what a study stored about its own run."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from importlib.metadata import version

from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.formatting import counted, listed, value_range
from pulsemill.comparison.outcomes import BREATHING, HF_POWER
from pulsemill.comparison.ranking import MethodRow
from pulsemill.report.fused_text import (
    how_fused_works,
    how_variability_is_measured,
    what_reliable_means,
)
from pulsemill.report.rate_section import RateSection
from rppg.evaluation.responses import BASELINE_S, STEP_S
from rppg.evaluation.statistics.intervals import MIN_SUBJECTS, RESAMPLES
from rppg.methods import BUILT_IN, get_method
from schemas.analysis import Analysis
from schemas.recording import MODALITY_WORDS
from schemas.store import MethodRun

_MAX_DERIVATIONS = 4
_TESTS = {"paired": "paired t tests within subjects", "Welch": "Welch's t tests between groups"}
_EFFECT_SIZES = {
    "paired": "d_z, the mean difference over the differences' standard deviation (Lakens, 2013)",
    "Welch": "between groups Cohen's d over the root of the mean variance (Bonett, 2008)",
}
_SLOPES = {
    "between subjects": (
        "Slopes on covariates that vary between subjects were fitted to the subjects' means by "
        "least squares, with HC3 standard errors (MacKinnon and White, 1985)."
    ),
    "within subjects": (
        "Slopes on covariates that vary within subjects were fitted to each subject by least "
        "squares, and their mean was tested by a t test."
    ),
}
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
        [*how_variability_is_measured(ran)],
        [*_exclusions(cohort), *_phase_values(cohort, rates), *_contrasts(rates)],
        [*_references(cohort), *_alignment(ranked), *_statistics(subjects, paired)],
        [_software(cohort, paired or bool(rates.tests))],
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _data(cohort: Cohort) -> Iterable[str]:
    """The recordings, their encoding, and how many failed."""
    table = cohort.recordings
    recordings = counted(len(table["recording"]), "recording")
    of_whom = f" of {counted(cohort.subjects, 'subject')}" if cohort.subjects else ""
    text = f"The study comprised {recordings}{of_whom}"
    if kinds := Counter(filter(None, table["modality"])):
        mix = listed(f"{count:,} {MODALITY_WORDS[kind]}" for kind, count in kinds.most_common())
        lengths, rates = value_range(table["duration_s"], ",.0f"), value_range(table["fps"], ".3g")
        text += f" ({mix}; {lengths} s at {rates} frames per second)"
    yield f"{text}."
    if codecs := sorted(set(filter(None, cohort.added("codec")))):
        bit_rates = value_range(cohort.added("bit_rate_kbps"), ",.0f")
        at_bit_rates = f" at {bit_rates} kbit/s" if bit_rates else ""
        yield f"Video was stored as {listed(codecs)}{at_bit_rates}."
    if failed := table["status"].count("failed"):
        yield f"Processing failed, in whole or in part, for {counted(failed, 'recording')}."


def _extraction(cohort: Cohort) -> Iterable[str]:
    """How the skin was found and measured."""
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
    """The methods with their citations, windows and bands."""
    if not ran:
        return
    yield f"Heart rate was estimated with {listed(map(_described, ran))}."
    sharing: dict[Analysis, list[str]] = defaultdict(list)
    for method in ran:
        sharing[method.analysis].append(method.name)
    uses = (
        _windows(analysis) + (f" for {listed(names)}" if len(sharing) > 1 else "")
        for analysis, names in sharing.items()
    )
    yield f"Rates were taken {'; '.join(uses)} (protocol: {protocol})."
    if departing := [method.name for method in ran if _departs_from_its_paper(method)]:
        yield (
            f"For {listed(departing)}, the options or regions were not those published; "
            "Pulsemill's manual lists how its defaults depart from each paper."
        )


def _departs_from_its_paper(run: MethodRun) -> bool:
    """Whether a published method ran with other options or regions than its paper's."""
    if run.name not in BUILT_IN or (method := get_method(run.name)).version != run.version:
        return False
    options = (method.published_options or method.options).model_dump(mode="json")
    published = options, method.published_regions or method.regions
    return bool(run.citation) and (run.options, run.regions) != published


def _described(method: MethodRun) -> str:
    """The method's name, with its citation or else its summary, and its version."""
    source = method.citation or re.sub(r"^[A-Z](?=[a-z])", lambda c: c[0].lower(), method.summary)
    return f"{method.name} ({source}; version {method.version})"


def _windows(analysis: Analysis) -> str:
    """A phrase that gives the windows and the band of rates."""
    band = f"between {analysis.band.low_bpm:g} and {analysis.band.high_bpm:g} bpm"
    if analysis.window_s is None:
        return f"once per recording, {band}"
    return f"in {analysis.window_s:g} s windows every {analysis.hop_s:g} s, {band}"


def _exclusions(cohort: Cohort) -> Iterable[str]:
    """A sentence on excluded stretches, if any recording has one."""
    if count := cohort.rows(_EXCLUDED)[0]["recordings"]:
        yield (
            f"Stretches of {counted(count, 'recording')} were marked as excluded; windows and "
            "beats that overlapped one were left out of all results."
        )


def _phase_values(cohort: Cohort, rates: RateSection) -> Iterable[str]:
    """How each phase got its rate and its other outcomes, and when it counted as lost."""
    if not rates.design.has_phases and not rates.tests:
        return
    unit = "phase" if rates.design.from_events else "recording"
    if cohort.rates_are_counted:
        yield (
            f"The rate of a {unit} was the count of the beats that {rates.method} found, parts of "
            "a beat included, over the reliable time within it."
        )
    else:
        yield (
            f"The rate of a {unit} was the mean over the reliable beats or windows of "
            f"{rates.method} that lay wholly within it."
        )
    if least := rates.contrasts.min_coverage:
        yield f"A {unit} that was under {least:.0%} reliable, exclusions aside, counted as lost."
    if variability := [outcome.noun for outcome in rates.outcomes if outcome.stored_flag]:
        logged = ", the last as its natural logarithm" if HF_POWER in rates.outcomes else ""
        yield (
            f"Variability ({listed(variability)}{logged}) was taken from the "
            f"intervals wholly within each {unit}, and used only where it was flagged reliable."
        )
    if BREATHING in rates.outcomes and cohort.rates_are_counted:
        yield (
            "Breathing rate was taken in 30 s windows as the spectral peak, between 5 and 40 a "
            "minute, of the head's vertical position or, failing that, as a peak common to the "
            "beat intervals and the pulse amplitude; windows without a clear peak were left out."
        )
    if BREATHING in rates.outcomes:
        yield f"A {unit}'s breathing rate was the mean over the 30 s windows that fit in it."


def _contrasts(rates: RateSection) -> Iterable[str]:
    """How the phases and groups were compared."""
    design = rates.design
    if any(map(rates.contrasts.has_changes, rates.contrasts.cells.values())):
        yield f"Each change was taken against the baseline ({design.baseline}) of its own session."
    if design.has_phases or rates.tests:
        yield "A subject's repeats were then averaged, and subjects with none were left out."
    if tests := [words for test, words in _TESTS.items() if test in rates.tests]:
        yield (
            f"Differences were tested, two-sided, by {' and by '.join(tests)}, corrected for "
            "multiple comparisons within each table (Holm, 1979)."
        )
        sizes = [words for test, words in _EFFECT_SIZES.items() if test in rates.tests]
        yield f"Effect sizes are {', and '.join(sizes)}, with intervals from the noncentral t."
    yield from (sentence for test, sentence in _SLOPES.items() if test in rates.tests)
    if "concordance" in rates.tables:
        yield (
            "Agreement of the subjects' values with the reference's is given as the two-way, "
            "absolute-agreement, single-measure intraclass correlation (McGraw and Wong, 1996) "
            "and as the concordance correlation coefficient (Lin, 1989), with intervals from a "
            "bootstrap over subjects (Efron, 1987)."
        )
    if "responses" in rates.tables:
        yield (
            f"Event-related responses are the rate in steps of {STEP_S:g} s, with each beat "
            f"weighted by its share in the step, less the rate in the {BASELINE_S:g} s before the "
            "event. They were averaged within each subject and condition, then over subjects."
        )


def _alignment(ranked: Sequence[MethodRow]) -> Iterable[str]:
    """A sentence on references that were aligned by their beats, if any was."""
    if aligned := max((row.aligned for row in ranked), default=0):
        yield (
            f"In {counted(aligned, 'recording')}, the reference was shifted until its beats best "
            "matched those in the video, equally for all methods, which favours agreement."
        )


def _references(cohort: Cohort) -> Iterable[str]:
    """A sentence that lists the commonest ways in which the reference's rates were derived."""
    if rows := cohort.rows(_DERIVATIONS):
        ways = [f"{row['how']} ({counted(row['recordings'], 'recording')})" for row in rows]
        if len(ways) > _MAX_DERIVATIONS:
            ways[_MAX_DERIVATIONS:] = [counted(len(ways) - _MAX_DERIVATIONS, "other way")]
        yield f"The reference rate of each window was derived as follows: {'; '.join(ways)}."


def _statistics(subjects: int, paired: bool) -> Iterable[str]:
    """How the errors of `subjects` subjects were summarised, and whether methods were `paired`."""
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
            f"Intervals of errors come from {RESAMPLES:,} bootstrap resamples of subjects, "
            "bias-corrected and accelerated (Efron, 1987), at levels expanded for small samples "
            "(Hesterberg, 2015). That of the bias is Student's, with the standard error from a "
            "jackknife over subjects."
        )
    if paired:
        yield (
            "Methods were compared by two-sided Wilcoxon signed-rank tests on each subject's mean "
            "absolute error, corrected for multiple comparisons (Holm, 1979)."
        )


def _software(cohort: Cohort, has_tests: bool) -> str:
    """The packages' versions at the run, and SciPy's now if the tests used another."""
    packages = listed(f"{name} {number}" for name, number in cohort.snapshot.packages.items())
    upgraded = has_tests and version("scipy") != cohort.snapshot.packages.get("scipy")
    tests = f" Tests were computed with scipy {version('scipy')}." if upgraded else ""
    return f"The study ran with {packages}.{tests}"
