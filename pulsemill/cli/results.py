"""`pulsemill status` and `pulsemill query`: show a study's results."""

from json import dumps
from typing import TYPE_CHECKING, Annotated

import typer

from pulsemill.cli import shared
from pulsemill.formats import Format, printable

if TYPE_CHECKING:
    from pulsemill.results import Results

_ERRORS_BY_METHOD = """
    SELECT dataset, method, recordings, round(coverage, 2) AS coverage,
        round(reliable_share, 2) AS reliable_share, round(mae_bpm, 2) AS mae_bpm,
        round(rmse_bpm, 2) AS rmse_bpm, round(pte6_pct, 1) AS pte6_pct,
        round(reliable_mae_bpm, 2) AS reliable_mae_bpm
    FROM summary ORDER BY dataset, summary.mae_bpm, method
"""
_ALIGNED = "SELECT count(DISTINCT recording) AS recordings FROM metrics WHERE aligned"
_COUNTS = """
    SELECT count(*) AS total, count(*) FILTER (status = 'ok') AS ok,
        count(*) FILTER (status = 'failed') AS failed, count(warnings) AS warned
    FROM recordings
"""


def status(study: shared.Study, json: shared.Json = False) -> None:
    """Show what a study's last run did: counts, errors by method, warnings and failures."""
    from pulsemill.results import open_results
    from pulsemill.study_warnings import read_warnings, unreliable_lines, warning_lines

    results = open_results(study)
    provenance, counts = results.provenance, results.query(_COUNTS).to_pylist()[0]
    warned, failures = counts.pop("warned"), results.to_arrow("failures").to_pylist()
    if json:
        typer.echo(dumps({"recordings": counts, "failures": failures, **provenance}))
        return
    typer.echo(printable(f"{results.location}, as of {provenance['published_at']}"))
    typer.echo(f"{shared.count_line(**counts)}. Protocol: {provenance['protocol']}.\n")
    if archived := _count_archived(results):
        typer.echo(f"Archived, with some of their input files absent: {archived:,}.\n")
    show_errors(results)
    if failures or warned:
        typer.echo()
    shared.show_failures(failures)
    cautions = read_warnings(results.location)
    shared.show_lines(warning_lines(cautions.warnings))
    shared.show_lines(unreliable_lines(cautions.without_reliable_window))
    # Format 1 had no table of warnings.
    if warned and not cautions.warnings:
        typer.echo(f"With warnings: {warned:,}. See the warnings column of the recordings table.")


def _count_archived(results: "Results") -> int:
    """The number of recordings that have an absent input file."""
    from schemas.tables import added_columns

    # The column has another name if the manifest has a covariate called "archived".
    column = added_columns(results.query("FROM recordings LIMIT 0").column_names)["archived"]
    return len(results.query(f"SELECT 1 FROM recordings WHERE {column}"))


def show_errors(results: "Results") -> None:
    """Print each method's errors against the references, by dataset."""
    shared.show(results.query(_ERRORS_BY_METHOD).to_pydict())
    if aligned := results.query(_ALIGNED)["recordings"][0].as_py():
        typer.echo(f"References aligned by their beats, which flatters these errors: {aligned:,}.")


def query(
    study: shared.Study,
    sql: Annotated[str, typer.Argument(help='Such as "SELECT * FROM summary".', metavar="SQL")],
    format: shared.OutputFormat = Format.TABLE,
) -> None:
    """Query a study's tables with SQL.

    "SHOW TABLES" lists the tables, and "DESCRIBE rates" the columns of one.
    """
    from pulsemill.results import open_results

    shared.show(open_results(study).query(sql).to_pydict(), format)
