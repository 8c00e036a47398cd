"""Reading a reference file: open it, choose its column, and place it on the video's clock."""

from dataclasses import replace

from rppg.reference import Reference, VideoClock
from schemas.analysis import Band
from schemas.errors import InputError, suggest
from schemas.recording import ReferenceSource
from transforms.inputs.datasets import NAMES, reference_reader
from transforms.inputs.datasets.dataset import OtherLayoutError
from transforms.inputs.references.alignment import on_video_clock
from transforms.inputs.references.column_checks import check_series
from transforms.inputs.references.column_choice import Choice, choose
from transforms.inputs.references.columns import Sheet
from transforms.inputs.references.formats import opened
from transforms.inputs.references.request import CONTEXT_S, Request
from transforms.inputs.references.series import Series


def read_reference(
    source: ReferenceSource,
    clock: VideoClock,
    *,
    band: Band | None = None,
    context_s: float = CONTEXT_S,
) -> Reference:
    """The reference during the video, and `context_s` on either side.

    Pulses are sought within `band`. Raises InputError if the file is unreadable or ambiguous.
    """
    request = Request(source, clock, band or Band(), context_s)
    if source.format == "auto":
        return _read_any(request)
    try:
        return read_dataset_reference(request)
    except OtherLayoutError as layout_error:
        # A lab's own file may well have the name of a dataset's.
        try:
            return _read_any(request)
        except InputError as error:
            cause = str(error).removeprefix(f"{source.path}: ")
            raise InputError(f"{layout_error} As a file of your own: {cause}") from None


def read_dataset_reference(request: Request) -> Reference:
    """Read a reference with the reader of the public dataset that its format names."""
    source = request.source
    if (reader := reference_reader(source.format)) is None:
        raise InputError(
            f"{source.path}: '{source.format}' is no reference format. "
            f"{suggest(source.format, ['auto', *NAMES])}"
        )
    assert request.clock
    return on_video_clock(reader(source, request.clock), request)


def choose_in(content: Sheet | Series, request: Request) -> Choice:
    """The column of an opened file that is read as the reference."""
    if isinstance(content, Series):
        return Choice(check_series(content, request), "the device's format settles it")
    choice = choose(content, request)
    return replace(choice, notes=(*content.notes, *choice.notes))


def _read_any(request: Request) -> Reference:
    """Read a reference whose format is recognised from the file itself."""
    with opened(request) as content:
        choice = choose_in(content, request)
    reference = choice.check.reference
    # The analysis is cached by object identity, so the object is kept unless notes are added.
    return replace(reference, notes=reference.notes + choice.notes) if choice.notes else reference
