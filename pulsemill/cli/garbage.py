"""`pulsemill gc`."""

from typing import Annotated

import typer

from pulsemill.cli import shared
from pulsemill.formats import printable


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
