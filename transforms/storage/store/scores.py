"""Scores: the rows that one recording and method add to the tables, as compressed JSON."""

import gzip
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from transforms.storage.store.artifacts import Artifact

Columns = dict[str, list[Any]]


def as_columns(fields: Mapping[str, Any]) -> Columns:
    """Arrays, or the scalars of one row, as lists in which an undefined number is None."""
    return {
        name: [
            None if isinstance(cell, float) and not math.isfinite(cell) else cell
            for cell in np.atleast_1d(values).tolist()
        ]
        for name, values in fields.items()
    }


def write_scores(artifact: Artifact, tables: Mapping[str, Mapping[str, Any]]) -> None:
    """Store tables, each given as its columns by name."""
    text = json.dumps({table: as_columns(fields) for table, fields in tables.items()})
    artifact.save(gzip.compress(text.encode(), compresslevel=1, mtime=0))


def read_scores(artifact: Artifact) -> dict[str, Columns]:
    tables: dict[str, Columns] = json.loads(gzip.decompress(artifact.read()))
    return tables
