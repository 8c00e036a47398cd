"""Lasting failures, remembered under the key of the work that failed."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from pydantic import ValidationError

from schemas.store import FAILURES_FOLDER, MARKER_SUFFIX, Failure
from transforms.storage import files, remote


def _location(study: str, key: str) -> str:
    return files.join(study, FAILURES_FOLDER, key + MARKER_SUFFIX)


def remember_failure(study: str, key: str, failure: Failure) -> None:
    files.write_bytes(_location(study, key), failure.model_dump_json().encode())


def forget_failure(study: str, key: str) -> None:
    files.remove(_location(study, key))


def remembered_failures(study: str) -> dict[str, Failure]:
    names = files.list_names(files.join(study, FAILURES_FOLDER))
    keys = [name.removesuffix(MARKER_SUFFIX) for name in names]
    with ThreadPoolExecutor(remote.THREADS) as pool:
        found = zip(keys, pool.map(partial(_read, study), keys), strict=True)
    return {key: failure for key, failure in found if failure}


def _read(study: str, key: str) -> Failure | None:
    try:
        return Failure.model_validate_json(files.read_bytes(_location(study, key)))
    except (FileNotFoundError, ValidationError):
        return None  # Without a readable record, the work is simply tried again.
