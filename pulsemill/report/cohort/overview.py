"""What ran, how much of it can be trusted, and which recordings to look at."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, fields

from pulsemill.comparison.cells import Table, numerals, spanning
from pulsemill.comparison.cohort import Cohort
from pulsemill.report import variability_tables
from pulsemill.report.attention import Verdict, doubt_table
from pulsemill.report.cohort import rate_figures as figures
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


def factors(cohort: Cohort, asked: Sequence[str]) -> tuple[list[str], list[str]]:
    """The covariates asked for and those that make a few groups, and then the others that vary."""
    rated = sorted({row for s in cohort.scores.values() for row in s.having("rated").recording})
    groups = {
        name: len(set(group_by(cohort.recordings[name]).of_recording[rated]))
        for name in (*cohort.covariates, "dataset", "modality")
    }
    varying = [name for name, count in groups.items() if count > 1]
    # A value of its own for every recording is a name or a note, not a factor.
    few = [name for name in varying if groups[name] <= min(_MAX_GROUPS, len(rated) - 1)]
    shown = list(dict.fromkeys([*asked, *few[:_MAX_COVARIATES]]))
    return shown, [name for name in varying if name not in shown]


class Overview:
    def __init__(self, cohort: Cohort, site: Site, method: str) -> None:
        self._cohort, self._site, self._method = cohort, site, method

    def outcome(self) -> Section:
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
        codecs = self._cohort.added("codec")
        counts = Counter(filter(None, codecs)).most_common()
        table: Table = {"Codec": [name for name, _ in counts], "Recordings": [n for _, n in counts]}
        for column, (heading, form) in _ENCODING.items():
            of_codecs = list(zip(codecs, self._cohort.added(column), strict=True))
            table[heading] = [
                spanning((value for codec, value in of_codecs if codec == name), form)
                for name in table["Codec"]
            ]
        return table

    def trust(self) -> Section:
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
        if not self._cohort.scores[self._method].sums["rated"].any():
            return None
        asked = {"method": self._method, "step": _HISTOGRAM_STEP_BPM}
        counts = self._cohort.arrays(_HISTOGRAM, asked)
        svg = figures.rate_histogram(**counts, step_bpm=_HISTOGRAM_STEP_BPM)
        return {"figure": self._site.figure("histogram", svg)}

    def recordings(self, verdicts: Sequence[Verdict], paged: Sequence[Verdict]) -> Section:
        with_page = {verdict.recording for verdict in paged}
        columns = {f.name: [getattr(v, f.name) for v in verdicts] for f in fields(Verdict)}
        return {
            "total": len(verdicts),
            "pages": len(paged),
            "rows": [
                asdict(verdict) | {"has_page": verdict.recording in with_page}
                for position, verdict in enumerate(verdicts)
                if verdict.recording in with_page or (position < _MAX_LISTED and verdict.method)
            ],
            "links": self._site.csv("recordings", columns),
        }
