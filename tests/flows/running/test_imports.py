import gc
import weakref

import pytest

from flows.running.imports import garbage_collection_paused


class Cycle:
    def __init__(self):
        self.itself = self


def test_garbage_of_a_pause_is_left_to_a_full_collection():
    def fail_after_making_garbage():
        with garbage_collection_paused():
            made.append(weakref.ref(Cycle()))
            assert not gc.isenabled()
            raise ImportError

    made = []
    gc.unfreeze()  # An earlier test may have run the command line, which freezes.
    with pytest.raises(ImportError):
        fail_after_making_garbage()
    assert gc.isenabled()
    gc.collect(1)
    assert made[0]() is not None
    gc.collect()
    assert made[0]() is None


def test_a_pause_keeps_the_callers_own_choices():
    gc.disable()
    gc.freeze()
    try:
        with garbage_collection_paused():
            pass
        assert not gc.isenabled()
        assert gc.get_freeze_count()
    finally:
        gc.unfreeze()
        gc.enable()
