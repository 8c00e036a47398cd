import pytest

from schemas.errors import InputError
from transforms.inputs.parsing.text import MAX_TEXT_BYTES, read_text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(("site\nZürich\n", own) for own in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le")),
        *(("site\nZürich\n", own) for own in ("utf-16-be", "utf-32", "cp1252")),
        ("site\nНижний Новгород, первая больница\n", "cp1251"),  # noqa: RUF001
        ("site\n北京大学第一医院心内科\n", "gbk"),
    ],
)
def test_encodings(tmp_path, text, encoding):
    (tmp_path / "a").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text(str(tmp_path / "a")) == text


def test_a_windows_letter_pasted_into_utf8(tmp_path):
    (tmp_path / "a").write_bytes("Łódź ".encode() + b"Z\xfcrich\rnext")
    assert read_text(str(tmp_path / "a")) == "Łódź Zürich\nnext"


def test_unusable_files_are_named(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "binary").write_bytes(bytes(range(1, 256)))
    with open(tmp_path / "huge", "wb") as sparse:
        sparse.truncate(MAX_TEXT_BYTES + 1)
    causes = {"empty": "is empty", "binary": "not a text", "huge": "limit", "gone": "no such file"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_text(str(tmp_path / name))
