"""Work on a daemon thread, which does not keep an interrupted process alive."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")


def in_background(
    action: Callable[[], Result], after: Future[None] | None = None
) -> Future[Result]:
    """Start the action, once `after` has succeeded. If `after` fails, so does the action."""
    finished: Future[Result] = Future()

    def act() -> None:
        """Wait for `after`, run the action, and put its result or error into the future."""
        try:
            if after is not None:
                after.result()
            result = action()
        except BaseException as error:
            finished.set_exception(error)
        else:
            finished.set_result(result)

    threading.Thread(target=act, daemon=True).start()
    return finished


def wait_uninterrupted(loading: Future[Result]) -> None:
    """Wait, and defer Ctrl-C until the end: an interrupted import of Prefect can abort Python."""
    try:
        loading.result()
    except KeyboardInterrupt:
        wait([loading])
        raise
