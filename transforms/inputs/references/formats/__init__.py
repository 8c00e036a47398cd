"""Recognising a reference file's format, and opening it with that format's reader."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from schemas.errors import InputError
from transforms.inputs.listing.companions import wfdb_header
from transforms.inputs.parsing.arrays import ARRAY_SUFFIXES
from transforms.inputs.parsing.table import parse_table
from transforms.inputs.parsing.text import MAX_TEXT_BYTES, decode, read_content
from transforms.inputs.references.columns import Sheet
from transforms.inputs.references.formats import (
    acqknowledge,
    edf,
    lab_exports,
    unsupported,
    wearables,
    wfdb_record,
    xdf,
)
from transforms.inputs.references.formats.array_files import array_sheet
from transforms.inputs.references.formats.recorder import Recorder
from transforms.inputs.references.formats.text_tables import heart_rows, labelled_beats, table_sheet
from transforms.inputs.references.request import Request
from transforms.inputs.references.series import Series
from transforms.storage import files

RECORDERS: dict[str, type[Recorder]] = {
    ".edf": edf.Edf,
    ".bdf": edf.Edf,
    ".acq": acqknowledge.AcqKnowledge,
    ".xdf": xdf.Xdf,
    ".xdfz": xdf.Xdf,
}
# Exports that do not start with a table: the pattern that identifies each, and its reader.
_TEXT_EXPORTS = (
    (lab_exports.OPENSIGNALS_SIGNATURE, lab_exports.read_opensignals),
    (lab_exports.LABCHART_SIGNATURE, lab_exports.read_labchart),
    (lab_exports.BIOPAC_TEXT_SIGNATURE, lab_exports.read_biopac_text),
    (wearables.APPLE_ECG_SIGNATURE, wearables.read_apple_ecg),
    (wearables.EMOTIBIT_LOG_SIGNATURE, wearables.read_emotibit_log),
)
_HEAD_BYTES = 2**13


@contextmanager
def opened(request: Request) -> Iterator[Sheet | Series]:
    """The file's columns, readable until the block ends; or its series, if it has only one."""
    with ExitStack() as resources:
        yield _open(request, resources)


def _open(request: Request, resources: ExitStack) -> Sheet | Series:
    """Open a reference with the reader of its format, which its name or content shows."""
    location, suffix = request.location, files.suffix(request.location)
    if suffix in RECORDERS:
        return RECORDERS[suffix](location, resources).sheet(request)
    if header := wfdb_header(location):
        return wfdb_record.read(header, request, resources)
    if suffix in ARRAY_SUFFIXES:
        return array_sheet(location)
    if suffix == ".zip" or files.is_folder(location):
        return wearables.read_empatica_export(request.source)
    unsupported.refuse_by_name(location)
    content = _unpacked(read_content(location), location)
    for recorder in (edf.Edf, xdf.Xdf):
        if recorder.starts(content):
            return recorder(location, resources).sheet(request)
    unsupported.refuse_by_content(content, location)
    return _text_or_workbook(content, request)


def _text_or_workbook(content: bytes, request: Request) -> Sheet | Series:
    """Read a device's export if it is recognised as one, and any other table generically."""
    location, source = request.location, request.source
    if not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        head = decode(content[:_HEAD_BYTES], location, "cp1252")[0]
        for signature, read in _TEXT_EXPORTS:
            if signature.search(head):
                return read(decode(content, location)[0], request)
    table = parse_table(content, location)
    if not len(table):
        raise InputError(f"{location}: has a header but no measurements. Export it again.")
    return (
        lab_exports.recognise_bids(table, request)
        or wearables.recognise_empatica(table, source)
        or wearables.recognise_polar(table, source)
        or wearables.recognise_emotibit(table)
        or table_sheet(labelled_beats(heart_rows(table, source)))
    )


def _unpacked(content: bytes, location: str) -> bytes:
    """The content, decompressed if it is gzipped."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_TEXT_BYTES + 1)
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{location}: cannot be unpacked ({error}). Copy it again.") from None
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(
            f"{location}: unpacks to more than {MAX_TEXT_BYTES // 2**20} MB. Remove unneeded "
            "columns, or rows from the end."
        )
    if edf.Edf.starts(content) or xdf.Xdf.starts(content):
        raise InputError(f"{location}: is a compressed EDF, BDF or XDF file. Unpack it.")
    return content
