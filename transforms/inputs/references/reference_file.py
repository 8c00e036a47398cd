"""From a reference's file to its samples on the video's clock."""

from dataclasses import replace

from rppg.reference import Reference, VideoClock
from schemas.analysis import Band
from schemas.errors import InputError, suggest
from schemas.recording import ReferenceSource
from transforms.inputs.datasets import NAMES, reference_reader
from transforms.inputs.datasets.dataset import OtherLayoutError
from transforms.inputs.references.choice import choose
from transforms.inputs.references.clocks import on_video_clock
from transforms.inputs.references.columns import Sheet
from transforms.inputs.references.contest import Choice
from transforms.inputs.references.formats import opened
from transforms.inputs.references.request import CONTEXT_S, Request
from transforms.inputs.references.series import Series
from transforms.inputs.references.trials import try_series


def read_reference(
    source: ReferenceSource,
    clock: VideoClock,
    *,
    band: Band | None = None,
    context_s: float = CONTEXT_S,
) -> Reference:
    """The video's stretch of it, and `context_s` either side. Pulses are sought in `band`."""
    request = Request(source, clock, band or Band(), context_s)
    if source.format == "auto":
        return _read_any(request)
    try:
        return read_datasets_own(request)
    except OtherLayoutError as surprise:
        # A lab's own file may well have the name of a dataset's.
        try:
            return _read_any(request)
        except InputError as error:
            cause = str(error).removeprefix(f"{source.path}: ")
            raise InputError(f"{surprise} As a file of your own: {cause}") from None


def read_datasets_own(request: Request) -> Reference:
    source = request.source
    if (reader := reference_reader(source.format)) is None:
        raise InputError(
            f"{source.path}: '{source.format}' is no reference format. "
            f"{suggest(source.format, ['auto', *NAMES])}"
        )
    assert request.clock
    return on_video_clock(reader(source, request.clock), request)


def choose_in(content: Sheet | Series, request: Request) -> Choice:
    if isinstance(content, Series):
        return Choice(try_series(content, request), "the device's format settles it")
    choice = choose(content, request)
    return replace(choice, notes=(*content.notes, *choice.notes))


def _read_any(request: Request) -> Reference:
    with opened(request) as content:
        choice = choose_in(content, request)
    reference = choice.trial.reference
    # Scoring finds the very same object already analysed.
    return replace(reference, notes=reference.notes + choice.notes) if choice.notes else reference
