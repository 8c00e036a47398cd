"""The files of annotation programs: ELAN, Praat, Datavyu, Audacity and BrainVision Recorder.

Each holds markers on one or more named tiers, at times that count from the start of the media.
"""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import NamedTuple
from xml.etree.ElementTree import Element

from schemas.errors import InputError
from transforms.inputs.parsing import cell_text
from transforms.inputs.parsing.text import MAX_TEXT_BYTES, decode, parse_xml, read_text
from transforms.inputs.parsing.timestamps import moment_s, written_time
from transforms.inputs.references.columns import Start
from transforms.inputs.references.formats.recorder import Marker, parse_errors_explained
from transforms.storage import files

ANNOTATION_SUFFIXES = frozenset({".eaf", ".textgrid", ".opf", ".vmrk"})

Tiers = dict[str, list[Marker]]

_HEAD_CHARACTERS = 2000
# Seconds, as in "12.500000", "12,5" or "1.25E+01".
_SECONDS = r"-?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?"
# "0.000000<tab>40.000000<tab>rest", also as a spreadsheet saves it again.
_AUDACITY_LINE = re.compile(
    rf'"?({_SECONDS})"? *([\t;,]) *"?({_SECONDS})"?(?: *\2 *"?(.*?)"?)?[\s;,]*'
)
# Tier, participant, two or more times, and value: "phase<tab><tab>00:00:05.000<tab>5.0<tab>...".
_ELAN_TEXT_LINE = re.compile(r"([^\t\d][^\t]*)\t(?:[^\t\d][^\t]*\t|\t)?((?:[\d:.]+\t){2,})(.*)")
# A column's definition, "trial (MATRIX,true,)-phase|NOMINAL,note|NOMINAL", and one of its cells,
# "00:00:05:000,00:00:30:000,(rest,)".
_DATAVYU_COLUMN = re.compile(r"(.+) \([A-Z]+(?:,.*)?\)(?:-(.*))?")
_DATAVYU_CELL = re.compile(r"(\d+:\d\d:\d\d:\d{3}),(\d+:\d\d:\d\d:\d{3}),(.*)")
# Type, description, position, size, channel and date: "Mk2=Stimulus,S  1,2501,1,0".
_BRAINVISION_MARKER = re.compile(r"(?m)^Mk\d+=([^,]*),([^,]*),(\d+),(\d*)(?:,\d*,(\d{20}))?")


class Annotations(NamedTuple):
    """The content of one annotation file."""

    format: str
    tiers: Tiers
    notes: tuple[str, ...] = ()
    # When the file's time 0 was, if it says so.
    start: Start | None = None
    # The tier to read unless the user names another, where the format has a usual one.
    usual_tier: str | None = None
    # The legacy code page that was assumed, if the file is not Unicode.
    code_page: str | None = None


def parse_annotations(content: bytes, location: str) -> Annotations | None:
    """The annotations in a file of one of these programs. None for any other file."""
    if files.suffix(location) == ".opf":
        return _datavyu(_unzipped_database(content, location), location)
    if content.startswith(b"ooBinaryFile"):
        raise InputError(f"{location}: is a binary Praat file. Save it as a text file in Praat.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return None
    text, code_page = decode(content, location)
    annotations = _parse_text(text, location)
    return annotations and annotations._replace(code_page=code_page)


def _parse_text(text: str, location: str) -> Annotations | None:
    """The annotations in a text file of a known program. None if it is not such a file."""
    for signature, read in _READERS:
        if re.search(signature, text[:_HEAD_CHARACTERS]):
            return read(text, location)
    lines = [line for line in text.split("\n") if line.strip(" \t;,")]
    return _audacity(lines, location) or _elan_text(lines)


def _elan(text: str, location: str) -> Annotations:
    """An ELAN document (.eaf). An annotation on a dependent tier has the times of its parent."""
    root = parse_xml(text, location)
    with parse_errors_explained(location, "an ELAN document"):
        # ELAN's time 0 lies this far into its first media file.
        media = root.find("HEADER/MEDIA_DESCRIPTOR")
        origin_ms = 0 if media is None else int(media.get("TIME_ORIGIN", 0))
        slots_s = {
            slot.get("TIME_SLOT_ID"): (int(value) + origin_ms) / 1000
            for slot in root.iter("TIME_SLOT")
            if (value := slot.get("TIME_VALUE"))
        }
        by_id = {
            annotation.get("ANNOTATION_ID"): annotation
            for annotation in root.iterfind("TIER/ANNOTATION/*")
        }

        def span_s(annotation: Element) -> list[float | None]:
            if parent := annotation.get("ANNOTATION_REF"):
                return span_s(by_id[parent])
            return [slots_s.get(annotation.get(f"TIME_SLOT_REF{end}")) for end in (1, 2)]

        tiers: Tiers = {}
        untimed = []
        for tier in root.iter("TIER"):
            name = tier.get("TIER_ID", "")
            markers = tiers.setdefault(name, [])
            for annotation in tier.iterfind("ANNOTATION/*"):
                start_s, end_s = span_s(annotation)
                if start_s is None or end_s is None:
                    untimed.append(name)
                else:
                    label = annotation.findtext("ANNOTATION_VALUE", "")
                    markers.append(Marker(start_s, end_s - start_s, label))
    notes = tuple(
        f"Annotations on the tier '{name}' are not aligned to times, and were passed over."
        for name in dict.fromkeys(untimed)
    )
    return Annotations("an ELAN document", _named_after_tiers(tiers), notes)


def _elan_text(lines: list[str]) -> Annotations | None:
    """ELAN's tab-delimited export without a header. None if the lines are anything else."""
    tiers: Tiers = {}
    for line in lines:
        if not (match := _ELAN_TEXT_LINE.fullmatch(line)):
            return None
        # Begin, end and duration are each written in every notation that the user ticked.
        cells = match[2].split()
        cells = (
            [text for text in cells if ":" in text]
            or [text for text in cells if "." in text]
            or cells
        )
        times_s = [
            cell_text.parse_elapsed_s(text, ".", 1 if "." in text else 1e-3) for text in cells
        ]
        if len(times_s) < 2 or times_s[0] is None or times_s[1] is None or times_s[1] < times_s[0]:
            return None
        tiers.setdefault(match[1], []).append(Marker(times_s[0], times_s[1] - times_s[0], match[3]))
    return Annotations("an ELAN text export", _named_after_tiers(tiers)) if tiers else None


def _named_after_tiers(tiers: Tiers) -> Tiers:
    """The tiers, where the markers of one without any text take its name as their label."""
    return {
        name: markers
        if any(marker.label.strip() for marker in markers)
        else [marker._replace(label=name) for marker in markers]
        for name, markers in tiers.items()
    }


def _textgrid(text: str, location: str) -> Annotations:
    """A Praat TextGrid in its long or short text form, without its unlabelled intervals."""
    from praatio.utilities.textgrid_io import parseTextgridStr

    tiers: Tiers = {}
    with parse_errors_explained(location, "a Praat TextGrid"):
        for tier in parseTextgridStr(text.strip() + "\n")["tiers"]:
            tiers.setdefault(tier["name"], []).extend(
                Marker(float(start), float(end[0]) - float(start) if end else None, label)
                for start, *end, label in tier["entries"]
            )
    return Annotations("a Praat TextGrid", tiers)


def _unzipped_database(content: bytes, location: str) -> str:
    """The text of the spreadsheet inside a Datavyu project."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if archive.getinfo("db").file_size > MAX_TEXT_BYTES:
                raise ValueError("its spreadsheet is too large")
            return decode(archive.read("db"), location)[0]
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{location}: is damaged, or is not a Datavyu project ({error}). Save it again."
        ) from None


def _datavyu(text: str, location: str) -> Annotations:
    """A Datavyu spreadsheet. Each code of each column is a tier, such as `trial.phase`."""
    tiers: Tiers = {}
    names: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if cell := _DATAVYU_CELL.fullmatch(line):
            start_s, end_s = ((written_time(text) or (0.0,))[0] for text in (cell[1], cell[2]))
            # A comma inside a value is written "\,". An uncoded value is "" or "<code01>".
            values = re.split(r"(?<!\\),", cell[3].removeprefix("(").removesuffix(")"))
            for name, value in zip(names, values, strict=False):
                label = re.sub(r"\\(.)", r"\1", "" if re.fullmatch("<.*>", value) else value)
                # A cell whose offset was never set has 0 there.
                tiers[name].append(Marker(start_s, end_s - start_s if end_s else None, label))
        elif column := _DATAVYU_COLUMN.fullmatch(line):
            codes = [code.partition("|")[0] for code in (column[2] or "").split(",")]
            names = [f"{column[1]}.{code}" for code in codes] if len(codes) > 1 else [column[1]]
            tiers |= {name: [] for name in names}
        elif line.strip() and not line.startswith("#"):
            raise InputError(f"{location}: line {number} is no Datavyu cell. Save it again.")
    coded = {
        name: markers
        for name, markers in tiers.items()
        if "." not in name or any(m.label for m in markers)
    }
    return Annotations("a Datavyu spreadsheet", _named_after_tiers(coded))


def _audacity(lines: list[str], location: str) -> Annotations | None:
    """Audacity's labels: start, end and text, without a header. None for any other lines."""
    markers = []
    # A line that starts with a backslash gives the frequency range of the label above.
    for line in (line for line in lines if not line.startswith("\\")):
        if not (match := _AUDACITY_LINE.fullmatch(line.strip())):
            return None
        start_s, end_s = (float(match[at].replace(",", ".")) for at in (1, 3))
        markers.append(Marker(start_s, end_s - start_s, match[4] or ""))
    # Audacity writes six decimals. Other columns of numbers could be anything.
    is_as_written = bool(lines and re.match(r"-?\d+[.,]\d{6}\t", lines[0]))
    has_words = any(
        annotation.label and not cell_text.is_number(annotation.label[:1]) for annotation in markers
    )
    if not (is_as_written or has_words) or not any(marker.label for marker in markers):
        return None
    if any((marker.duration_s or 0) < 0 for marker in markers):
        raise InputError(
            f"{location}: has no header, and its second column is not the end of each event. Add "
            "a first line that names the columns, such as onset, duration and phase."
        )
    note = "The events file has no header, and its columns were read as start, end and name."
    return Annotations("Audacity labels", {"": markers}, () if is_as_written else (note,))


def _brainvision(text: str, location: str) -> Annotations:
    """BrainVision markers (.vmrk). Each type of marker, such as Stimulus, is a tier."""
    step_s = _brainvision_step_s(location)
    tiers: Tiers = {}
    start: Start | None = None
    # The time that has passed in pauses, which the positions do not count.
    paused_s = 0.0
    with parse_errors_explained(location, "a BrainVision marker file"):
        for kind, description, position, size, date in _BRAINVISION_MARKER.findall(text):
            onset_s = (int(position) - 1) * step_s
            if kind != "New Segment":
                label = description.replace(r"\1", ",") or kind
                duration_s = int(size) * step_s if int(size or 1) > 1 else None
                if kind == "Bad Interval":
                    kind, label = "BAD", f"BAD {description}"
                tiers.setdefault(kind, []).append(Marker(onset_s + paused_s, duration_s, label))
            elif date.strip("0"):
                segment_s, clock = moment_s(datetime.datetime.strptime(date, "%Y%m%d%H%M%S%f"))
                start = start or (segment_s - onset_s, clock)
                paused_s = segment_s - start[0] - onset_s
    return Annotations("BrainVision markers", tiers, start=start, usual_tier="Stimulus")


def _brainvision_step_s(location: str) -> float:
    """The sampling interval in the header that belongs to a marker file."""
    header = f"{location.rpartition('.')[0]}.vhdr"
    if not files.exists(header):
        raise InputError(
            f"{location}: counts its markers in samples, and needs {files.name(header)} for the "
            "sampling rate. Put that file beside it."
        )
    # "SamplingInterval=2000", in microseconds.
    stated = re.search(r"(?m)^SamplingInterval *= *(\d+\.?\d*)", read_text(header))
    if not (stated and float(stated[1])):
        raise InputError(f"{header}: states no SamplingInterval. Copy it again.")
    return float(stated[1]) / 1e6


# The text that identifies each format near the start of a file, and its reader.
_READERS: tuple[tuple[str, Callable[[str, str], Annotations]], ...] = (
    (r"<ANNOTATION_DOCUMENT\b", _elan),
    (r'"ooTextFile', _textgrid),
    (r"\A\s*Brain ?Vision.*Marker File", _brainvision),
    (r"\A#\d\n.+ \([A-Z]+[,)]", _datavyu),
)
