"""`pulsemill run`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pulsemill.cli import shared

if TYPE_CHECKING:
    from schemas.summary import RunSummary


def run(
    source: Annotated[
        str, typer.Argument(help="A folder, video, manifest or study.toml.", metavar="INPUT")
    ],
    out: Annotated[str | None, typer.Option(help="The study folder.", metavar="DIR")] = None,
    methods: Annotated[
        str | None, typer.Option(help="Such as fused,pos, or all.  [default: fused]", metavar="A,B")
    ] = None,
    window: shared.Window = None,
    hop: shared.Hop = None,
    band: shared.Band = None,
    protocol: shared.Protocol = None,
    rate: shared.Rate = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes.  [default: one per core]", metavar="N")
    ] = None,
    engine: Annotated[str | None, typer.Option(help="[default: dask]", metavar="dask|beam")] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Use this running Dask scheduler.", metavar="ADDRESS")
    ] = None,
    beam_option: Annotated[
        list[str] | None,
        typer.Option(help="A Beam pipeline option. May be repeated.", metavar="--NAME=VALUE"),
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(help="When one piece of work counts as hung.  [default: 3600]", metavar="S"),
    ] = None,
    shard: Annotated[
        str | None,
        typer.Option(help="Compute only the I-th of N shares, and build no tables.", metavar="I/N"),
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Try remembered failures again.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would run and why; write nothing.")
    ] = False,
    json: shared.Json = False,
) -> None:
    """Run a study, computing only what changed since its last run."""
    from pulsemill.running import run_study
    from pulsemill.study_warnings import unreliable_lines, warning_lines

    summary = run_study(
        source,
        out,
        dry_run=dry_run,
        retry_failed=retry_failed,
        progress=True,
        methods=methods,
        window_s=window,
        hop_s=hop,
        band_bpm=band,
        protocol=protocol,
        rate=rate,
        workers=workers,
        engine=engine,
        scheduler=scheduler,
        beam_options=beam_option or None,
        timeout_s=timeout,
        shard=shard,
    )
    shared.show_lines(warning_lines(summary.warnings), err=True)
    shared.show_lines(unreliable_lines(summary.without_reliable_window), err=True)
    shared.show_failures([failure.model_dump() for failure in summary.failures], err=True)
    if json:
        shown = {"recordings", "stages", *(["planned"] if dry_run else [])}
        typer.echo(summary.model_dump_json(include=shown))
    elif dry_run:
        _show_plan(summary)
    else:
        shared.show_rows([{"stage": s, **n.model_dump()} for s, n in summary.stages.items()])
        typer.echo(f"\n{shared.count_line(**summary.recordings.model_dump())}")
        if shard:
            typer.echo("When all shards have ended, run without --shard to build the tables.")
    if summary.failures and not dry_run:
        raise typer.Exit(shared.ExitCode.RECORDINGS_FAILED)


def _show_plan(summary: "RunSummary") -> None:
    """Print a dry run's planned work."""
    if summary.planned:
        shared.show_rows([work.model_dump() for work in summary.planned])
    else:
        typer.echo("Nothing would run: the study is up to date.")
