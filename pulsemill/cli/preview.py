"""`pulsemill preview`."""

from typing import Annotated, Any

import typer

from pulsemill.cli import shared
from pulsemill.formats import printable
from schemas.errors import InputError


def preview(
    source: Annotated[
        str, typer.Argument(help="A video, a folder of them or a manifest.", metavar="INPUT")
    ],
    out: Annotated[
        str | None,
        typer.Option(
            help="A folder, a .png or .jpg, or an .mp4 for a video of up to 30 s.  "
            "[default: NAME-preview.png here]",
            metavar="PATH",
        ),
    ] = None,
    follow: shared.Follow = None,
    skin_box: shared.SkinBox = None,
    start_s: shared.Start = None,
    end_s: shared.End = None,
    fps: shared.Fps = None,
    video_track: shared.VideoTrack = None,
) -> None:
    """Draw what would be measured: the skin that carries weight, other faces and gaps."""
    from pulsemill.previews import writing
    from pulsemill.recording_arguments import one_recording
    from transforms.inputs.discovery.search import discover
    from transforms.storage.errors import storage_errors_explained

    given: dict[str, Any] = {"follow": follow, "skin_box": skin_box, "fps": fps}
    given |= {"start_s": start_s, "end_s": end_s, "video_track": video_track}
    with storage_errors_explained():
        for_one = any(value is not None for value in given.values())
        recordings = [one_recording(source, **given)] if for_one else discover(source)
        withheld, failed = writing.withheld_videos(recordings), False
        recordings = writing.each_person(recordings, withheld)
        for recording, target in zip(
            recordings, writing.destinations(recordings, out), strict=True
        ):
            refused = [part[0].path for part in recording.parts if part[0].path in withheld]
            try:
                if refused:
                    raise InputError(f"{refused[0]}: {writing.WITHHELD}")
                typer.echo(printable(str(writing.write_preview(recording, target))))
            except InputError as error:
                if len(recordings) == 1:
                    raise
                typer.echo(printable(f"No preview: {error}"), err=True)
                failed |= not refused
    if failed:
        raise typer.Exit(shared.ExitCode.RECORDINGS_FAILED)
