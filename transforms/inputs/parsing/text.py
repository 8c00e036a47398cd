"""Reading an input file as text, in whichever encoding an editor or a spreadsheet saved it."""

import codecs
import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree import ElementTree

from schemas.errors import InputError
from transforms.storage import files

MAX_TEXT_BYTES = 256 * 2**20
# Western, Central European, Cyrillic, Chinese, Japanese, Korean, Greek, Turkish, old Mac and DOS.
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "gbk", "big5", "cp932", "cp949"),
    *("cp1253", "cp1254", "mac_roman", "cp850"),
)

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A byte that is not valid UTF-8, as `surrogateescape` decodes it: 0xE9 becomes U+DCE9.
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")
_SAMPLE_BYTES = 2**16


def read_text(location: str) -> str:
    """The file's text, with `\\n` as its only line end."""
    return decode(read_content(location), location)[0]


def read_content(location: str) -> bytes:
    """The bytes of an input file. Raises InputError if it is missing, empty or too large."""
    with input_errors(location):
        if (size := files.info(location).size) > MAX_TEXT_BYTES:
            raise InputError(
                f"{location}: its {size / 2**20:,.0f} MB exceed the limit of "
                f"{MAX_TEXT_BYTES // 2**20} MB. Remove unneeded columns, or rows from the end."
            )
        content = files.read_bytes(location) if size else b""
    if not content:
        raise InputError(f"{location}: the file is empty. Export or copy it again.")
    return content


def parse_xml(text: str, location: str) -> ElementTree.Element:
    """The root of an XML document. Entities are refused, as they can expand without bound."""
    if "<!ENTITY" in text:
        raise InputError(f"{location}: declares XML entities, which are not read. Remove them.")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{location}: is damaged ({error}). Copy it again.") from None


@contextmanager
def input_errors(location: str) -> Iterator[None]:
    """Turn permanent failures to open a file into InputError. Transient ones pass through."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{location}: no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{location}: is a folder. Name a file inside it.") from None
    except PermissionError:
        raise InputError(f"{location}: permission denied. Make the file readable.") from None
    except OSError as error:
        if error.errno in (errno.ELOOP, errno.ENAMETOOLONG):
            raise InputError(f"{location}: {error.strerror}. Check the path.") from None
        raise


def decode(content: bytes, location: str, code_page: str | None = None) -> tuple[str, str | None]:
    """The text of `content`, and the legacy code page that was used if it is not Unicode.

    `code_page` names that code page. If None, it is guessed from the bytes.
    """
    if wide := _wide_encoding(content):
        text, code_page = content.decode(wide, errors="replace"), None
    else:
        text, code_page = _decode_narrow(content.removeprefix(codecs.BOM_UTF8), code_page)
    # Control characters other than whitespace, such as 0x01, are common only in binary files.
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:1000])) > 10:
        raise InputError(f"{location}: is not a text file. Save it as CSV.")
    text = text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n"), code_page


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or a zero in every other byte shows it."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    sample = content[:1000]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_narrow(content: bytes, code_page: str | None) -> tuple[str, str | None]:
    """Decode as UTF-8 if valid, else by a code page. Returns the text and that code page."""
    try:
        return content.decode(), None
    except UnicodeDecodeError:
        text = content.decode(errors="surrogateescape")
    if code_page is None:
        unusual = b"\n".join(line for line in content.split(b"\n") if not line.isascii())
        code_page = _guess_code_page(unusual[:_SAMPLE_BYTES])
        if code_page == "cp1252":
            # Replace only the invalid bytes, which preserves UTF-8 with a few Windows letters.
            return _UNDECODED_BYTE.sub(_as_western, text), code_page
    return content.decode(code_page, errors="replace"), code_page


def _as_western(stray: re.Match[str]) -> str:
    """The Windows-1252 character of one undecoded byte."""
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _guess_code_page(sample: bytes) -> str:
    """The likeliest legacy code page of these lines."""
    # Western accents occur singly, as in "café". Three invalid bytes in a row suggest another
    # script.
    if not re.search("[\udc80-\udcff]{3}", sample.decode(errors="surrogateescape")):
        return "cp1252"
    import charset_normalizer

    # Runs of non-ASCII characters, whose second byte may be ASCII, as in Big5's 0xA4 0x40.
    words = b" ".join(re.findall(rb"(?:[\x80-\xff][\x40-\x7e]?)+", sample))
    scripts = ["cp1251", "gbk", "big5", "cp932", "cp949", "cp1253"]
    best = charset_normalizer.from_bytes(words, cp_isolation=scripts).best()
    return best.encoding if best else "cp1252"
