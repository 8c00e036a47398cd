"""The part of a recording that pictures are drawn from, resampled as its method receives it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from rppg.dsp.filters import MAX_SHARE_OF_FS
from rppg.dsp.resampling import frame_rate_hz, resample
from rppg.dsp.windows import Windows
from rppg.estimation import check_applicable
from rppg.face.subject import SubjectFinder
from rppg.face.tracker import Tracker
from rppg.method import Block
from rppg.methods import get_method
from rppg.regions.scheme import Frame
from rppg.traces import Traces
from schemas.analysis import Band
from schemas.errors import InputError
from schemas.recording import BASE_SCHEME, Recording, Span
from schemas.store import MethodRun
from transforms.inputs.parts import Placement, place_parts
from transforms.inputs.video.plan import PlacedPlan, VideoPlan
from transforms.inputs.video.second_band import SecondBandReader
from transforms.inputs.video.segment import basic_facts, one_thread
from transforms.storage.store.reader import StudyReader

LONGEST_S = 60.0
_SHORTEST_S = 4.0


@dataclass(frozen=True)
class Excerpt:
    recording: Recording
    run: MethodRun
    block: Block
    # Whether the user asked for faces; see `shows_face`.
    faces: bool

    @classmethod
    def of(cls, recording: Recording, run: MethodRun, traces: Traces, *, faces: bool) -> Self:
        """Up to `LONGEST_S` of the recording's span, from the first frame with a face."""
        traces = traces.between(recording.span_s)
        seen_s = traces.time_s[traces.valid]
        seen_s = seen_s[seen_s < seen_s.min(initial=math.inf) + LONGEST_S]
        if len(seen_s) < 2 or seen_s[-1] - seen_s[0] < _SHORTEST_S:
            raise InputError(
                f"{recording.sources[0].path}: pictures need {_SHORTEST_S:g} s in which the face "
                "is seen. Choose another stretch with start_s and end_s."
            )
        fs_hz = frame_rate_hz(traces.time_s)
        clip = resample(
            traces, fs_hz, range(round(seen_s[0] * fs_hz), round(seen_s[-1] * fs_hz) + 1)
        )
        check_applicable(get_method(run.name), clip.modality, clip.values.shape[1])
        length_s, band = len(clip) / fs_hz, run.analysis.band
        analysis = run.analysis.model_copy(
            update={"window_s": min(run.analysis.window_s or math.inf, length_s)}
        )
        high_bpm = min(band.high_bpm, 60 * MAX_SHARE_OF_FS * fs_hz)
        if high_bpm < 2 * band.low_bpm < band.high_bpm or high_bpm < band.low_bpm + 10:
            raise InputError(
                f"{recording.sources[0].path}: {fs_hz:.3g} frames per second cannot show a pulse. "
                "Only if the video plays slower than life, give the rate at which it was filmed "
                "as fps."
            )
        windows = Windows.over(length_s, analysis, clip.start_s)
        block = Block(clip, windows, Band(low_bpm=band.low_bpm, high_bpm=high_bpm))
        return cls(recording, run, block, faces)

    @classmethod
    def stored(
        cls, reader: StudyReader, name: str, method: str, *, faces: bool, span_s: Span | None
    ) -> Self:
        """The excerpt of the recording `name`, from the traces stored in a study."""
        (run,) = (run for run in reader.snapshot.methods if run.name == method)
        recording, stored = reader.recording(name), reader.traces(name, run.regions)
        if span_s:
            recording = recording.model_copy(update={"start_s": span_s[0], "end_s": span_s[1]})
        seen_s = stored.time_s[stored.valid & (stored.time_s >= recording.span_s[0])]
        first_s = float(seen_s.min(initial=math.inf))
        return cls.of(recording, run, stored.read((first_s, first_s + LONGEST_S)), faces=faces)

    @property
    def options(self) -> Any:
        """The method's options, as an instance of its own options class."""
        return type(get_method(self.run.name).options).model_validate(self.run.options)

    @property
    def span_s(self) -> Span:
        clip = self.block.clip
        return clip.start_s, clip.start_s + len(clip) / clip.fs_hz

    @property
    def when(self) -> str:
        """The span in words, for captions."""
        return "from {:.0f} to {:.0f} s".format(*self.span_s)

    @property
    def has_face(self) -> bool:
        """Whether the traces come from a tracked face, and not from a trace file or a skin box."""
        source = self.recording.sources[0]
        return source.reader != "traces" and not source.skin_box

    @property
    def shows_face(self) -> bool:
        return self.faces and self.has_face and self.recording.face_may_be_shown

    @cached_property
    def _parts(self) -> list[PlacedPlan]:
        return survey_parts(self.recording, [BASE_SCHEME])[0]

    def main_part(self, span_s: Span) -> PlacedPlan:
        """The part that has the most frames within `span_s`."""
        return max(self._parts, key=lambda part: len(part.frames_within(span_s)))

    def frames(self, span_s: Span) -> Iterator[Frame]:
        """Decode the frames of `main_part` within `span_s` again, with the subject's landmarks.

        Times are on the recording's clock. A face has landmarks only once it is recognised, since
        the tracker also follows faces that later prove to be other people's.
        """
        plan, start_s = part = self.main_part(span_s)
        tracker = Tracker(SubjectFinder(plan.bounds, plan.subject))
        pairing = plan.second_band and SecondBandReader(
            plan.second_band, span_s[0] - start_s, span_s[1] - start_s
        )
        for number, first in plan.footage.pictures(part.frames_within(span_s)):
            at_s = float(plan.footage.time_s[number])
            if (picture := pairing.join(at_s, first) if pairing else first) is not None:
                landmarks = tracker.follow(at_s, picture)
                if tracker.continuity.unconfirmed is not None:
                    landmarks = None
                yield Frame(start_s + at_s, picture, landmarks, tracker.finder.frontal)


def survey_parts(
    recording: Recording, schemes: Sequence[str]
) -> tuple[list[PlacedPlan], Placement]:
    """The plan of each of the recording's parts, placed on its clock as a run places them."""
    with one_thread():
        plans = [VideoPlan.of(sources, schemes) for sources in recording.parts]
    facts = [basic_facts(plan, len(plan.footage.time_s), face_coverage=1.0) for plan in plans]
    try:
        placement = place_parts(facts, recording.part_starts_s)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    return list(map(PlacedPlan, plans, placement.starts_s)), placement
