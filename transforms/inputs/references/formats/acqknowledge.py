"""BIOPAC's AcqKnowledge files, through bioread."""

import re
from functools import partial
from typing import Any, BinaryIO

from rppg.arrays import Floats
from transforms.inputs.parsing.timestamps import moment_s
from transforms.inputs.references.columns import Column
from transforms.inputs.references.formats import recorder
from transforms.inputs.references.formats.recorder import Marker, Recorder, parse_errors_explained
from transforms.inputs.references.request import Request


class AcqKnowledge(Recorder):
    format = "an AcqKnowledge file"

    def _read_header(self) -> None:
        """Read the channels' descriptions, the start time and any pauses, but no samples."""
        import bioread

        self._file = bioread.read_headers(_LenientStream(self._stream))
        self.duration_s = max(
            channel.point_count / channel.samples_per_second for channel in self._file.channels
        )
        segments = [marker for marker in self._file.event_markers or () if _starts_segment(marker)]
        if segments and segments[0].sample_index == 0 and segments[0].date_created_utc:
            self.start = moment_s(segments[0].date_created_utc)
        if pauses := [marker for marker in segments if marker.sample_index > 0]:
            self._notes.append(
                f"The reference was paused at {self._onset_s(pauses[0].sample_index):,.1f} s, and "
                "is read as if it had run on. Check that the video does not span the pause."
            )

    def _onset_s(self, sample: int) -> float:
        return float(sample / self._file.samples_per_second)

    def _columns(self, request: Request) -> list[Column]:
        """A column for each channel, whose samples are read only if it is chosen."""
        return [
            recorder.channel(
                channel.name,
                index + 1,
                partial(
                    recorder.even_stretch,
                    partial(self._samples, index),
                    channel.point_count,
                    channel.samples_per_second,
                    self.start,
                    request,
                ),
                channel.units,
                channel.samples_per_second,
            )
            for index, channel in enumerate(self._file.channels)
        ]

    def _samples(self, index: int, first: int, end: int) -> Floats:
        """One channel's samples from `first` up to `end`."""
        import bioread

        with parse_errors_explained(self.location, self.format):
            self._stream.seek(0)
            file = bioread.read(_LenientStream(self._stream), [index])
            values: Floats = file.channels[index].data[first:end]
        return values

    def markers(self) -> dict[str, list[Marker]]:
        """The experimenter's events. A mark on one channel is a result, such as a peak."""
        markers = [
            Marker(self._onset_s(marker.sample_index), None, marker.text or marker.type)
            for marker in self._file.event_markers or ()
            if marker.channel_number is None and not _starts_segment(marker)
        ]
        return {"": markers}


class _LenientStream:
    """A file that reads to its end for any negative size, as `BytesIO` does.

    bioread relies on that for sound files whose journal has a negative length.
    """

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def read(self, size: int = -1) -> bytes:
        return self._stream.read(max(size, -1))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _starts_segment(marker: Any) -> bool:
    """Whether the marker shows that recording started or resumed. Old files' have no type."""
    return marker.type_code == "apnd" or re.fullmatch(r"Segment \d+", marker.text or "") is not None
