"""The plan of one video's extraction: whom to measure, and where its segments begin.

A long video is measured in segments, which workers can share. A seam is a segment's first frame.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self, TypeVar

import numpy as np

from rppg.dsp.resampling import frame_rate_hz
from rppg.face.subject import Subject
from rppg.imaging.picture import Box
from rppg.regions import get_scheme
from rppg.regions.joining import LEAD_IN_S
from rppg.regions.scheme import Scene
from schemas.errors import InputError
from schemas.model import Model
from schemas.recording import Source, Span
from schemas.trained_models import TrainedModel
from transforms.inputs.video.footage import AnyReader, Footage
from transforms.inputs.video.second_band import SecondBand
from transforms.inputs.video.survey import (
    Survey,
    evenly_spaced_frames,
    subject_in_frames,
    survey,
    survey_everybody,
)

_Plan = TypeVar("_Plan", bound="VideoPlan")

SEGMENT_S = 120
# A remainder shorter than this is added to the last segment.
_SHORTEST_SEGMENT_S = 80
_MEAN_FACE_FRAMES = 16


class VideoPlan(Model):
    """Everything that the segments of one video share. Workers receive it as JSON."""

    footage: Footage
    second_band: SecondBand | None
    bounds: Box
    channels: int
    subject: Subject | None
    skin_box: Box | None
    # (468, xy): the subject's mean landmarks, for schemes whose regions do not move.
    mean_face: tuple[tuple[float, float], ...] | None
    # The first frame of each segment, and then the count of all frames.
    seams: tuple[int, ...]
    # Whether the user said whom to measure.
    follow_given: bool = False
    # With `follow` = "all", the number of people in the video.
    people: int | None = None
    # The trained models that run on the frames.
    models: tuple[TrainedModel, ...] = ()

    @classmethod
    def of(
        cls, sources: Sequence[Source], schemes: Sequence[str], reader: AnyReader | None = None
    ) -> Self:
        """Survey one source, or the two bands of one recording, for these region schemes.

        If `reader` is given, it is read in place of the first source's path.
        """
        if sources[0].follow == "all":
            return plan_of_person(sources[0], cls.for_everybody(sources, schemes, reader))
        bands = [survey(sources[0], reader), *map(survey, _as_second_band(sources))]
        return cls._from_surveys(bands, schemes, follow_given=sources[0].follow != "largest")

    @classmethod
    def for_everybody(
        cls, sources: Sequence[Source], schemes: Sequence[str], reader: AnyReader | None = None
    ) -> list[Self]:
        """For `follow` = "all": a plan for each person, from left to right, from one survey."""
        first = survey_everybody(sources[0], reader)
        second = [survey_everybody(source) for source in _as_second_band(sources)]
        if second and len(second[0]) != len(first):
            raise InputError(
                f"{sources[1].path}: shows {len(second[0])} people and the first band "
                f"{len(first)}, so they cannot be paired. Give each person a row, with follow as "
                "left or right in place of 'all'."
            )
        return [
            cls._from_surveys(bands, schemes, follow_given=True, people=len(first))
            for bands in zip(first, *second, strict=True)
        ]

    @classmethod
    def _from_surveys(
        cls,
        bands: Sequence[Survey],
        schemes: Sequence[str],
        *,
        follow_given: bool,
        people: int | None = None,
    ) -> Self:
        """Build the plan from the survey of each band, and divide the video into segments."""
        needs_mean_face = any(get_scheme(name).needs_mean_face for name in schemes)
        first, *second = bands
        time_s = first.footage.time_s
        starts_s = np.arange(SEGMENT_S, time_s[-1] - _SHORTEST_SEGMENT_S, SEGMENT_S)
        return cls(
            footage=first.footage,
            second_band=SecondBand.of(first, second[0]) if second else None,
            bounds=first.bounds,
            channels=2 if second else first.channels,
            subject=first.subject,
            skin_box=first.skin_box,
            mean_face=_mean_face(first) if needs_mean_face and not first.skin_box else None,
            seams=tuple(sorted({0, *np.searchsorted(time_s, starts_s).tolist(), len(time_s)})),
            follow_given=follow_given,
            people=people,
        )

    @property
    def scene(self) -> Scene:
        """What region schemes need to know before the first frame."""
        mean_face = None if self.mean_face is None else np.array(self.mean_face, np.float32)
        fps = frame_rate_hz(self.footage.time_s)
        return Scene(self.bounds, self.channels, mean_face, fps, self.skin_box)

    def frames_with_lead_in(self, segment: int) -> range:
        """A segment's frames, preceded by those in which the tracker settles."""
        time_s = self.footage.time_s
        start = np.searchsorted(time_s, time_s[self.seams[segment]] - LEAD_IN_S)
        return range(int(start), self.seams[segment + 1])


class PlacedPlan(NamedTuple):
    """The plan of one part of a recording, and the time at which the part starts."""

    plan: VideoPlan
    start_s: float = 0.0

    def frames_within(self, span_s: Span) -> range:
        """The part's frames from the first time up to the second, on the recording's clock."""
        # The margin keeps a frame whose time was rounded to just before the span.
        edges_s = np.subtract(span_s, self.start_s + 1e-6)
        return range(*np.searchsorted(self.plan.footage.time_s, edges_s).tolist())


def no_face_error(location: str) -> InputError:
    """The error for a video in which no frame shows a face."""
    return InputError(
        f"{location}: no face was found in any frame. The video must show a lit face, turned "
        "towards the camera and at least 30 pixels wide. For skin that is no face and stays "
        "still, give skin_box."
    )


def plan_of_person(source: Source, everybody: list[_Plan]) -> _Plan:
    """The plan of `source.person`, or the only one if the source names no person."""
    if source.person is None and len(everybody) == 1:
        return everybody[0]
    if source.person is None or source.person > len(everybody):
        places = [plan.subject.place for plan in everybody if plan.subject]
        points = " or ".join(f"{place.x:.0f},{place.y:.0f}" for place in places)
        cause = f"there is no person {source.person}" if source.person else "one is needed here"
        raise InputError(
            f"{source.path}: follow 'all' finds {len(everybody)} people, and {cause}. In place of "
            f"'all', write {points}."
        )
    return everybody[source.person - 1]


def _as_second_band(sources: Sequence[Source]) -> list[Source]:
    """The sources after the first, set to measure the same person or box as the first."""
    choice = sources[0].model_dump(include={"follow", "skin_box"})
    return [source.model_copy(update=choice) for source in sources[1:]]


def _mean_face(surveyed: Survey) -> tuple[tuple[float, float], ...]:
    """The subject's landmarks (468, xy), averaged over frames from the whole video."""
    time_s = surveyed.footage.time_s
    # If the first few frames show no face, two frames of every second are searched.
    for count in (_MEAN_FACE_FRAMES, round(2 * time_s[-1]) + 1):
        faces = [
            face[:, :2]
            for _, _, face in subject_in_frames(surveyed, evenly_spaced_frames(len(time_s), count))
        ]
        if faces:
            return tuple((x, y) for x, y in np.mean(faces, axis=0).tolist())
    raise no_face_error(surveyed.footage.location)
