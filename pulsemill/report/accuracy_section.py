"""The cohort page's sections on the methods' errors against the reference."""

from collections.abc import Sequence

import numpy as np

from pulsemill.comparison import Comparison
from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.ranking import MethodRow, pair_methods, rank_methods
from pulsemill.drawing import MAX_SUBJECT_MARKS, PALETTE
from pulsemill.report import accuracy_figures as figures
from pulsemill.report.accuracy_figures import MAX_POINTS, ScoredWindows, agreement, is_shaded
from pulsemill.report.site import Section, Site, file_name

_MAX_ASKED_GROUPS = 50
_METHODS_PER_GROUP = 4

_ERROR_BY_COVERAGE = """
WITH levels AS (
    SELECT method, floor(quality * 1024) / 1024 AS level,
        count(*) AS referenced, count(hr_bpm) AS scored,
        sum(abs(hr_bpm - reference_bpm)) AS error, count(*) FILTER (reliable) AS reliable,
        sum(abs(hr_bpm - reference_bpm)) FILTER (reliable) AS reliable_error
    FROM rates WHERE reference_bpm IS NOT NULL GROUP BY ALL
)
SELECT method, level AS min_quality,
    100 * sum(scored) OVER better / sum(referenced) OVER every AS kept_pct,
    sum(error) OVER better / sum(scored) OVER better AS mae_bpm,
    100 * sum(reliable) OVER every / sum(referenced) OVER every AS reliable_pct,
    sum(reliable_error) OVER every / sum(reliable) OVER every AS reliable_mae_bpm
FROM levels
WINDOW every AS (PARTITION BY method), better AS (PARTITION BY method ORDER BY level DESC)
QUALIFY mae_bpm IS NOT NULL ORDER BY method, level DESC
"""
_SCORED_WINDOWS = """
SELECT hr_bpm, reference_bpm, reliable, position
FROM rates JOIN (
    SELECT recording, row_number() OVER (ORDER BY recording) - 1 AS position FROM recordings
) USING (recording)
WHERE method = ? AND hr_bpm IS NOT NULL AND reference_bpm IS NOT NULL ORDER BY position, start_s
"""
_MISALIGNED = """
SELECT count(DISTINCT recording) AS recordings FROM warnings WHERE about = 'clock'
"""


class AccuracySection:
    """Ranks the methods. `featured` is the one whose rates the report shows."""

    def __init__(self, cohort: Cohort, site: Site, featured: str) -> None:
        self._cohort = cohort
        self._site = site
        rows = rank_methods([("", cohort.scores)])
        self.ranked = [row for row in rows if row.rank]
        # The featured method, then the others from best to worst.
        self.methods = sorted((row.method for row in rows), key=lambda name: name != featured)
        scored = [name for name in self.methods if any(r.method == name for r in self.ranked)]
        self._colours = dict(zip(scored, PALETTE, strict=False))

    def context(self, covariates: Sequence[str]) -> Section | None:
        """Write the figures and tables, and return the template's context; None with no errors."""
        if not self.ranked:
            return None
        site, featured = self._site, next(iter(self._colours))
        comparison = Comparison(self._cohort, ranked=self.ranked, pairs=pair_methods(self.ranked))
        reliable = {
            row.method: row
            for row in rank_methods([("", self._cohort.window_sums(reliable_only=True))])
            if row.rank
        }
        return {
            "figure": site.figure("ranking", figures.ranking(self.ranked, self._colours)),
            **_marks(self.ranked),
            "notes": comparison.notes,
            "misaligned": self._cohort.rows(_MISALIGNED)[0]["recordings"],
            "errors": site.table("accuracy", comparison, "accuracy"),
            "reliable": reliable
            and site.table("accuracy-reliable", self._of(list(reliable.values())), "accuracy"),
            "limits": site.table("agreement", comparison, "agreement"),
            "pairs": len(comparison.pairs) and site.table("pairs", comparison, "pairs"),
            "agreement": [self._agreement(row, reliable.get(row.method)) for row in self.ranked],
            "featured": next(row for row in self.ranked if row.method == featured),
            "featured_reliable": reliable.get(featured),
            "coverage": self._error_by_coverage(),
            "by": [self._covariate(name) for name in covariates],
        }

    def _of(self, rows: Sequence[MethodRow], by: str | None = None) -> Comparison:
        return Comparison(self._cohort, by=by, ranked=rows)

    def _agreement(self, row: MethodRow, of_reliable: MethodRow | None) -> Section:
        """One method's scatter and Bland-Altman plots."""
        columns = self._cohort.arrays(_SCORED_WINDOWS, [row.method])
        people, person = np.unique(self._cohort.people, return_inverse=True)
        present, subject = np.unique(person[columns.pop("position")], return_inverse=True)
        windows = ScoredWindows(**columns, subject=subject, subjects=people[present].tolist())
        svg = agreement(row, None if windows.reliable.all() else of_reliable, windows)
        return {
            "row": row,
            "figure": self._site.figure(f"agreement-{file_name(row.method)}", svg),
            "is_density": row.windows > MAX_POINTS,
            "is_shaded": is_shaded(row),
        }

    def _error_by_coverage(self) -> Section:
        """Each method's MAE as the threshold on `quality` falls and more windows are kept."""
        points = self._cohort.arrays(_ERROR_BY_COVERAGE)
        curves = {}
        for method in (row.method for row in self.ranked):
            curve = {name: values[points["method"] == method] for name, values in points.items()}
            reliable = curve["reliable_pct"][0], curve["reliable_mae_bpm"][0]
            # The MAE of the first few windows is too noisy to draw.
            has_enough = curve["kept_pct"] >= 0.05 * curve["kept_pct"][-1]
            curves[method] = figures.CoverageCurve(
                curve["kept_pct"][has_enough],
                curve["mae_bpm"][has_enough],
                reliable if reliable[0] else None,
            )
        svg = figures.error_against_coverage(curves, self._colours)
        exported = {name: points[name] for name in ("method", "min_quality", "kept_pct", "mae_bpm")}
        return {
            "figure": self._site.figure("coverage", svg),
            "links": self._site.csv("coverage", exported),
            "has_circles": any(curve.reliable for curve in curves.values()),
        }

    def _covariate(self, name: str) -> Section:
        """The errors within each group of the covariate `name`."""
        rows = [row for row in rank_methods(self._cohort.split(name)) if row.rank]
        groups = list(dict.fromkeys(row.group for row in rows))
        listed = set(groups[:_MAX_ASKED_GROUPS])
        leading = list(self._colours)[:_METHODS_PER_GROUP]
        # A group that none of the leading methods applies to is shown by its own best.
        has_leading = {row.group for row in rows if row.method in leading}
        drawn = [
            row
            for row in rows
            if row.group in listed
            and (row.method in leading if row.group in has_leading else row.rank == 1)
        ]
        stem = f"by-{file_name(name)}"
        svg = figures.error_by_group(drawn, name, self._colours)
        return {
            "name": name,
            "figure": self._site.figure(stem, svg),
            **_marks(drawn),
            "groups": len(groups),
            "groups_shown": len(listed),
            "omits_rows": len(listed) < len(groups),
            "columns": self._of([r for r in rows if r.group in listed], name).typeset("accuracy"),
            "links": self._site.exports(stem, self._of(rows, name), "accuracy"),
        }


def _marks(rows: Sequence[MethodRow]) -> Section:
    """Whether a figure of these rows shows confidence intervals, and single subjects."""
    return {
        "has_bars": any(not np.isnan(row.metrics["mae_bpm"].low) for row in rows),
        "marks_subjects": any(1 < row.subjects <= MAX_SUBJECT_MARKS for row in rows),
    }
