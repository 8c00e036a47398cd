"""Recognising formats that are not supported, to tell the user how to convert them."""

import re

from schemas.errors import InputError
from schemas.recording import IMAGE_SUFFIXES, VIDEO_SUFFIXES
from transforms.storage import files

_AS_CSV = "Save the heart signal and its times as CSV."
_AS_EDF = "Export it as EDF, from its own program or with MNE-Python."
_FROM_SERVICE = (
    "Export the heart rate as CSV from the watch's service, or convert it with GPSBabel."
)
_POLAR_HRM = (
    "a Polar HRM file. Save the lines below [HRData] as CSV, and give 1 / its Interval as "
    "reference_hz or, if its Interval is 238, set reference_kind to intervals."
)
APPLE_HEALTH = (
    "an Apple Health export. Convert its heart rates to CSV, with the columns startDate and value, "
    "or use a file from its electrocardiograms folder."
)

_BY_SUFFIX = {
    suffix: what
    for suffixes, what in (
        (".fit", f"a FIT activity file. {_FROM_SERVICE}"),
        (".tcx", f"a TCX activity file. {_FROM_SERVICE}"),
        (".gpx", f"a GPX track. {_FROM_SERVICE}"),
        (".hrm", _POLAR_HRM),
        (".adicht .adidat", "a LabChart document. Export it as LabChart text, with its header."),
        (".vhdr .vmrk .eeg", f"a part of a BrainVision recording. {_AS_EDF}"),
        (".set .fdt", f"a part of an EEGLAB dataset. {_AS_EDF}"),
        (".fif .cnt .mff .gdf", f"an EEG or MEG recording. {_AS_EDF}"),
        (".smr .smrx", "a Spike2 file. Export it as EDF or as spreadsheet text."),
        (".puls", f"a Siemens scanner's pulse log. {_AS_CSV}"),
        (".avro", "an Avro file, as Empatica's EmbracePlus writes. Convert its BVP to CSV."),
        (".dcm", f"a DICOM file. {_AS_CSV}"),
        (".parquet .feather", f"a Parquet or Arrow table. {_AS_CSV}"),
        (".pkl .pickle", f"a Python pickle, which is never opened, as it can run code. {_AS_CSV}"),
        (".rds .rdata .sav .dta", f"a statistics program's data file. {_AS_CSV}"),
        (".ods .numbers", "a workbook of a kind that is not read. Save it as xlsx."),
        (".pdf", "a PDF document. Export the measurements themselves as CSV."),
        (".7z .rar .tar .tgz", "an archive. Unpack it, and name the file inside."),
        (
            " ".join(VIDEO_SUFFIXES | IMAGE_SUFFIXES),
            "a video or an image. Name the contact signal.",
        ),
    )
    for suffix in suffixes.split()
}
_BY_CONTENT = {
    rb"^.{8}\.FIT": _BY_SUFFIX[".fit"],
    rb"<TrainingCenterDatabase": _BY_SUFFIX[".tcx"],
    rb"<gpx\b": _BY_SUFFIX[".gpx"],
    rb"HealthData\b|<ClinicalDocument": APPLE_HEALTH,
    rb"^\[Params\]": _BY_SUFFIX[".hrm"],
    rb"^Brain ?Vision": _BY_SUFFIX[".vhdr"],
    rb"^%PDF": _BY_SUFFIX[".pdf"],
    rb"^PAR1": _BY_SUFFIX[".parquet"],
    rb"^\s*<[?!a-zA-Z][^>]*>\s*<": f"XML or HTML. {_AS_CSV}",
    rb'^\s*(?:\[\s*)?\{\s*"': f"JSON. {_AS_CSV} If it is a BIDS sidecar, name its .tsv.gz file.",
}


def refuse_by_name(location: str) -> None:
    """Raise InputError for an unsupported file name, before a possibly large file is read."""
    if files.name(location).lower() in ("export.xml", "export_cda.xml"):
        raise InputError(f"{location}: is {APPLE_HEALTH}")
    if what := _BY_SUFFIX.get(files.suffix(location)):
        raise InputError(f"{location}: is {what}")


def refuse_by_content(content: bytes, location: str) -> None:
    """Raise InputError if the first bytes are those of an unsupported format."""
    head = content[:2000].removeprefix(b"\xef\xbb\xbf")
    for signature, what in _BY_CONTENT.items():
        if re.search(signature, head, re.DOTALL):
            raise InputError(f"{location}: is {what}")
    if files.suffix(location) == ".dat" and re.search(rb"[\x01-\x08\x80-\x9f]", head):
        raise InputError(
            f"{location}: holds binary samples. If they are a WFDB record's, put its .hea file "
            "beside them; otherwise export them as CSV."
        )
