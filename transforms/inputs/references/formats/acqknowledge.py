"""BIOPAC's AcqKnowledge files, through bioread."""

import re
from functools import partial
from typing import Any

from rppg.arrays import Floats
from transforms.inputs.parsing.timestamps import moment_s
from transforms.inputs.references.columns import Column
from transforms.inputs.references.formats import recorder
from transforms.inputs.references.formats.recorder import Marker, Recorder, parse_errors_explained
from transforms.inputs.references.request import Request


class AcqKnowledge(Recorder):
    format = "an AcqKnowledge file"

    def _read_header(self) -> None:
        import bioread

        self._file = bioread.read_headers(self._stream)
        self.duration_s = max(
            own.point_count / own.samples_per_second for own in self._file.channels
        )
        segments = [own for own in self._file.event_markers or () if _starts_segment(own)]
        if segments and segments[0].sample_index == 0 and segments[0].date_created_utc:
            self.start = moment_s(segments[0].date_created_utc)
        if pauses := [own for own in segments if own.sample_index > 0]:
            self._notes.append(
                f"The reference was paused at {self._onset_s(pauses[0].sample_index):,.1f} s, and "
                "is read as if it had run on. Check that the video does not span the pause."
            )

    def _onset_s(self, sample: int) -> float:
        return float(sample / self._file.samples_per_second)

    def _columns(self, request: Request) -> list[Column]:
        return [
            recorder.channel(
                own.name,
                index + 1,
                partial(
                    recorder.even_stretch,
                    partial(self._samples, index),
                    own.point_count,
                    own.samples_per_second,
                    self.start,
                    request,
                ),
                own.units,
                own.samples_per_second,
            )
            for index, own in enumerate(self._file.channels)
        ]

    def _samples(self, index: int, first: int, end: int) -> Floats:
        import bioread

        with parse_errors_explained(self.location, self.format):
            self._stream.seek(0)
            values: Floats = bioread.read(self._stream, [index]).channels[index].data[first:end]
        return values

    def markers(self) -> list[Marker]:
        return [
            Marker(self._onset_s(own.sample_index), None, own.text or own.type)
            for own in self._file.event_markers or ()
            if not _starts_segment(own)
        ]


def _starts_segment(marker: Any) -> bool:
    """Whether the marker shows that recording started or resumed. Old files' have no type."""
    return marker.type_code == "apnd" or re.fullmatch(r"Segment \d+", marker.text or "") is not None
