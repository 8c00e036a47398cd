"""`pulsemill report`."""

from typing import Annotated, Any

import typer

from pulsemill.cli import shared
from pulsemill.cli.compare import Baseline, MinCoverage, Phase


def report(
    study: shared.Study,
    method: Annotated[
        str | None,
        typer.Option(help="The method whose rates are shown. Default: fused, or the best."),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(help="Also split rates and errors by this. Repeatable.", metavar="COVARIATE"),
    ] = None,
    pages: Annotated[
        str | None,
        typer.Option(
            help="How many recordings get a page, worst first. Default: all up to 60, else 20.",
            metavar="N|all",
        ),
    ] = None,
    recording: Annotated[
        list[str] | None,
        typer.Option(help="Give this recording a page. Repeat it for more.", metavar="NAME"),
    ] = None,
    faces: Annotated[
        bool,
        typer.Option("--faces", help="Show each face over time, unless its dataset forbids that."),
    ] = False,
    baseline: Baseline = None,
    phase: Phase = None,
    min_coverage: MinCoverage = 0.5,
) -> None:
    """Write an HTML report that works offline, with figures as SVG."""
    from rich.console import Console
    from rich.progress import Progress

    from pulsemill.report import write_report

    count: Any = int(pages) if pages and pages.isdecimal() else pages
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Drawing", total=None)
        index = write_report(
            study,
            method=method,
            by=by or (),
            pages=count,
            recordings=recording or (),
            faces=faces,
            baseline=baseline,
            phase=phase,
            min_coverage=min_coverage,
            on_page=lambda done, total: progress.update(task, completed=done, total=total + 1),
        )
    typer.echo(index)
