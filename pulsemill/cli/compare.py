"""`pulsemill compare`."""

from enum import StrEnum
from typing import Annotated, cast

import typer

from pulsemill.cli import shared
from pulsemill.formats import Format

Baseline = Annotated[
    str | None,
    typer.Option(
        help="Compare phases with this one. Default: rest, or the first.", metavar="PHASE"
    ),
]
Phase = Annotated[
    str | None,
    typer.Option(help="Take the phases from this, not from events.", metavar="COVARIATE"),
]


MinCoverage = Annotated[
    float,
    typer.Option(help="A phase is lost if less of it than this is reliable.", metavar="SHARE"),
]


class _Outcome(StrEnum):
    HR = "hr"
    PERIOD = "period"
    SDNN = "sdnn"
    RMSSD = "rmssd"
    HF = "hf"
    BREATHING = "breathing"


class _Table(StrEnum):
    RATES = "rates"
    CHANGES = "changes"
    GROUPS = "groups"
    SLOPES = "slopes"
    CONCORDANCE = "concordance"
    RESPONSES = "responses"
    SUBJECT_RESPONSES = "subject-responses"
    TIDY = "tidy"
    WIDE = "wide"
    ACCURACY = "accuracy"
    AGREEMENT = "agreement"
    PAIRS = "pairs"


def compare(
    study: shared.Study,
    by: Annotated[
        str | None,
        typer.Option(
            help="Compare within and between its groups. A number also gets a slope.",
            metavar="COVARIATE",
        ),
    ] = None,
    baseline: Baseline = None,
    phase: Phase = None,
    outcome: Annotated[_Outcome, typer.Option(help="What is contrasted.")] = _Outcome.HR,
    min_coverage: MinCoverage = 0.5,
    methods: Annotated[str, typer.Option(help="Only these, such as fused,pos.")] = "",
    against: Annotated[
        str | None, typer.Option(help="Test only the pairs with this one.", metavar="METHOD")
    ] = None,
    reliable: Annotated[
        bool, typer.Option("--reliable", help="Take errors over reliable windows alone.")
    ] = False,
    table: Annotated[_Table | None, typer.Option(help="Print only this table.")] = None,
    format: shared.OutputFormat = Format.TABLE,
    export: Annotated[
        str | None,
        typer.Option(
            help="Also write the tidy table and an R script for a mixed model here.", metavar="DIR"
        ),
    ] = None,
) -> None:
    """Contrast heart rate or variability between phases and groups, and rank the methods."""
    from pulsemill import comparison

    result = comparison.compare(
        study,
        by,
        methods=methods,
        against=against,
        baseline=baseline,
        phase=phase,
        reliable=reliable,
        outcome=outcome.value,
        min_coverage=min_coverage,
    )
    asked = cast("comparison.TableName | None", table and table.value)
    typer.echo(result.render(format, asked), nl=False)
    others: list[str] = []
    if asked is None and format in (Format.CSV, Format.JSON):
        asked, *unprinted = (name for name in result.shown if name != "agreement")
        others += unprinted
    if table is None and result.has_rows("responses"):
        others.append("responses")
    for note in result.notes_on(asked):
        typer.echo(note, err=True)
    if others:
        typer.echo(f"For further tables, add --table {' or '.join(others)}.", err=True)
    if export is not None:
        typer.echo(f"Wrote {' and '.join(result.export(export))}.", err=True)
