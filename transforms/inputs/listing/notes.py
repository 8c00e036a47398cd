"""Warnings from discovery, grouped so that each kind is logged once with a few examples."""

import logging
from collections.abc import Sequence

_EXAMPLES = 5


class Notes:
    """Collects messages, each with the files or columns that it concerns."""

    def __init__(self) -> None:
        self._subjects: dict[str, list[str]] = {}

    def add(self, message: str, subject: str) -> None:
        self._subjects.setdefault(message, []).append(subject)

    def log(self) -> None:
        for message, subjects in self._subjects.items():
            logging.getLogger("pulsemill").warning("%s: %s", message, first_few(subjects))


def first_few(subjects: Sequence[str]) -> str:
    """The first few subjects joined by commas, followed by a count of the rest."""
    more = len(subjects) - _EXAMPLES
    return ", ".join(subjects[:_EXAMPLES]) + (f" and {more:,} more" if more > 0 else "")
