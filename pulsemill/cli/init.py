"""`pulsemill init`."""

from typing import Annotated

import typer

from pulsemill.formats import printable


def init(
    folder: Annotated[str, typer.Argument(help="A folder of recordings, or a dataset's root.")],
    into: Annotated[
        str | None, typer.Option(help="Write the two files here, if FOLDER is read-only.")
    ] = None,
) -> None:
    """Write a manifest.csv and a commented study.toml to edit. Never overwrites."""
    from pulsemill.scaffold import write_scaffold
    from transforms.storage.errors import storage_errors_explained

    with storage_errors_explained():
        scaffold = write_scaffold(folder, into)
    for location in scaffold.kept:
        typer.echo(printable(f"Kept {location}, which was already there."), err=True)
    for location in scaffold.written:
        typer.echo(printable(location))
    typer.echo(printable(f"Check and edit them, then: {scaffold.command}"), err=True)
