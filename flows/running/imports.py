"""Importing large libraries without the cost of garbage collection."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """For imports, whose objects never die. Afterwards they are in the oldest generation.

    Prefect and Dask make half a million objects, each of which would otherwise be searched for
    cycles once in every generation.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # Unfreezing would also release the objects that the calling program has frozen.
        if not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
