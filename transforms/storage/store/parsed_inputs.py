"""Copies of references and events as they were parsed, which serve once their files are gone.

A copy holds only what scoring used: one signal on the video's clock, or one recording's events.
The file itself is never copied, as it may hold other signals, other people's rows or the video.

Unlike an artifact, a copy is one file, which takes one request to write and may be rewritten by
several workers at once. Its first line is the checksum of the rest, its second line is JSON, and
any samples follow as Parquet.
"""

import io
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from schemas.errors import DamagedArtifactError
from schemas.store import PARSED_INPUTS_FOLDER
from transforms.storage import files
from transforms.storage.store.artifacts import checksum


@dataclass(frozen=True)
class ParsedInput:
    """The place of one copy in a study."""

    study: str
    key: str

    @property
    def location(self) -> str:
        return files.join(self.study, PARSED_INPUTS_FOLDER, self.key)

    def write(self, facts: Mapping[str, Any], samples: Mapping[str, Any] | None = None) -> None:
        """Store `facts`, which must be JSON, and `samples`: arrays of floats, equally long."""
        content = json.dumps(facts).encode() + b"\n" + (_pack(samples) if samples else b"")
        files.write_bytes(self.location, checksum(content).encode() + b"\n" + content)

    def read(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The facts and the samples that `write` was given."""
        facts, _, packed = self._checked_content().partition(b"\n")
        return json.loads(facts), _unpack(packed) if packed else {}

    def verify(self) -> None:
        self._checked_content()

    def _checked_content(self) -> bytes:
        """Raises DamagedArtifactError, and removes the file, unless its checksum matches."""
        with suppress(FileNotFoundError):
            expected, _, content = files.read_bytes(self.location).partition(b"\n")
            if checksum(content).encode() == expected:
                return content
        with suppress(OSError):  # A reader may have no right to write.
            files.remove(self.location)
        raise DamagedArtifactError(f"{self.location} is missing or damaged.")


def parsed_input_keys(study: str) -> set[str]:
    return set(files.list_names(files.join(study, PARSED_INPUTS_FOLDER)))


def _pack(samples: Mapping[str, Any]) -> bytes:
    """The arrays as the columns of a Parquet file, without loss."""
    # Imported here, as planning needs only the keys.
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pa.table({name: pa.array(values, pa.float64()) for name, values in samples.items()})
    # Grouping the bytes by significance lets sample times compress to a fraction.
    options = {"compression": "zstd", "use_dictionary": False, "use_byte_stream_split": True}
    pq.write_table(table, buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def _unpack(packed: bytes) -> dict[str, Any]:
    """The arrays that `_pack` stored, by name."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pq.ParquetFile(pa.BufferReader(packed)).read(use_threads=False)
    return {name: table[name].to_numpy().copy() for name in table.column_names}
