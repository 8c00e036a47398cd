"""`pulsemill verify`."""

from json import dumps

import typer

from pulsemill.cli import shared
from pulsemill.formats import printable


def verify(study: shared.Study, json: shared.Json = False) -> None:
    """Check a study against its checksums. The next run mends what is damaged."""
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
        verdict = f"{len(found.damaged):,} missing or damaged. Run the study again to mend it."
        typer.echo(
            f"Checked {found.checked:,} artifacts: {verdict if found.damaged else 'all sound.'}"
        )
    if found.damaged:
        raise typer.Exit(shared.ExitCode.STOPPED)
