"""Whether a worker computes the same values as the process that gives it work.

Another process imports the user's modules afresh, so it misses what the program has set in them.
"""

import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import BoxBounds
from scipy_nmls._inputs.functions import Bound
from scipy_nmls._readings import NOISE_MARGIN, epsilon_of, gap, nudged, read, scatter, show, size
from scipy_nmls._workers import ctrl_c
from scipy_nmls._workers.home import this_process

# Other hardware, or another count of threads, may change the last digit of single precision.
ROUNDING = 1e-6
# The most calls on each side. A function that gives one of a few values at random seldom gives
# the same one this often, on both sides.
MOST_READINGS = 8
# The controls that this process has repeated, by key, oldest first.
_repeated: dict[str, "Differs | None"] = {}
MOST_REPEATED = 256


class Differs(NamedTuple):
    """The answer of a worker that could not repeat a control."""

    key: str
    readings: list[Array]  # none if the function raised


class Control:
    """What a function gave at x in this process. `find` gets it from a task's shared part."""

    def __init__(
        self, find: Callable[[Any], Bound], x: Array, box: BoxBounds | None, outcome: Any
    ) -> None:
        self.find, self.x, self.box = find, x, box
        self.reading, self.epsilon = read(outcome), epsilon_of(outcome)
        self.key, self.home = uuid.uuid4().hex, this_process()
        self.applies, self.scale = self.reading.size > 0, size(self.reading)
        self.has_left = False  # whether a pool has pickled it
        self.complaint = ""

    def at(self, x: Array, find: Callable[[Any], Bound], shared: Any) -> "Control":
        """Another for the same function. Near a minimum of 0, only this one shows its scale."""
        control = Control(find, x, self.box, call(find(shared), x))
        control.scale = max(control.scale, self.scale)
        return control

    def __getstate__(self) -> dict[str, Any]:
        self.has_left = True
        return vars(self)

    def repeat(self, shared: Any) -> Differs | None:
        """On a worker. Each process calls the function only for the first item that it gets."""
        if not self.applies or self.home == this_process():
            return None
        with suppress(KeyError):
            return _repeated[self.key]
        readings = self._dissent(self.find(shared), [self.reading])
        answer = None if readings is None else Differs(self.key, readings)
        remember(_repeated, self.key, answer, MOST_REPEATED)
        return answer

    def settle(self, shared: Any, theirs: list[Array]) -> None:
        """At home. Raise, unless our own reading was an outlier or the worker's function raised.

        In that case the work itself will raise the user's error.
        """
        if self.applies and theirs:
            function = self.find(shared)
            if ours := self._dissent(function, theirs):
                self.complaint = (
                    f"A worker computes other values than this process: at x = {show(self.x)}, "
                    f"{function.name} gives {show(ours[0])} here and {show(theirs[0])} there. "
                    "Workers import your modules afresh, and miss what your program has changed "
                    "in them. Pass such data in `args`, and give every worker the same code. If "
                    "you have just reloaded a module and `workers` is a count, call again."
                )
        self.applies = False
        if self.complaint:
            raise RuntimeError(self.complaint)

    def _dissent(self, function: Bound, theirs: list[Array]) -> list[Array] | None:
        """Fresh readings, or None as soon as rounding and noise explain their gap from `theirs`."""
        ours: list[Array] = []
        raised = []
        for k in range(MOST_READINGS):
            outcome = call(function, nudged(self.x, k * self.epsilon, self.box))
            raised.append(isinstance(outcome, Exception))
            ours.append(read(outcome))
            rounding = max(ROUNDING, 4 * self.epsilon) * self.scale
            noise = max(scatter(ours), scatter(theirs))
            if min(gap(a, b) for a in ours for b in theirs) <= rounding + NOISE_MARGIN * noise:
                return None
        return [] if all(raised) else ours


def remember(store: dict[str, Any], key: str, value: Any, most: int) -> None:
    """A worker outlives many runs, so it keeps only the newest entries. Threads may share it."""
    store[key] = value
    for oldest in list(store)[:-most]:
        store.pop(oldest, None)


def call(function: Bound, x: Array) -> Any:
    with np.errstate(all="ignore"), ctrl_c.admitted():
        return function.outcomes([x])[0]
