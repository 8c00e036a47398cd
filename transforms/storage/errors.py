"""Telling the storage's faults from a file's own, and those that may pass from the rest."""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from schemas.errors import RunError, redact

RETRY_PAUSES_S = (0.2, 1.0, 3.0)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
_OUT_OF_REACH = (FileNotFoundError, PermissionError, NotADirectoryError)
_SETTLED = (*_OUT_OF_REACH, IsADirectoryError, FileExistsError)
_STORAGE_CLIENTS = ("aiobotocore", "aiohttp", "botocore", "fsspec")
_GIVEN_UP = "Tried again, in vain."

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def is_storage_error(error: BaseException) -> bool:
    return isinstance(error, OSError) or type(error).__module__.startswith(_STORAGE_CLIENTS)


def is_out_of_space(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def is_caused_by_storage(error: BaseException) -> bool:
    """Whether a reader gave up because the bytes did not arrive, and not for what they said."""
    for cause in _causes(error):
        package = type(cause).__module__.partition(".")[0]
        if package in _STORAGE_CLIENTS:
            return True
        # Parsers raise OSError too: with no number, for a seek to nowhere, or of a class of theirs.
        if package == "builtins" and isinstance(cause, OSError):
            is_numbered = cause.errno not in (None, errno.EINVAL, errno.EISDIR)
            if is_numbered or isinstance(cause, (*_OUT_OF_REACH, ConnectionError, TimeoutError)):
                return True
    return False


def as_run_error(error: BaseException) -> RunError:
    """A storage error that stops a run, with its remedy."""
    remedy = "Make room" if is_out_of_space(error) else "Check the storage and your access to it"
    return RunError(
        redact(f"Storage error: {error}. {remedy}, then run again: finished work is kept.")
    )


@contextmanager
def storage_errors_explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_storage_error(error) and not isinstance(error, BrokenPipeError):
            raise as_run_error(error) from None
        raise


def retried(operation: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Try again after a storage error that may pass, unless a layer below already has."""

    @wraps(operation)
    def with_retries(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        pauses_s = list(RETRY_PAUSES_S)
        while True:
            try:
                return operation(*args, **kwargs)
            except Exception as error:
                if not _may_pass(error) or any(map(_was_retried, _causes(error))):
                    raise
                if not pauses_s:
                    error.add_note(_GIVEN_UP)
                    raise
            time.sleep(pauses_s.pop(0))

    return with_retries


def _may_pass(error: BaseException) -> bool:
    return is_storage_error(error) and not (isinstance(error, _SETTLED) or is_out_of_space(error))


def _was_retried(error: BaseException) -> bool:
    """The S3 client repeats its own requests, as often as AWS_MAX_ATTEMPTS says."""
    is_from_s3 = type(error).__module__.startswith("botocore")
    return is_from_s3 or _GIVEN_UP in getattr(error, "__notes__", ())


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """The error and all that led to it, even if it was raised `from None`."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
