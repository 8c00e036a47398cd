"""A study as HTML pages that work offline, with every figure and table as a file of its own."""

import os
from collections.abc import Callable, Sequence
from typing import Literal

from pulsemill.comparison.cohort import Cohort
from pulsemill.report.attention import Verdict, by_concern
from pulsemill.report.bibliography import cited_works
from pulsemill.report.cohort.accuracy_section import AccuracySection
from pulsemill.report.cohort.overview import Overview, factors
from pulsemill.report.cohort.rate_section import RateSection, question
from pulsemill.report.methods_text import methods_text
from pulsemill.report.recording.page import RecordingPages
from pulsemill.report.site import INDEX, Section, Site
from schemas.errors import UsageError, suggest
from transforms.storage import files
from transforms.storage.errors import storage_errors_explained

# A study of up to this many recordings gets a page for each, and a larger one for the worst.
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
) -> str:
    """Write the report into the study's `report` folder, and return the path of its index.

    `method` is the one whose rates are shown. `by` adds covariates to split rates and errors by.
    The `pages` recordings most worth a look get a page each, as do the named `recordings`.
    `faces` adds pictures of each face whose dataset allows it. `on_page` is told how many of
    how many pages are done. `baseline` and `phase` are as in `compare`.
    """
    cohort = Cohort(files.absolute(study))
    covariates, left_out = factors(cohort, [cohort.check_covariate(name) for name in _names(by)])
    site = Site(cohort.study)
    shown = cohort.leading_method(method and cohort.check_method(method))
    errors = AccuracySection(cohort, site, shown)
    rates = RateSection(cohort, site, shown, question(cohort, covariates, phase, baseline))
    overview = Overview(cohort, site, shown)
    verdicts = by_concern(cohort, errors.methods)
    paged = _with_pages(verdicts, pages, _names(recordings))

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
        "trust": overview.trust(),
        "distribution": distribution,
        "rates": distribution and rates.context(covariates),
        "accuracy": errors.context(covariates),
        "variability": overview.variability(),
        "left_out": left_out,
        "recordings": overview.recordings(verdicts, paged),
    }
    has_pairs = bool(context["accuracy"] and context["accuracy"]["pairs"])
    paragraphs = methods_text(cohort, rates, errors.ranked, has_pairs=has_pairs)
    context |= {"paragraphs": paragraphs, "works": cited_works(paragraphs)}
    site.page(INDEX, "cohort.html", context)
    site.remove_stale()
    return files.join(site.folder, INDEX)


def _names(given: str | Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else given


def _with_pages(verdicts: Sequence[Verdict], pages: Pages, named: Sequence[str]) -> list[Verdict]:
    known = {verdict.recording for verdict in verdicts}
    for name in named:
        if name not in known:
            hint = suggest(name, known) if len(known) <= _SMALL_STUDY else ""
            raise UsageError(
                f"The study has no recording '{name}'. "
                + (hint or "Its names are in the `recordings` table.")
            )
    if pages == "all" or (pages is None and len(verdicts) <= _SMALL_STUDY):
        return list(verdicts)
    count = _PAGES_OF_LARGE_STUDY if pages is None else pages
    if not isinstance(count, int) or count < 0:
        raise UsageError(f"pages is '{pages}'. Give a number from 0 up, or 'all'.")
    return [v for position, v in enumerate(verdicts) if position < count or v.recording in named]
