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
    """Write videos with a known pulse, their contact references and a manifest.

    Parameters
    ----------
    out : str or path
        The folder to write into. An earlier simulated cohort there is overwritten.
    recordings : int or sequence of dict
        How many recordings, or one dictionary of further settings for each.
    portraits : path or sequence of paths, optional
        Frontal portraits (JPEG or PNG), used in turn. The default is a public-domain photograph.
    implant : path or sequence of paths, optional
        Real videos to add a pulse to, instead of rendering portraits. Only `rate_bpm`,
        `pulse_pct`, `duration_s`, `seed` and ``modality="mono"`` then apply.
    on_written : callable, optional
        Called with each recording's name once it is written.
    **settings
        The scene, such as `duration_s` (seconds), `rate_bpm` (beats per minute), `pulse_pct`
        (amplitude in percent) and `fps`. The manual's Simulator page lists them all. Recording i,
        counted from 0, uses the seed ``seed + i``. `beats` names a file of beat times, which is
        used from `beats_from_s` seconds on.

    Returns
    -------
    str
        The manifest's path or, with `implant`, the folder's. Either can be given to `run`.

    Raises
    ------
    UsageError
        If a setting is unknown or out of range, a portrait shows no face, or `out` holds a
        manifest that the simulator did not write.
    InputError
        If a video in `implant` cannot be read or shows no face.

    Examples
    --------
    >>> pulsemill.simulate("simulated", 1, duration_s=1, rate_bpm=80)
    '.../simulated/manifest.csv'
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
    """Return the true heartbeats of the simulated recording with these settings.

    Parameters
    ----------
    **settings
        As for `simulate`. For recording i of a cohort, counted from 0, add i to its `seed`.

    Returns
    -------
    Heart
        `beats_s` has the times of the systolic peaks, in seconds from the first frame, and extends
        beyond both ends of the video. ``mean_bpm(start_s, end_s)`` is the true rate over a span.

    Raises
    ------
    UsageError
        If a setting is unknown or out of range.

    Examples
    --------
    >>> heart = pulsemill.simulated_heart(duration_s=20, rate_bpm=75, variability_pct=0)
    >>> round(float(heart.mean_bpm(0, 20)), 1)
    75.0
    """
    from rppg.simulation.time_course import Heart

    return Heart.of(_scene(settings, "simulated_heart"))


def _locations(given: _Location | Sequence[_Location]) -> list[str]:
    return list(map(files.absolute, [given] if isinstance(given, str | os.PathLike) else given))


def _scene(settings: dict[str, Any], origin: str) -> Scene:
    """The validated scene, with the file named by `beats` read. `origin` prefixes errors."""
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
    """Write a copy of each video with an added pulse into `out`, and return `out`."""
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
