"""XML logs in which each child of the root is one sample."""

from xml.etree import ElementTree

import numpy as np

from rppg.arrays import Floats
from schemas.errors import InputError
from transforms.inputs.parsing.text import read_text


def read_field(location: str, tag: str) -> Floats:
    """The number in each record's `tag`, passing over blank ones."""
    text = read_text(location)
    if "<!ENTITY" in text:
        raise InputError(f"{location}: declares XML entities, which are not read. Remove them.")
    try:
        fields = (field.text or "" for field in ElementTree.fromstring(text).iterfind(f"*//{tag}"))
        values = np.array([float(field) for field in fields if field.strip()])
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{location}: is damaged ({error}). Copy it again.") from None
    if len(values) < 2:
        raise InputError(f"{location}: has no records with a <{tag}>. Check that it is the log.")
    return values
