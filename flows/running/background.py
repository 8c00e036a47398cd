"""Work on a daemon thread, which does not keep an interrupted process alive."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait


def in_background(action: Callable[[], object], after: Future[None] | None = None) -> Future[None]:
    finished: Future[None] = Future()

    def act() -> None:
        try:
            if after is not None:
                after.result()
            action()
        except BaseException as error:
            finished.set_exception(error)
        else:
            finished.set_result(None)

    threading.Thread(target=act, daemon=True).start()
    return finished


def wait_uninterrupted(loading: Future[None]) -> None:
    """Wait, and defer Ctrl-C until the end: an interrupted import of Prefect can abort Python."""
    try:
        loading.result()
    except KeyboardInterrupt:
        wait([loading])
        raise
