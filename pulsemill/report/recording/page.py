"""Gathers what each recording's page shows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pulsemill.comparison.cohort import Cohort
from pulsemill.pictures import method_pictures
from pulsemill.report import variability_tables
from pulsemill.report.attention import Verdict, doubt_table
from pulsemill.report.recording import close_up_figure, page_tables, timeline_figure
from pulsemill.report.recording.timeline_figure import Session
from pulsemill.report.site import Section, Site, file_name, page_of
from rppg.evaluation import diagnostics
from rppg.evaluation.timeline import Stretch, Timeline
from rppg.reference import Reference, VideoClock
from rppg.traces import Traces
from schemas.analysis import Band
from schemas.errors import DamagedArtifactError, InputError, NotApplicableError
from schemas.recording import Recording
from schemas.tables import AFTER_COVARIATES
from transforms.inputs.references import read_reference

_OF_EVERY_METHOD = {
    # From `rates`, since studies of format 1 have no reliable figures in `metrics`.
    "metrics": """
        SELECT metrics.* EXCLUDE (reliable_hr_bpm, reliable_mae_bpm),
            trusted.* EXCLUDE (recording, method), 100 * reliable_share AS reliable_pct
        FROM metrics LEFT JOIN (
            SELECT recording, method, avg(hr_bpm) AS reliable_hr_bpm,
                avg(abs(hr_bpm - reference_bpm)) AS reliable_mae_bpm
            FROM rates SEMI JOIN shown USING (recording) WHERE reliable GROUP BY ALL
        ) AS trusted USING (recording, method)""",
    "failures": "SELECT * FROM failures",
    "not_applicable": "SELECT * FROM not_applicable",
    "exclusions": "SELECT DISTINCT recording, reason, start_s, end_s FROM exclusions",
}
_OF_SHOWN_METHOD = {
    "references": """
        SELECT recording, method, list(start_s ORDER BY start_s) AS start_s,
            list(reference_bpm ORDER BY start_s) AS reference_bpm
        FROM rates SEMI JOIN shown USING (recording, method) GROUP BY recording, method""",
    "doubts": """
        SELECT recording, method, doubt, count(*) AS windows
        FROM rates SEMI JOIN shown USING (recording, method) WHERE NOT reliable GROUP BY ALL""",
    "phases": """
        SELECT recording, method, start_s, end_s, phase, hr_bpm, reference_bpm,
            100 * reliable_share AS reliable_pct, nullif(excluded_s, 0) AS excluded_s,
            if(variability_reliable, sdnn_ms, NULL) AS sdnn_ms,
            if(rmssd_reliable, rmssd_ms, NULL) AS rmssd_ms
        FROM phases""",
    "variability": variability_tables.VARIABILITY,
}
_SHOWN = """
WITH shown AS (SELECT unnest($recordings) AS recording, unnest($methods) AS method)
SELECT * FROM ({query}) SEMI JOIN shown USING ({keys}) ORDER BY ALL
"""


class RecordingPages:
    def __init__(
        self, cohort: Cohort, site: Site, verdicts: Sequence[Verdict], *, faces: bool
    ) -> None:
        self._cohort, self._site, self._verdicts, self._faces = cohort, site, verdicts, faces
        self._positions = {name: i for i, name in enumerate(cohort.recordings["recording"])}
        self._spans_s = cohort.spans_s
        shown = {
            "recordings": [verdict.recording for verdict in verdicts],
            "methods": [verdict.method or "" for verdict in verdicts],
        }
        self._rows: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
        for table, query in (_OF_EVERY_METHOD | _OF_SHOWN_METHOD).items():
            keys = "recording, method" if table in _OF_SHOWN_METHOD else "recording"
            for row in cohort.rows(_SHOWN.format(query=query, keys=keys), shown):
                self._rows[table, row["recording"]].append(row)

    def write(self, position: int) -> None:
        verdict = self._verdicts[position]
        name, row = verdict.recording, self._positions[verdict.recording]
        facts = {key: cells[row] for key, cells in self._cohort.recordings.items()}
        added = {key: self._cohort.added(key)[row] for key in AFTER_COVARIATES.names}
        metrics = sorted(self._rows["metrics", name], key=self._in_study_order)
        scored = next((each for each in metrics if each["method"] == verdict.method), {})
        facts |= {key: scored.get(key) for key in ("reference_derivation", "reference_offset_s")}
        doubts = sorted(self._rows["doubts", name], key=lambda doubt: -doubt["windows"])
        varying = self._rows["variability", name]
        context: Section = {
            "verdict": verdict,
            "facts": {key: value for key, value in facts.items() if value not in (None, "")},
            "video": facts["width_px"] and page_tables.video_line(facts | added),
            "metrics": page_tables.metrics_table(metrics),
            "phases": page_tables.phase_table(self._rows["phases", name]),
            "doubts": doubts and doubt_table(doubts, scored["windows"]),
            "variability": variability_tables.of_recording(varying),
            "timing_noise_ms": varying and varying[0]["timing_noise_ms"],
            "exclusions": self._rows["exclusions", name],
            "failures": self._rows["failures", name],
            "inapplicable": sorted(self._rows["not_applicable", name], key=self._in_study_order),
            "previous": self._verdicts[position - 1] if position else None,
            "next": next(iter(self._verdicts[position + 1 : position + 2]), None),
        }
        if facts["frames"]:
            try:
                reader = self._cohort.reader
                traces = reader.traces(name).read(reader.recording(name).span_s)
                context |= self._figures(verdict, traces, scored.get("reference_offset_s"))
                context |= self._face(name, traces) if self._faces else {}
                rated = [each["method"] for each in metrics if each["hr_bpm"] is not None]
                context["pictures"] = [shown for m in rated for shown in self._pictures(name, m)]
            except DamagedArtifactError as error:
                context["damage"] = str(error)
        self._site.page(page_of(name), "recording.html", context)

    def _in_study_order(self, row: dict[str, Any]) -> int:
        return list(self._cohort.scores).index(row["method"])

    def _session(self, name: str) -> Session:
        phases, exclusions = (
            tuple(
                Stretch(row[key], row["start_s"], row["end_s"]) for row in self._rows[table, name]
            )
            for table, key in (("phases", "phase"), ("exclusions", "reason"))
        )
        span_s = self._spans_s[self._positions[name]]
        return Session(span_s, Timeline(phases, exclusions), self._cohort.event_phases)

    def _figures(self, verdict: Verdict, traces: Traces, offset_s: float | None) -> Section:
        name, method, seen = verdict.recording, verdict.method, diagnostics.activity(traces)
        session = self._session(name)
        if method is None or verdict.hr_bpm is None:
            tracking = timeline_figure.tracking(seen, session)
            return {"timeline": self._save(name, "timeline.svg", tracking)}
        estimate = self._cohort.reader.estimate(name, method)
        estimate = diagnostics.without_exclusions(estimate, session.timeline)
        band = {run.name: run.analysis.band for run in self._cohort.snapshot.methods}[method]
        (stored,) = self._rows["references", name]
        by_start = dict(zip(stored["start_s"], stored["reference_bpm"], strict=True))
        reference_bpm = np.array(list(map(by_start.get, estimate.windows.start_s)), np.float64)
        has_reference = bool(np.isfinite(reference_bpm).any())
        rate_bpm = reference_bpm if has_reference else estimate.rates.hr_bpm
        snr_db = diagnostics.region_snr_db(traces, estimate.windows, rate_bpm, band)
        span_s = diagnostics.typical_span_s(estimate, np.isfinite(reference_bpm))
        overlay, unread = None, None
        try:
            if reference := self._reference(name, offset_s, band, session.timeline):
                overlay = close_up_figure.overlay(reference, span_s, band)
        except (InputError, OSError) as error:
            unread = str(error)
        timeline = timeline_figure.timeline(method, estimate, reference_bpm, band, seen, session)
        tiles = diagnostics.tiles(traces.geometry)
        close_up = close_up_figure.close_up(method, estimate, span_s, overlay, tiles, snr_db)
        return {
            "timeline": self._save(name, "timeline.svg", timeline),
            "close_up": self._save(name, "regions.svg", close_up),
            "has_reference": has_reference,
            "overlay": overlay and overlay.kind,
            "unread_reference": has_reference and unread,
            "has_grey_regions": bool(np.isnan(snr_db).any()),
        }

    def _reference(
        self, name: str, offset_s: float | None, band: Band, timeline: Timeline
    ) -> Reference | None:
        """As it was scored. A study stores no samples of it, so its file is read again."""
        if (source := self._cohort.reader.recording(name).reference) is None:
            return None
        if offset_s is not None:
            source = source.model_copy(update={"offset_s": offset_s})
        stored = self._cohort.reader.traces(name)
        clock = VideoClock(stored.time_s, stored.facts.clock_origin_s)
        reference = read_reference(source, clock, band=band)
        kept = timeline.keeps(reference.time_s, reference.time_s)
        return replace(reference, values=np.where(kept, reference.values, np.nan))

    def _face(self, name: str, traces: Traces) -> dict[str, str]:
        from pulsemill.report.faces import face_picture

        try:
            picture = face_picture(self._as_permitted(name), traces)
        except InputError as error:
            return {"no_face": str(error)}
        return {"face": self._save(name, "face.jpg", picture)}

    def _pictures(self, name: str, method: str) -> Iterator[Section]:
        """Those of the method's paper."""
        faces = self._faces and self._as_permitted(name).face_may_be_shown
        reader, session = self._cohort.reader, self._session(name)
        span_s = diagnostics.widest_clear_span_s(session.span_s, session.timeline.exclusions)
        try:
            pictures = method_pictures(reader, name, method, faces=faces, span_s=span_s)
        except (InputError, NotApplicableError) as error:
            yield {"method": method, "reason": str(error)}
            return
        for picture in pictures:
            path = self._save(name, f"{picture.name}.{picture.suffix}", picture.content)
            yield {
                "method": method,
                "path": path,
                "title": picture.title,
                "caption": picture.caption,
            }

    def _as_permitted(self, name: str) -> Recording:
        """The recording, its face hidden unless everybody in its video may be shown."""
        recording = self._cohort.reader.recording(name)
        may_be_shown = recording.sources[0].path not in self._withheld
        return recording.model_copy(update={"face_may_be_shown": may_be_shown})

    @cached_property
    def _withheld(self) -> set[str]:
        from pulsemill.previews.writing import withheld_videos

        return withheld_videos(list(map(self._cohort.reader.recording, self._positions)))

    def _save(self, name: str, ending: str, content: bytes) -> str:
        return self._site.write(f"recordings/{file_name(name)}-{ending}", content)
