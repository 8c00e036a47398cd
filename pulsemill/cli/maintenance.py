"""`pulsemill verify` and `pulsemill gc`: check a study's files, and free its space."""

from json import dumps
from typing import Annotated

import typer

from pulsemill.cli import shared
from pulsemill.formats import printable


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
) -> None:
    """Remove the artifacts that a study's last finished run does not use."""
    from transforms.storage import files
    from transforms.storage.errors import storage_errors_explained
    from transforms.storage.store import maintenance

    with storage_errors_explained():
        garbage = maintenance.collect_garbage(files.absolute(study), dry_run=dry_run)
    for unused in garbage if dry_run else ():
        typer.echo(printable(unused.location))
    megabytes = sum(unused.size for unused in garbage) / 1e6
    verb = "Would remove" if dry_run else "Removed"
    typer.echo(f"{verb} {len(garbage):,} files and folders ({megabytes:,.1f} MB).")
