"""Writes each recording's page: its figures, tables and, if asked for, pictures of the face."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pulsemill.comparison.cohort import Cohort
from pulsemill.comparison.formatting import Table
from pulsemill.pictures import method_pictures
from pulsemill.report import recording_figures, variability_tables
from pulsemill.report.findings import RecordingSummary, doubt_table
from pulsemill.report.recording_figures import Session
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
            of_reliable.* EXCLUDE (recording, method), 100 * reliable_share AS reliable_pct
        FROM metrics LEFT JOIN (
            SELECT recording, method, avg(hr_bpm) AS reliable_hr_bpm,
                avg(abs(hr_bpm - reference_bpm)) AS reliable_mae_bpm
            FROM rates SEMI JOIN shown USING (recording) WHERE reliable GROUP BY ALL
        ) AS of_reliable USING (recording, method)""",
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
            if(variability_reliable, sdnn_ms, NULL) AS sdnn_ms, sdnn_low_ms, sdnn_high_ms,
            if(rmssd_reliable, rmssd_ms, NULL) AS rmssd_ms, rmssd_low_ms, rmssd_high_ms,
            if(hf_reliable, hf_ms2, NULL) AS hf_ms2, hf_low_ms2, hf_high_ms2, breathing_bpm
        FROM phases""",
    "variability": variability_tables.VARIABILITY,
}
_SHOWN = """
WITH shown AS (SELECT unnest($recordings) AS recording, unnest($methods) AS method)
SELECT * FROM ({query}) SEMI JOIN shown USING ({keys}) ORDER BY ALL
"""


class RecordingPages:
    """Reads the rows of all the recordings in `summaries` at once, and writes their pages."""

    def __init__(
        self, cohort: Cohort, site: Site, summaries: Sequence[RecordingSummary], *, faces: bool
    ) -> None:
        self._cohort, self._site, self._summaries, self._faces = cohort, site, summaries, faces
        self._positions = {name: i for i, name in enumerate(cohort.recordings["recording"])}
        self._spans_s = cohort.spans_s
        shown = {
            "recordings": [summary.recording for summary in summaries],
            "methods": [summary.method or "" for summary in summaries],
        }
        self._rows: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
        for table, query in (_OF_EVERY_METHOD | _OF_SHOWN_METHOD).items():
            keys = "recording, method" if table in _OF_SHOWN_METHOD else "recording"
            for row in cohort.rows(_SHOWN.format(query=query, keys=keys), shown):
                self._rows[table, row["recording"]].append(row)

    def write(self, position: int) -> None:
        """Write the page of the recording at this position in `summaries`."""
        summary = self._summaries[position]
        name, row = summary.recording, self._positions[summary.recording]
        facts = {key: cells[row] for key, cells in self._cohort.recordings.items()}
        added = {key: self._cohort.added(key)[row] for key in AFTER_COVARIATES.names}
        metrics = sorted(self._rows["metrics", name], key=self._in_study_order)
        scored = next((each for each in metrics if each["method"] == summary.method), {})
        facts |= {key: scored.get(key) for key in ("reference_derivation", "reference_offset_s")}
        doubts = sorted(self._rows["doubts", name], key=lambda doubt: -doubt["windows"])
        variability = self._rows["variability", name]
        context: Section = {
            "summary": summary,
            "facts": {key: value for key, value in facts.items() if value not in (None, "")},
            "video": facts["width_px"] and _video_line(facts | added),
            "metrics": _metrics_table(metrics),
            "phases": _phase_table(self._rows["phases", name]),
            "doubts": doubts and doubt_table(doubts, scored["windows"]),
            "variability": variability_tables.of_recording(variability),
            "timing_noise_ms": variability and variability[0]["timing_noise_ms"],
            "exclusions": self._rows["exclusions", name],
            "failures": self._rows["failures", name],
            "inapplicable": sorted(self._rows["not_applicable", name], key=self._in_study_order),
            "previous": self._summaries[position - 1] if position else None,
            "next": next(iter(self._summaries[position + 1 : position + 2]), None),
        }
        if facts["frames"]:
            try:
                reader = self._cohort.reader
                traces = reader.traces(name).read(reader.recording(name).span_s)
                context |= self._figures(summary, traces, scored.get("reference_offset_s"))
                context |= self._face(name, traces) if self._faces else {}
                rated = [each["method"] for each in metrics if each["hr_bpm"] is not None]
                context["pictures"] = [shown for m in rated for shown in self._pictures(name, m)]
            except DamagedArtifactError as error:
                context["damage"] = str(error)
        self._site.page(page_of(name), "recording.html", context)

    def _in_study_order(self, row: dict[str, Any]) -> int:
        return list(self._cohort.scores).index(row["method"])

    def _session(self, name: str) -> Session:
        """The recording's time range, phases and exclusions, from its stored rows."""
        phases, exclusions = (
            tuple(
                Stretch(row[key], row["start_s"], row["end_s"]) for row in self._rows[table, name]
            )
            for table, key in (("phases", "phase"), ("exclusions", "reason"))
        )
        span_s = self._spans_s[self._positions[name]]
        return Session(span_s, Timeline(phases, exclusions), self._cohort.event_phases)

    def _figures(
        self, summary: RecordingSummary, traces: Traces, offset_s: float | None
    ) -> Section:
        """Write the timeline and the close-up, and return what their captions need."""
        name, method, activity = summary.recording, summary.method, diagnostics.activity(traces)
        session = self._session(name)
        if method is None or summary.hr_bpm is None:
            tracking = recording_figures.tracking(activity, session)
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
                overlay = recording_figures.overlay(reference, span_s, band)
        except (InputError, OSError) as error:
            unread = str(error)
        timeline = recording_figures.timeline(
            method, estimate, reference_bpm, band, activity, session
        )
        tiles = diagnostics.tiles(traces.geometry)
        close_up = recording_figures.close_up(method, estimate, span_s, overlay, tiles, snr_db)
        return {
            "timeline": self._save(name, "timeline.svg", timeline),
            "close_up": self._save(name, "regions.svg", close_up),
            "has_reference": has_reference,
            "has_intervals": bool(np.isfinite(estimate.rates.columns()["hr_low_bpm"]).any()),
            "overlay": overlay and overlay.kind,
            "unread_reference": has_reference and unread,
            "has_grey_regions": bool(np.isnan(snr_db).any()),
        }

    def _reference(
        self, name: str, offset_s: float | None, band: Band, timeline: Timeline
    ) -> Reference | None:
        """The reference as it was scored. A study stores no samples, so its file is read again."""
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
        """The path of the face's picture, or the reason why there is none."""
        from pulsemill.previews.writing import stored_contact_sheet

        recording = self._with_face_permission(name)
        if not recording.face_may_be_shown:
            return {"no_face": "the dataset's terms do not allow it for this person."}
        if recording.sources[0].reader == "traces":
            return {"no_face": "this recording is a file of traces."}
        try:
            picture = stored_contact_sheet(recording, traces)
        except InputError as error:
            return {"no_face": str(error)}
        return {"face": self._save(name, "face.jpg", picture)}

    def _pictures(self, name: str, method: str) -> Iterator[Section]:
        """The figures with which the method's paper explains it, drawn for this recording."""
        faces = self._faces and self._with_face_permission(name).face_may_be_shown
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

    def _with_face_permission(self, name: str) -> Recording:
        """The recording, its face hidden unless everybody in its video may be shown."""
        recording = self._cohort.reader.recording(name)
        may_be_shown = not any(part[0].path in self._withheld for part in recording.parts)
        return recording.model_copy(update={"face_may_be_shown": may_be_shown})

    @cached_property
    def _withheld(self) -> set[str]:
        """The paths of the videos that show anybody whose face may not be shown."""
        from pulsemill.previews.writing import withheld_videos

        return withheld_videos(list(map(self._cohort.reader.recording, self._positions)))

    def _save(self, name: str, ending: str, content: bytes) -> str:
        return self._site.write(f"recordings/{file_name(name)}-{ending}", content)


_Row = Mapping[str, Any]
# Each column's heading and decimals.
_Headings = Mapping[str, tuple[str, int]]

_METRICS: _Headings = {
    "reliable_pct": ("Reliable (%)", 0),
    "reliable_hr_bpm": ("Reliable rate (bpm)", 1),
    "reliable_mae_bpm": ("Reliable MAE (bpm)", 2),
    "mae_bpm": ("MAE (bpm)", 2),
    "rmse_bpm": ("RMSE (bpm)", 2),
    "bias_bpm": ("Bias (bpm)", 2),
    "pte6_pct": ("Within 6 bpm (%)", 0),
    "snr_db": ("SNR (dB)", 1),
}
_PHASES: _Headings = {
    "start_s": ("From (s)", 1),
    "end_s": ("To (s)", 1),
    "hr_bpm": ("Rate (bpm)", 1),
    "reference_bpm": ("Reference (bpm)", 1),
    "reliable_pct": ("Reliable (%)", 0),
    "excluded_s": ("Excluded (s)", 1),
    "sdnn_ms": ("SDNN (ms)", 0),
    "rmssd_ms": ("RMSSD (ms)", 0),
    "hf_ms2": ("HF power (ms²)", 0),
    "breathing_bpm": ("Breaths/min", 1),
}


def _metrics_table(rows: Sequence[_Row]) -> Table:
    return {"Method": [row["method"] for row in rows], **_non_empty_columns(rows, _METRICS)}


def _phase_table(rows: Sequence[_Row]) -> Table:
    return {"Phase": [row["phase"] for row in rows], **_non_empty_columns(rows, _PHASES)}


def _non_empty_columns(rows: Sequence[_Row], headings: _Headings) -> Table:
    """The rounded columns that have any value. Without a reference, most have none."""
    columns = {
        heading: [variability_tables.with_stored_interval(row, name, decimals) for row in rows]
        for name, (heading, decimals) in headings.items()
    }
    return {heading: cells for heading, cells in columns.items() if any(cells)}


def _video_line(facts: _Row) -> str:
    """The video's codec, size, frame rate and bit rate as a phrase."""
    phrases = {
        "codec": "{}",
        "width_px": f"{{}} \N{MULTIPLICATION SIGN} {facts['height_px']} pixels",
        "fps": "{:.3g} frames per second",
        "bit_rate_kbps": "{:,.0f} kbit/s",
        "bits_per_face_px": "{:.2g} bits per face pixel",
        "key_frame_spacing_s": "a key frame every {:.2g} s",
    }
    return ", ".join(text.format(facts[name]) for name, text in phrases.items() if facts[name])
