"""Keys and checksums.

A key hashes the content of an artifact's inputs, the settings that its stage reads and the
stage's version: never a path, a worker count or an engine.
"""

import hashlib
import json

from pydantic import BaseModel


def key_of(*parts: object) -> str:
    text = json.dumps(parts, sort_keys=True, separators=(",", ":"), default=_as_json)
    return checksum(text.encode())[:32]


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _as_json(part: BaseModel) -> object:
    return part.model_dump(mode="json")
