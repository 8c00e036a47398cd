"""`pulsemill inspect`."""

from enum import StrEnum
from typing import Annotated

import typer

from pulsemill.cli import shared

_IMAGE_FORMATS = ("png", "svg", "pdf")


class FileType(StrEnum):
    REFERENCE = "reference"
    TIMESTAMPS = "timestamps"
    VIDEO = "video"
    EVENTS = "events"
    STUDY = "study"


def _as_in_manifest(name: str, metavar: str) -> typer.models.OptionInfo:
    """The option that stands for the manifest's column `reference_NAME`."""
    flag = name.replace("_", "-")
    option: typer.models.OptionInfo = typer.Option(
        f"--{flag}",
        f"--reference-{flag}",
        help=f"As a manifest's reference_{name}.",
        metavar=metavar,
    )
    return option


def _for_events(name: str, metavar: str) -> typer.models.OptionInfo:
    """The option that stands for the manifest's column `events_NAME`."""
    option: typer.models.OptionInfo = typer.Option(
        help=f"As a manifest's events_{name}.", metavar=metavar
    )
    return option


def inspect(
    file: Annotated[
        str,
        typer.Argument(
            help="A reference, events, frame times, a video or traces; or a study's folder, "
            "manifest or study.toml.",
            metavar="FILE",
        ),
    ],
    plot: Annotated[
        str | None,
        typer.Option(help="Draw a reference, or phases: a .png, .svg or .pdf.", metavar="FILE"),
    ] = None,
    video: Annotated[
        str | None, typer.Option(help="Place the file on this video's clock.", metavar="FILE")
    ] = None,
    timestamps: shared.Timestamps = None,
    fps: shared.Fps = None,
    column: Annotated[str | None, _as_in_manifest("column", "NAME")] = None,
    kind: Annotated[str | None, _as_in_manifest("kind", "KIND")] = None,
    hz: Annotated[float | None, _as_in_manifest("hz", "HZ")] = None,
    offset_s: Annotated[float, _as_in_manifest("offset_s", "S")] = 0,
    events_start: Annotated[str | None, _for_events("start", "NAME")] = None,
    events_end: Annotated[str | None, _for_events("end", "NAME")] = None,
    events_duration: Annotated[str | None, _for_events("duration", "NAME")] = None,
    events_name: Annotated[str | None, _for_events("name", "NAME")] = None,
    events_unit: Annotated[str | None, _for_events("unit", "UNIT")] = None,
    events_offset_s: Annotated[float | None, _for_events("offset_s", "S")] = None,
    subject: Annotated[
        str | None, typer.Option(help="Whose events belong to --video.", metavar="NAME")
    ] = None,
    video_track: shared.VideoTrack = None,
    band: shared.Band = None,
    read_as: Annotated[
        FileType | None, typer.Option("--as", help="What the file is.  [default: by its content]")
    ] = None,
    json: shared.Json = False,
) -> None:
    """Show how a file will be read, or every recording's phases before a run."""
    from pulsemill.inspection.inspecting import Options, inspect_file
    from schemas.errors import UsageError
    from transforms.storage import files

    if plot and files.suffix(plot)[1:] not in _IMAGE_FORMATS:
        raise UsageError(f"{plot}: the plot's name must end in .png, .svg or .pdf.")
    stated = {"column": column, "kind": kind, "rate_hz": hz, "offset_s": offset_s}
    events = {
        "start": events_start,
        "end": events_end,
        "duration": events_duration,
        "name": events_name,
        "unit": events_unit,
        "offset_s": events_offset_s,
    }
    options = Options(
        read_as=read_as,
        reference={name: value for name, value in stated.items() if value not in (None, 0)},
        events={name: value for name, value in events.items() if value is not None},
        video=video,
        video_track=video_track,
        timestamps=timestamps,
        fps=fps,
        subject=subject,
        band=band,
        plot=plot and files.absolute(plot),
    )
    findings = inspect_file(files.absolute(file), options)
    typer.echo(findings.as_json() if json else findings.as_text())
    if findings.refusal:
        raise findings.refusal
