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


def _as_in_manifest(name: str, metavar: str) -> typer.models.OptionInfo:
    flag = name.replace("_", "-")
    option: typer.models.OptionInfo = typer.Option(
        f"--{flag}",
        f"--reference-{flag}",
        help=f"As a manifest's reference_{name}.",
        metavar=metavar,
    )
    return option


def inspect(
    file: Annotated[
        str,
        typer.Argument(help="A reference, a timestamp file, a video or traces.", metavar="FILE"),
    ],
    plot: Annotated[
        str | None,
        typer.Option(help="Draw a reference and its beats: a .png, .svg or .pdf.", metavar="FILE"),
    ] = None,
    video: Annotated[
        str | None, typer.Option(help="Place the reference on this video's clock.", metavar="FILE")
    ] = None,
    timestamps: shared.Timestamps = None,
    fps: shared.Fps = None,
    column: Annotated[str | None, _as_in_manifest("column", "NAME")] = None,
    kind: Annotated[str | None, _as_in_manifest("kind", "KIND")] = None,
    hz: Annotated[float | None, _as_in_manifest("hz", "HZ")] = None,
    offset_s: Annotated[float, _as_in_manifest("offset_s", "S")] = 0,
    band: shared.Band = None,
    read_as: Annotated[
        FileType | None, typer.Option("--as", help="What the file is.  [default: by its content]")
    ] = None,
    json: shared.Json = False,
) -> None:
    """Show how a reference, a timestamp file or a video will be read."""
    from pulsemill.inspection.inspecting import inspect_file
    from schemas.errors import UsageError
    from transforms.storage import files

    if plot and files.suffix(plot)[1:] not in _IMAGE_FORMATS:
        raise UsageError(f"{plot}: the plot's name must end in .png, .svg or .pdf.")
    stated = {"column": column, "kind": kind, "rate_hz": hz, "offset_s": offset_s}
    findings = inspect_file(
        files.absolute(file),
        read_as=read_as,
        stated={name: value for name, value in stated.items() if value not in (None, 0)},
        video=video,
        timestamps=timestamps,
        fps=fps,
        band=band,
        plot=plot and files.absolute(plot),
    )
    typer.echo(findings.as_json() if json else findings.as_text())
    if findings.refusal:
        raise findings.refusal
