"""Ctrl-C that waits for a place where it loses nothing.

Raised just anywhere, a KeyboardInterrupt can drop a result that is being built. Inside
`concurrent.futures` it can leave a lock held, for which a worker then waits for ever.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any


class Handler:
    """Raises the first Ctrl-C where that is admitted, and a second at once unless `patient`."""

    def __init__(self, patient: bool = False) -> None:
        self.patient, self.pid = patient, os.getpid()
        self.is_admitted = self.was_pressed = self.is_pending = False

    def __call__(self, *_: Any) -> None:
        is_forked = os.getpid() != self.pid  # a forked worker inherits this handler
        if is_forked or (self.was_pressed and not self.patient):
            raise KeyboardInterrupt
        if not self.was_pressed:
            self.was_pressed = self.is_pending = True
            self.admit(self.is_admitted)

    def admit(self, is_admitted: bool) -> None:
        self.is_admitted = is_admitted
        if is_admitted and self.is_pending:
            self.is_pending = False
            raise KeyboardInterrupt


# The handler that is installed. Asking the `signal` module takes longer than a small run.
_installed = threading.local()


def install(handler: Handler) -> None:
    signal.signal(signal.SIGINT, handler)
    _installed.handler = handler


def current() -> Handler | None:
    """That of an enclosing `deferred`, if this is the main thread."""
    return getattr(_installed, "handler", None)


class _Admitting:
    """A context that may be entered again, at less cost than it takes to make one."""

    def __init__(self, is_admitted: bool) -> None:
        self.handler, self.is_admitted = current() or Handler(), is_admitted
        self.was_admitted = self.handler.is_admitted

    def __enter__(self) -> None:
        try:
            self.handler.admit(self.is_admitted)
        except KeyboardInterrupt:
            self.__exit__()
            raise

    def __exit__(self, *_: Any) -> None:
        self.handler.admit(self.was_admitted)


@contextmanager
def deferred() -> Iterator[None]:
    """Hold Ctrl-C back until `admitted` or the end. A program's own handler is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    if (
        current()
        or not is_main
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        with _Admitting(False):
            yield
        return
    handler = Handler()
    try:
        install(handler)
        yield
    finally:
        _installed.handler = None
        if signal.getsignal(signal.SIGINT) is handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    handler.admit(True)


def admitted() -> AbstractContextManager[None]:
    """A context in which Ctrl-C is raised at once, also one that was held back."""
    return _Admitting(True)


def check() -> None:
    """Raise if Ctrl-C was pressed, even if it has been raised before and caught."""
    if (handler := current()) is not None and handler.was_pressed:
        handler.is_pending = False
        raise KeyboardInterrupt
