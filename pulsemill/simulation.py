"""Simulated cohorts with a known pulse."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from schemas.errors import InputError, UsageError
from schemas.simulation import Scene
from transforms.storage import files

if TYPE_CHECKING:
    from rppg.simulation.time_course import Heart

_Location = str | os.PathLike[str]
_IMPLANT_SETTINGS = {"rate_bpm", "pulse_pct", "duration_s", "seed"}


def simulate(
    out: _Location,
    recordings: int | Sequence[dict[str, Any]] = 4,
    *,
    portraits: _Location | Sequence[_Location] = (),
    implant: _Location | Sequence[_Location] = (),
    on_written: Callable[[str], None] | None = None,
    **settings: Any,
) -> str:
    """Write videos, contact references and a manifest into `out`; return the manifest's path.

    `settings` are the fields of a scene, such as `duration_s` or `flicker_pct`. `recordings` is
    a count, or one dictionary of further settings per recording. Recording i (from 0) uses the
    seed `seed + i`, and the portraits are taken in turn. `beats` names a file of beat times, to be
    filmed from its second `beats_from_s`.

    With `implant`, those real videos get a pulse instead, and the folder is returned.
    """
    from transforms.simulation import write_cohort

    if videos := _locations(implant):
        return _implant(files.absolute(out), videos, on_written, settings)
    changes = [{}] * recordings if isinstance(recordings, int) else recordings
    if not changes:
        raise UsageError("simulate: ask for at least one recording.")
    first_seed = Scene.parse({"seed": settings.get("seed", 0)}, "simulate").seed
    scenes = [
        _scene({**settings, "seed": first_seed + index, **change}, "simulate")
        for index, change in enumerate(changes)
    ]
    return write_cohort(files.absolute(out), scenes, _locations(portraits), on_written)


def simulated_heart(**settings: Any) -> "Heart":
    """The truth behind the recording with these settings: `.beats_s`, `.mean_bpm(start, end)`."""
    from rppg.simulation.time_course import Heart

    return Heart.of(_scene(settings, "simulated_heart"))


def _locations(given: _Location | Sequence[_Location]) -> list[str]:
    return list(map(files.absolute, [given] if isinstance(given, str | os.PathLike) else given))


def _scene(settings: dict[str, Any], origin: str) -> Scene:
    fields = dict(settings)
    location, from_s = fields.pop("beats", None), fields.pop("beats_from_s", 0.0)
    scene = Scene.parse(fields, origin)
    if location is None:
        return scene
    from transforms.inputs.references.beat_times import read_beat_times

    try:
        beats_s = read_beat_times(files.absolute(location), from_s, scene.duration_s)
    except InputError as error:
        raise UsageError(str(error)) from None
    return Scene.parse(fields | {"beats_s": beats_s.tolist()}, origin)


def _implant(
    out: str, videos: list[str], on_written: Callable[[str], None] | None, settings: dict[str, Any]
) -> str:
    from transforms.simulation import implant_pulse

    given = dict(settings)
    modality = given.pop("modality", "rgb")
    if unused := sorted(given.keys() - _IMPLANT_SETTINGS) + ["two-band"] * (modality == "two-band"):
        raise UsageError(
            f"simulate: {', '.join(unused)} cannot apply to a real video. Leave it out."
        )
    targets = {f"{files.stem(video)}-implanted.mp4": video for video in videos}
    if len(targets) < len(videos):
        raise UsageError("simulate: two of the videos have the same name. Give them in turn.")
    for name, video in targets.items():
        implant_pulse(video, files.join(out, name), grey=modality == "mono", **given)
        if on_written:
            on_written(name)
    return out
