"""`pulsemill pictures`."""

from typing import Annotated

import typer

from pulsemill.cli import shared


def pictures(
    source: Annotated[
        str, typer.Argument(help="A video, a folder of frames or a trace file.", metavar="INPUT")
    ],
    out: Annotated[str, typer.Option(help="The folder for the SVG files.", metavar="DIR")] = ".",
    methods: Annotated[
        str | None,
        typer.Option(
            "--methods",
            "--method",
            help="Of ir-svd, two-band, sparseppg and microregions.  [default: all that apply]",
            metavar="M,...",
        ),
    ] = None,
    faces: Annotated[bool, typer.Option("--faces", help="Let pictures show the face.")] = False,
    protocol: shared.Protocol = None,
    video2: shared.Video2 = None,
    start_s: shared.Start = None,
    end_s: shared.End = None,
    follow: shared.Follow = None,
    skin_box: shared.SkinBox = None,
    fps: shared.Fps = None,
    timestamps: shared.Timestamps = None,
) -> None:
    """Draw the pictures of the methods' papers for one recording.

    At most a minute is drawn.
    """
    from pulsemill.pictures.writing import write_pictures
    from pulsemill.recording_arguments import one_recording
    from transforms.storage import files
    from transforms.storage.errors import storage_errors_explained

    target = {"start_s": start_s, "end_s": end_s, "follow": follow, "skin_box": skin_box}
    recording = one_recording(source, fps, timestamps, video2, **target)
    with storage_errors_explained():
        written = write_pictures(recording, files.absolute(out), methods, protocol, faces=faces)
        for location, caption in written:
            shared.show_lines([location, f"  {caption}"])
