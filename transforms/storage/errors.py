"""Classify and retry storage errors.

An error of the storage (a lost mount, a refused request) says nothing about the file that was
being read, so it must never be remembered as that file's permanent failure.
"""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from schemas.errors import RunError, redact

RETRY_PAUSES_S = (0.2, 1.0, 3.0)
_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
_INACCESSIBLE = (FileNotFoundError, PermissionError, NotADirectoryError)
_NOT_WORTH_RETRYING = (*_INACCESSIBLE, IsADirectoryError, FileExistsError)
_STORAGE_CLIENTS = ("aiobotocore", "aiohttp", "botocore", "fsspec")
_RETRIES_EXHAUSTED = "All retries failed."

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def is_storage_error(error: BaseException) -> bool:
    return isinstance(error, OSError) or type(error).__module__.startswith(_STORAGE_CLIENTS)


def is_out_of_space(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _OUT_OF_SPACE


def is_caused_by_storage(error: BaseException) -> bool:
    """Whether a reader failed because the bytes did not arrive, not because of their content."""
    for cause in _causes(error):
        package = type(cause).__module__.partition(".")[0]
        if package in _STORAGE_CLIENTS:
            return True
        # Parsers raise OSError too: without an errno, with EINVAL (a bad seek), or as a subclass.
        if package == "builtins" and isinstance(cause, OSError):
            has_storage_errno = cause.errno not in (None, errno.EINVAL, errno.EISDIR)
            if has_storage_errno or isinstance(
                cause, (*_INACCESSIBLE, ConnectionError, TimeoutError)
            ):
                return True
    return False


def as_run_error(error: BaseException) -> RunError:
    """The error that stops a run because of the storage error `error`, with the remedy."""
    remedy = "Make room" if is_out_of_space(error) else "Check the storage and your access to it"
    return RunError(
        redact(f"Storage error: {error}. {remedy}, then run again: finished work is kept.")
    )


@contextmanager
def storage_errors_explained() -> Iterator[None]:
    """Turn any storage error inside the context into a RunError that states the remedy."""
    try:
        yield
    except Exception as error:
        if is_storage_error(error) and not isinstance(error, BrokenPipeError):
            raise as_run_error(error) from None
        raise


def retried(operation: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Wrap `operation` to retry transient storage errors, unless an inner layer already has."""

    @wraps(operation)
    def with_retries(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        pauses_s = list(RETRY_PAUSES_S)
        while True:
            try:
                return operation(*args, **kwargs)
            except Exception as error:
                if not _is_retryable(error) or any(map(_was_retried, _causes(error))):
                    raise
                if not pauses_s:
                    error.add_note(_RETRIES_EXHAUSTED)
                    raise
            time.sleep(pauses_s.pop(0))

    return with_retries


def _is_retryable(error: BaseException) -> bool:
    return is_storage_error(error) and not (
        isinstance(error, _NOT_WORTH_RETRYING) or is_out_of_space(error)
    )


def _was_retried(error: BaseException) -> bool:
    """Whether `retried` or the S3 client, which obeys AWS_MAX_ATTEMPTS, has given up on `error`."""
    is_from_s3 = type(error).__module__.startswith("botocore")
    return is_from_s3 or _RETRIES_EXHAUSTED in getattr(error, "__notes__", ())


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """The error and all that led to it, even if it was raised `from None`."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
