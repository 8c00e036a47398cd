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
# These clients repeat a failed request themselves.
_RETRYING_CLIENTS = ("azure", "botocore", "gcsfs")
_RETRIES_EXHAUSTED = "All retries failed."

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class RemoteStorageError(OSError):
    """A remote file system failed: with a 503, a 429, an expired token or a lost connection."""


@contextmanager
def remote_errors_translated() -> Iterator[None]:
    """Turn whatever a remote file system raises into an OSError.

    Each client has exceptions of its own, and some raise ValueError or RuntimeError. Translating
    them where they arise lets all other code tell them from errors in a file's content.
    """
    try:
        yield
    except (RemoteStorageError, MemoryError, *_NOT_WORTH_RETRYING):
        raise
    except Exception as error:
        if is_out_of_space(error):
            raise
        # The first line states the cause. Azure's client appends the whole response.
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        # For a 403, Azure's client gives the status, and gcsfs a plain OSError.
        if getattr(error, "status_code", None) == 403 or cause.startswith("Forbidden"):
            raise PermissionError(errno.EACCES, cause) from error
        raise RemoteStorageError(errno.EIO, cause) from error


def is_storage_error(error: BaseException) -> bool:
    return isinstance(error, OSError)


def is_out_of_space(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _OUT_OF_SPACE


def is_caused_by_storage(error: BaseException) -> bool:
    """Whether a reader failed because the bytes did not arrive, not because of their content."""
    for cause in _causes(error):
        if isinstance(cause, RemoteStorageError):
            return True
        # Parsers raise OSError too: without an errno, with EINVAL (a bad seek), or as a subclass.
        if _package_of(cause) == "builtins" and isinstance(cause, OSError):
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
    """Whether `retried` or a storage client has already given up on `error`."""
    notes = getattr(error, "__notes__", ())
    return _package_of(error) in _RETRYING_CLIENTS or _RETRIES_EXHAUSTED in notes


def _package_of(error: BaseException) -> str:
    return type(error).__module__.partition(".")[0]


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """The error and all that led to it, even if it was raised `from None`."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
