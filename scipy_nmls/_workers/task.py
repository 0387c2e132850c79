"""What a worker is asked to do, with the large part of it sent only once."""

import os
import pickle
import traceback
import uuid
from collections.abc import Callable
from typing import Any

from scipy_nmls._core.returned import DOMAIN_ERRORS
from scipy_nmls._result import attach, carried_by

# What this process has been sent, by key, oldest first. Several runs may share a pool.
_received: dict[str, Any] = {}
MOST_RECEIVED = 4


class NotReceived:
    """The answer of a worker that has not yet been sent a task's shared part."""


class Task:
    """Calls function(shared, item). Its pickle leaves `shared` out, unless it `carries` it.

    It is no dataclass, since Dask would pickle each field of one to hash it.
    """

    def __init__(
        self, function: Callable[[Any, Any], Any], shared: Any, carries: bool = False, key: str = ""
    ) -> None:
        self.function, self.shared, self.carries = function, shared, carries
        self.key, self.has_travelled = key or uuid.uuid4().hex, False

    def loaded(self) -> "Task":
        return Task(self.function, self.shared, True, self.key)

    def bare(self) -> "Task":
        return Task(self.function, self.shared, False, self.key)

    def __getstate__(self) -> dict[str, Any]:
        # Dask would answer a task whose pickle it has seen before from its cache.
        changes = {"has_travelled": True, "nonce": uuid.uuid4().bytes}
        return vars(self) | changes | ({} if self.carries else {"shared": None})

    def __call__(self, item: Any) -> Any:
        shared = self.shared
        if self.has_travelled and self.carries:
            _received[self.key] = shared
            for key in list(_received)[:-MOST_RECEIVED]:
                _received.pop(key, None)
        elif self.has_travelled and (shared := _received.get(self.key)) is None:
            return NotReceived()
        return self.function(shared, item)


def forget_received() -> None:
    _received.clear()


def portable(error: Exception, home: int) -> Exception:
    """The error as the process `home` can receive it, with its traceback as a note.

    One that cannot be pickled would lose the results that travel with it, or break the pool.
    """
    if os.getpid() == home:
        return error
    lines = traceback.format_exception(error)
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        kind = ValueError if isinstance(error, DOMAIN_ERRORS) else RuntimeError
        original, error = error, kind(f"{type(error).__name__}: {error}")
        if (result := carried_by(original)) is not None:
            attach(result, error)
    vars(error).setdefault("__notes__", []).append("In a worker:\n" + "".join(lines))
    return error
