"""What a worker is asked to do, with the large part of it sent only once."""

import math
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from scipy_nmls._workers.control import Control, remember

# What this process has been sent, by key, oldest first. Several runs may share a pool.
_received: dict[str, Any] = {}
MOST_RECEIVED = 4


class NotReceived:
    """The answer of a worker that has not yet been sent a task's shared part."""


class Task:
    """Calls function(shared, item). Its pickle leaves `shared` out, unless it `carries` it.

    Another process must first repeat the `controls`. From the `deadline` on, by `time.time`,
    the function returns at once. It is no dataclass, since Dask would pickle each field of one
    to hash it.
    """

    def __init__(
        self,
        function: Callable[[Any, Any], Any],
        shared: Any,
        key: str,
        carries: bool = False,
        controls: Sequence[Control] = (),
        deadline: float = math.inf,
    ) -> None:
        self.function, self.shared, self.key, self.carries = function, shared, key, carries
        self.controls, self.deadline, self.has_travelled = controls, deadline, False

    def carrying(self, carries: bool) -> "Task":
        return Task(self.function, self.shared, self.key, carries, self.controls, self.deadline)

    def __getstate__(self) -> dict[str, Any]:
        # Dask would answer a task whose pickle it has seen before from its cache.
        changes = {"has_travelled": True, "nonce": uuid.uuid4().bytes}
        return vars(self) | changes | ({} if self.carries else {"shared": None})

    def __call__(self, item: Any) -> Any:
        shared = self.shared
        if self.has_travelled and self.carries:
            remember(_received, self.key, shared, MOST_RECEIVED)
        elif self.has_travelled and (shared := _received.get(self.key)) is None:
            return NotReceived()
        for control in self.controls:
            if (differs := control.repeat(shared)) is not None:
                return differs
        return self.function(shared, item)


def forget_received() -> None:
    _received.clear()
