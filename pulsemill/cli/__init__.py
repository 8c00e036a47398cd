"""The command line: a module per command, each of which imports its libraries only when run."""

import gc
import logging
import os
import signal
import sys
from types import FrameType
from typing import Annotated

import typer

from pulsemill.cli.beats import beats
from pulsemill.cli.compare import compare
from pulsemill.cli.demo import demo
from pulsemill.cli.estimate import estimate
from pulsemill.cli.filter_pairs import filter_pairs
from pulsemill.cli.init import init
from pulsemill.cli.inspect_file import inspect
from pulsemill.cli.maintenance import collect_garbage, verify
from pulsemill.cli.methods import methods
from pulsemill.cli.pictures import pictures
from pulsemill.cli.preview import preview
from pulsemill.cli.report import report
from pulsemill.cli.results import query, status
from pulsemill.cli.run import run
from pulsemill.cli.serve import serve
from pulsemill.cli.shared import ExitCode
from pulsemill.cli.simulate import simulate
from pulsemill.cli.waveform import waveform
from pulsemill.formats import printable
from schemas.errors import InputError, PulsemillError, RunError
from schemas.version import PACKAGE_VERSION

# Plain help and tracebacks: Rich's cost a tenth of a second, and its tracebacks show variables.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    *(
        demo,
        init,
        inspect,
        run,
        estimate,
        preview,
        pictures,
        status,
        query,
        report,
        compare,
        waveform,
        beats,
    ),
    *(methods, simulate, filter_pairs, serve, verify, collect_garbage),
):
    app.command(
        "gc" if _command is collect_garbage else None,
        # Left to itself, the list of commands cuts these lines short.
        short_help=(_command.__doc__ or "").partition("\n")[0],
    )(_command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"pulsemill {PACKAGE_VERSION}")
        raise typer.Exit


@app.callback()
def _pulsemill(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Heart rate from face video, for whole cohorts. For research; not a medical device."""


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        typer.echo(printable(f"Note: {record.getMessage()}"), err=True)


def main() -> None:
    """Run the command line, turning each user's error into a message and an exit code."""
    # Stages are small, so a BLAS thread pool only adds to start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Most objects are made by imports and never die; searching them for cycles is wasted time.
    gc.set_threshold(200_000, 20, 20)
    signal.signal(signal.SIGTERM, _interrupt)
    notes = logging.getLogger("pulsemill")
    notes.addHandler(_Notes())
    notes.propagate = False
    try:
        app(prog_name="pulsemill")
    except PulsemillError as error:
        typer.echo("\n".join(map(printable, f"Error: {error}".splitlines())), err=True)
        sys.exit(_exit_code(error))
    finally:
        gc.freeze()


def _interrupt(_signal: int, _frame: FrameType | None) -> None:
    """A batch system's SIGTERM ends a run as tidily as Ctrl-C."""
    raise KeyboardInterrupt


def _exit_code(error: PulsemillError) -> ExitCode:
    if isinstance(error, RunError):
        return ExitCode.STOPPED
    return ExitCode.RECORDINGS_FAILED if isinstance(error, InputError) else ExitCode.BAD_USAGE
