"""Arrays and data frames as files in memory, so that the readers of files serve them too.

Traces, a reference and events are small beside a video, so the copy costs little. Nothing reaches
the disk.
"""

import io
import uuid
from types import TracebackType
from typing import Any, Self

import numpy as np

from schemas.errors import InputError, PulsemillError
from transforms.storage import files


class MemoryFiles:
    """A folder in memory that lasts for a `with` block.

    Errors that leave the block name an input by its role, such as "reference", and not by its
    location in that folder.
    """

    def __init__(self) -> None:
        self.folder = f"memory://pulsemill-{uuid.uuid4().hex}"
        self._roles: dict[str, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        files.remove(self.folder)
        if isinstance(error, PulsemillError):
            error.args = (self.without_locations(str(error)),)

    def without_locations(self, message: str) -> str:
        for location, role in self._roles.items():
            message = message.replace(location, role).replace(files.name(location), role)
        return message

    def add_arrays(self, role: str, arrays: dict[str, Any]) -> str:
        """Store named arrays of numbers as an NPZ file, and return its location."""
        try:
            numbers = {name: np.asarray(array, float) for name, array in arrays.items()}
        except (TypeError, ValueError) as error:
            raise InputError(f"{role}: must be an array of numbers ({error}).") from None
        archive = io.BytesIO()
        np.savez(archive, **numbers)
        return self._add(role, ".npz", archive.getvalue())

    def add_table(self, role: str, table: Any) -> str:
        """Store a data frame, or what pandas makes one of, as a CSV file, and return its location.

        An index that has a name, or holds times, becomes the first column.
        """
        import pandas as pd

        try:
            frame = table.to_pandas() if hasattr(table, "to_pandas") else pd.DataFrame(table)
        except (TypeError, ValueError) as error:
            raise InputError(f"{role}: must be a path or a table ({error}).") from None
        if isinstance(frame.index, pd.TimedeltaIndex):
            frame = frame.set_axis(frame.index.total_seconds().rename("time_s"))
        elif isinstance(frame.index, pd.DatetimeIndex):
            frame = frame.rename_axis("time")
        has_headings = not isinstance(frame.columns, pd.RangeIndex)
        text = frame.to_csv(index=frame.index.name is not None, header=has_headings)
        return self._add(role, ".csv", text.encode())

    def _add(self, role: str, suffix: str, content: bytes) -> str:
        """Write a file into the folder, and remember its role for messages."""
        location = files.join(self.folder, role + suffix)
        files.write_bytes(location, content)
        self._roles[location] = role
        return location
