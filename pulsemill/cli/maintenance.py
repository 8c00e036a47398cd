"""`pulsemill verify` and `pulsemill gc`: check a study's files, and free its space."""

from collections.abc import Sequence
from json import dumps
from typing import TYPE_CHECKING, Annotated

import typer

from pulsemill.cli import shared
from pulsemill.formats import printable

if TYPE_CHECKING:
    from transforms.storage.store.maintenance import Garbage


def verify(study: shared.Study, json: shared.Json = False) -> None:
    """Check a study against its checksums. The next run repairs what is damaged."""
    from transforms.storage import files
    from transforms.storage.errors import storage_errors_explained
    from transforms.storage.store.maintenance import verify_study

    with storage_errors_explained():
        found = verify_study(files.absolute(study))
    if json:
        typer.echo(dumps(vars(found)))
    else:
        for location in found.damaged:
            typer.echo(printable(f"Missing or damaged: {location}"))
        verdict = f"{len(found.damaged):,} missing or damaged. Run the study again to repair it."
        typer.echo(
            f"Checked {found.checked:,} artifacts: {verdict if found.damaged else 'all intact.'}"
        )
    if found.damaged:
        raise typer.Exit(shared.ExitCode.STOPPED)


def collect_garbage(
    study: shared.Study,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list them.")] = False,
    irreplaceable: Annotated[
        bool,
        typer.Option(
            "--irreplaceable",
            help="Also remove unused traces whose input is gone or has changed. "
            "They cannot be made again.",
        ),
    ] = False,
) -> None:
    """Remove the artifacts that a study's last finished run does not use."""
    from transforms.storage import files
    from transforms.storage.errors import storage_errors_explained
    from transforms.storage.store import maintenance

    with storage_errors_explained():
        unused = maintenance.collect_garbage(
            files.absolute(study), dry_run=dry_run, irreplaceable=irreplaceable
        )
    removed = [each for each in unused if irreplaceable or not each.is_irreplaceable]
    for each in removed if dry_run else ():
        typer.echo(printable(each.location))
    typer.echo(f"{'Would remove' if dry_run else 'Removed'} {_amount(removed)}.")
    if not irreplaceable and (kept := [each for each in unused if each.is_irreplaceable]):
        typer.echo(
            f"{'Would keep' if dry_run else 'Kept'} {_amount(kept)} that the last run does not "
            "use, but that cannot be made again: their inputs are gone or have changed. "
            "--irreplaceable removes them too."
        )


def _amount(garbage: Sequence["Garbage"]) -> str:
    megabytes = sum(each.size for each in garbage) / 1e6
    return f"{len(garbage):,} files and folders ({megabytes:,.1f} MB)"
