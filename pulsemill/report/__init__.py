"""A study as HTML pages that work offline, with every figure and table as a file of its own."""

import os
from collections.abc import Callable, Sequence
from typing import Literal

from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.contrasts import DEFAULT_MIN_COVERAGE
from pulsemill.report.accuracy_section import AccuracySection
from pulsemill.report.bibliography import cited_works
from pulsemill.report.findings import RecordingSummary, worst_first
from pulsemill.report.methods_text import methods_text
from pulsemill.report.overview import Overview, covariates_to_show
from pulsemill.report.rate_section import RateSection, main_design
from pulsemill.report.recording_page import RecordingPages
from pulsemill.report.site import INDEX, Section, Site
from schemas.errors import UsageError, suggest
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained

# A study of up to this many recordings gets a page for each. A larger one gets pages for the worst.
_SMALL_STUDY = 60
_PAGES_OF_LARGE_STUDY = 20

Pages = int | Literal["all"] | None


@storage_errors_explained()
def write_report(
    study: str | os.PathLike[str],
    *,
    method: str | None = None,
    by: str | Sequence[str] = (),
    pages: Pages = None,
    recordings: str | Sequence[str] = (),
    faces: bool = False,
    on_page: Callable[[int, int], None] | None = None,
    baseline: str | None = None,
    phase: str | None = None,
    min_coverage: float = DEFAULT_MIN_COVERAGE,
) -> str:
    """Write a study's HTML report into its `report` folder.

    The report needs no server or network. It replaces the study's previous report.

    Parameters
    ----------
    study : str or path
        The folder or URL of a finished study.
    method : str, optional
        The method whose rates are shown. Default: `fused`, or else the most accurate.
    by : str or sequence of str, optional
        Covariates by which to split rates and errors, beside those with 2 to 12 groups.
    pages : int or "all", optional
        How many recordings get a page, worst first. Default: all up to 60, otherwise 20.
    recordings : str or sequence of str, optional
        Further recordings that get a page.
    faces : bool, default False
        Show frames of each video, unless its `face_may_be_shown` is false.
    on_page : callable, optional
        Called after each recording's page with the number of pages done and their total.
    baseline, phase : str, optional
        As in `compare`.
    min_coverage : float, default 0.5
        An occurrence of a phase is lost if less than this share of it, from 0 to 1, is reliable.

    Returns
    -------
    str
        The path or URL of the report's `index.html`.

    Raises
    ------
    UsageError
        If the study has no such method, covariate, recording or phase.
    RunError
        If the storage fails, or a run changes the study while the report is written.

    Examples
    --------
    >>> pulsemill.write_report("study", pages=0)
    '.../report/index.html'
    """
    cohort = Cohort(files.absolute(study))
    covariates, left_out = covariates_to_show(
        cohort, [cohort.check_covariate(name) for name in _names(by)]
    )
    site = Site(cohort.study)
    shown = cohort.default_method(method and cohort.check_method(method))
    errors = AccuracySection(cohort, site, shown)
    design = main_design(cohort, covariates, phase, baseline)
    rates = RateSection(cohort, site, shown, design, min_coverage)
    overview = Overview(cohort, site, shown)
    summaries = worst_first(cohort, errors.methods)
    paged = _with_pages(summaries, pages, _names(recordings))

    if paged:
        recording_pages = RecordingPages(cohort, site, paged, faces=faces)
        for position in range(len(paged)):
            recording_pages.write(position)
            if on_page:
                on_page(position + 1, len(paged))
    distribution = overview.distribution()
    context: Section = {
        "snapshot": cohort.snapshot,
        "outcome": overview.outcome(),
        "reliability": overview.reliability(),
        "distribution": distribution,
        "rates": distribution and rates.context(covariates),
        "accuracy": errors.context(covariates),
        "variability": overview.variability(),
        "left_out": left_out,
        "recordings": overview.recordings(summaries, paged),
    }
    has_pairs = bool(context["accuracy"] and context["accuracy"]["pairs"])
    paragraphs = methods_text(cohort, rates, errors.ranked, has_pairs=has_pairs)
    context |= {"paragraphs": paragraphs, "works": cited_works(paragraphs)}
    site.page(INDEX, "cohort.html", context)
    site.remove_stale()
    return files.join(site.folder, INDEX)


def _names(given: str | Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else given


def _with_pages(
    summaries: Sequence[RecordingSummary], pages: Pages, named: Sequence[str]
) -> list[RecordingSummary]:
    """The recordings that get a page: the first `pages` of `summaries`, and the `named` ones."""
    known = {summary.recording for summary in summaries}
    for name in named:
        if name not in known:
            hint = suggest(name, known) if len(known) <= _SMALL_STUDY else ""
            raise UsageError(
                f"The study has no recording '{name}'. "
                + (hint or "Its names are in the `recordings` table.")
            )
    if pages == "all" or (pages is None and len(summaries) <= _SMALL_STUDY):
        return list(summaries)
    count = _PAGES_OF_LARGE_STUDY if pages is None else pages
    if not isinstance(count, int) or count < 0:
        raise UsageError(f"pages is '{pages}'. Give a number from 0 up, or 'all'.")
    return [v for position, v in enumerate(summaries) if position < count or v.recording in named]
