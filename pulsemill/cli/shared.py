"""Arguments, options and output that several commands share."""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Annotated, Any

import typer

from pulsemill.formats import Columns, Format, printable, render

_MAX_LISTED_FAILURES = 20


class ExitCode(IntEnum):
    STOPPED = 1
    BAD_USAGE = 2
    RECORDINGS_FAILED = 3


Study = Annotated[str, typer.Argument(help="The study folder.", metavar="DIR")]
OutputFormat = Annotated[Format, typer.Option("--format", help="How to print.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Window = Annotated[float | None, typer.Option(help="Window length.  [default: 10]", metavar="S")]
Hop = Annotated[float | None, typer.Option(help="Step between windows.  [default: 1]", metavar="S")]
Band = Annotated[
    str | None, typer.Option(help="Rates to search, in bpm.  [default: 40,200]", metavar="LOW,HIGH")
]
Fps = Annotated[
    float | None, typer.Option(help="The true frame rate, over the file's own.", metavar="F")
]
Timestamps = Annotated[
    str | None, typer.Option(help="A file with each frame's time.", metavar="FILE")
]
Video2 = Annotated[
    str | None, typer.Option(help="The second band of a two-band recording.", metavar="FILE")
]
Start = Annotated[
    str | None,
    typer.Option("--start-s", "--start", help="Begin here: seconds or mm:ss.", metavar="TIME"),
]
End = Annotated[str | None, typer.Option("--end-s", "--end", help="End here.", metavar="TIME")]
RecordingName = Annotated[str, typer.Argument(help="Its name in the recordings table.")]
MethodOfStudy = Annotated[
    str | None, typer.Option(help="[default: the study's first]", metavar="M")
]
Follow = Annotated[
    str | None,
    typer.Option(
        help="Whom to measure: largest, left, right, top, bottom, or the face nearest to a pixel."
        "  [default: largest]",
        metavar="WHO|X,Y",
    ),
]
SkinBox = Annotated[
    str | None,
    typer.Option(help="Measure this skin, in pixels, and look for no face.", metavar="X,Y,W,H"),
]
VideoTrack = Annotated[
    str | None,
    typer.Option(
        help="The video track to read; `pulsemill inspect` lists them."
        "  [default: the first that shows a face]",
        metavar="N|TITLE",
    ),
]
Rate = Annotated[
    str | None,
    typer.Option(
        help="Count a window's beats, or take its spectral peak.  [default: beats]",
        metavar="beats|peak",
    ),
]
Protocol = Annotated[
    str | None,
    typer.Option(
        help="Preset windows and band: pulsemill, rppg-toolbox, pyvhr, published (each method's "
        "own), or a method's name.",
        metavar="NAME",
    ),
]


def show(columns: Columns, format: Format = Format.TABLE) -> None:
    typer.echo(render(columns, format), nl=False)


def show_rows(rows: Sequence[Mapping[str, Any]], format: Format = Format.TABLE) -> None:
    show({name: [row[name] for row in rows] for name in rows[0]}, format)


def show_lines(lines: Iterable[str], *, err: bool = False) -> None:
    for line in lines:
        typer.echo(printable(line), err=err)


def show_failures(failures: Sequence[Mapping[str, Any]], *, err: bool = False) -> None:
    """Print the first failures, a line each, and how many more there are."""
    for row in failures[:_MAX_LISTED_FAILURES]:
        line = f"Failed: {row['recording']} ({row['stage']}): {row['reason']}"
        typer.echo(printable(line), err=err)
    if (more := len(failures) - _MAX_LISTED_FAILURES) > 0:
        typer.echo(f"The failures table has {more:,} more.", err=err)


def count_line(total: int, ok: int, failed: int) -> str:
    return f"{total:,} recording{'' if total == 1 else 's'}: {ok:,} ok, {failed:,} failed"
