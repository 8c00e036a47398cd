import threading
from itertools import count

import pytest

from rppg.imaging.box import Box
from schemas.errors import InputError
from transforms.inputs.video import read_ahead as module
from transforms.inputs.video.read_ahead import read_ahead

VGA = Box(0, 0, 640, 480)


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(module, "_usable_cores", lambda: 2)


@pytest.mark.parametrize("threaded", [False, True])
def test_frames_keep_their_order_and_a_thread_decodes_only_if_asked(threaded):
    frames = ((number, threading.current_thread()) for number in range(101))
    numbers, threads = zip(*read_ahead(frames, VGA, threaded=threaded), strict=True)
    assert numbers == tuple(range(101))
    assert (threading.current_thread() in threads) != threaded


def test_an_error_in_the_thread_reaches_the_caller():
    def frames():
        yield from range(20)
        raise InputError("unreadable")

    with pytest.raises(InputError, match="unreadable"):
        list(read_ahead(frames(), VGA, threaded=True))


def test_the_thread_stays_a_bounded_way_ahead_and_ends_when_abandoned():
    decoded = count()
    frames = read_ahead((threading.current_thread() for _ in decoded), VGA, threaded=True)
    thread = next(frames)
    thread.join(0.1)
    frames.close()
    thread.join(30)
    assert not thread.is_alive()
    assert next(decoded) <= 64
