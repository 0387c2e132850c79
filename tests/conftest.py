import _thread
import signal
import threading

import pytest


@pytest.fixture
def ctrl_c_soon():
    """Interrupt the test after half a second, even in a background job, which ignores SIGINT."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    yield
    timer.cancel()
    signal.signal(signal.SIGINT, handler)
