import _thread
import signal
import threading

import pytest


@pytest.fixture
def ctrl_c_works():
    """Python's own handler, even in a background job, which ignores SIGINT."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


@pytest.fixture
def ctrl_c_soon(ctrl_c_works):
    """Interrupt the test after half a second."""
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    yield
    timer.cancel()
