"""The cohort page's sections on what ran, how much is reliable, and which recordings to check."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, fields

from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.formatting import Table, numerals, value_range
from pulsemill.report import rate_figures as figures
from pulsemill.report import variability_tables
from pulsemill.report.findings import RecordingSummary, doubt_table
from pulsemill.report.site import Section, Site
from pulsemill.study_warnings import warning_lines
from rppg.evaluation.statistics.groups import group_by
from schemas.summary import RecordingWarning

_MAX_LISTED = 100
_MAX_COVARIATES = 12
_MAX_GROUPS = 12
_HISTOGRAM_STEP_BPM = 2
_ENCODING = {
    "bit_rate_kbps": ("Bit rate (kbit/s)", ",.0f"),
    "bits_per_face_px": ("Bits per face pixel", ".2f"),
    "key_frame_spacing_s": ("Key frames every (s)", ".1f"),
}

_HISTOGRAM = """
SELECT floor(hr_bpm / $step) * $step AS rate_bpm, count(*) AS windows,
    count(*) FILTER (reliable) AS reliable
FROM rates WHERE method = $method AND hr_bpm IS NOT NULL GROUP BY ALL ORDER BY rate_bpm
"""
# Format 1 kept its warnings in `recordings` alone.
_WARNINGS = """
SELECT recording, coalesce(about, 'video') AS about, coalesce(warning, joined) AS warning
FROM (SELECT recording, warnings AS joined FROM recordings WHERE warnings IS NOT NULL)
    LEFT JOIN warnings USING (recording)
ORDER BY ALL
"""
_DOUBTS = """
SELECT doubt, count(*) AS windows, count(DISTINCT recording) AS recordings FROM rates
WHERE method = ? AND NOT reliable GROUP BY doubt ORDER BY windows DESC, doubt
"""


def covariates_to_show(cohort: Cohort, asked: Sequence[str]) -> tuple[list[str], list[str]]:
    """The covariates to split results by, and the others that vary between recordings.

    The first are the `asked` ones and those with a few groups.
    """
    rated = sorted({row for s in cohort.scores.values() for row in s.having("rated").recording})
    groups = {
        name: len(set(group_by(cohort.recordings[name]).of_recording[rated]))
        for name in (*cohort.covariates, "dataset", "modality")
    }
    varying = [name for name, count in groups.items() if count > 1]
    # A covariate with a different value for every recording is a name or a note, not a factor.
    few = [name for name in varying if groups[name] <= min(_MAX_GROUPS, len(rated) - 1)]
    shown = list(dict.fromkeys([*asked, *few[:_MAX_COVARIATES]]))
    return shown, [name for name in varying if name not in shown]


class Overview:
    """Each public method writes a section's files and returns its template's context."""

    def __init__(self, cohort: Cohort, site: Site, method: str) -> None:
        self._cohort, self._site, self._method = cohort, site, method

    def outcome(self) -> Section:
        """What ran, what failed, and where a method does not apply."""
        cohort = self._cohort
        failures = cohort.columns("SELECT * FROM failures ORDER BY stage, recording")
        inapplicable = cohort.columns(
            'SELECT method AS "Method", count(*) AS "Recordings", reason AS "Why it does not apply"'
            " FROM not_applicable GROUP BY ALL ORDER BY 1, 2 DESC, 3"
        )
        ran = cohort.scores.values()
        return {
            "recordings": len(cohort.recordings["recording"]),
            "failed": cohort.recordings["status"].count("failed"),
            "subjects": cohort.subjects,
            "duration_s": sum(filter(None, cohort.recordings["duration_s"])),
            "methods": {
                "Method": list(cohort.scores),
                "What it does": [method.summary for method in cohort.snapshot.methods],
                "Recordings": [len(scores) for scores in ran],
                "Windows": [int(scores.sums["windows"].sum()) for scores in ran],
                "With a rate (%)": [numerals(100 * scores.share("rated"), 1) for scores in ran],
                "Reliable (%)": [numerals(100 * scores.share("reliable"), 1) for scores in ran],
            },
            "encodings": self._encodings(),
            "stages": Counter(failures["stage"]),
            "failures": {name.title(): cells[:_MAX_LISTED] for name, cells in failures.items()},
            "links": self._site.csv("failures", failures) if failures["stage"] else {},
            "inapplicable": inapplicable,
        }

    def _encodings(self) -> Table:
        """A row per codec, with the ranges of its bit rates and key frame spacings."""
        codecs = self._cohort.added("codec")
        counts = Counter(filter(None, codecs)).most_common()
        table: Table = {"Codec": [name for name, _ in counts], "Recordings": [n for _, n in counts]}
        for column, (heading, form) in _ENCODING.items():
            of_codecs = list(zip(codecs, self._cohort.added(column), strict=True))
            table[heading] = [
                value_range((value for codec, value in of_codecs if codec == name), form)
                for name in table["Codec"]
            ]
        return table

    def reliability(self) -> Section:
        """The share of reliable windows, the reasons for the others, and the study's warnings."""
        scores = self._cohort.scores[self._method]
        warnings = self._cohort.rows(_WARNINGS)
        lines = warning_lines(RecordingWarning(**row) for row in warnings)
        doubts = self._cohort.rows(_DOUBTS, [self._method])
        columns = {name: [row[name] for row in warnings] for name in RecordingWarning.model_fields}
        return {
            "method": self._method,
            "reliable_pct": numerals(100 * scores.share("reliable"), 0),
            "without_reliable": len(scores) - len(scores.having("reliable")),
            "doubts": doubts and doubt_table(doubts, int(scores.sums["windows"].sum())),
            "warned": len(set(columns["recording"])),
            "warnings": [line.removeprefix("Warning: ") for line in lines],
            "links": self._site.csv("warnings", columns) if warnings else {},
        }

    def variability(self) -> Table:
        sql = f"{variability_tables.VARIABILITY} WHERE method = ?"
        return variability_tables.of_cohort(self._cohort.rows(sql, [self._method]))

    def distribution(self) -> Section | None:
        """The histogram of all windows' rates, or None if there is no rate."""
        if not self._cohort.scores[self._method].sums["rated"].any():
            return None
        asked = {"method": self._method, "step": _HISTOGRAM_STEP_BPM}
        counts = self._cohort.arrays(_HISTOGRAM, asked)
        svg = figures.rate_histogram(**counts, step_bpm=_HISTOGRAM_STEP_BPM)
        return {"figure": self._site.figure("histogram", svg)}

    def recordings(
        self, summaries: Sequence[RecordingSummary], paged: Sequence[RecordingSummary]
    ) -> Section:
        """The list of recordings: those with a page, and the worst of the others."""
        with_page = {summary.recording for summary in paged}
        columns = {
            f.name: [getattr(v, f.name) for v in summaries] for f in fields(RecordingSummary)
        }
        return {
            "total": len(summaries),
            "pages": len(paged),
            "rows": [
                asdict(summary)
                | {"has_page": summary.recording in with_page, "rate_bpm": summary.rate_bpm}
                for position, summary in enumerate(summaries)
                if summary.recording in with_page or (position < _MAX_LISTED and summary.method)
            ],
            "links": self._site.csv("recordings", columns),
        }
