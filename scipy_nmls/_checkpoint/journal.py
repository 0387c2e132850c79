"""One run's calls: answered from its records while there are any, and recorded from then on.

A run is deterministic, so made again it asks for the same points in the same order. If it asks
for another, as a search does once its budget has changed, that leg of the run is over. The next
leg starts from the best point of all before it.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from scipy_nmls._checkpoint.contents import History
from scipy_nmls._checkpoint.file import Appender
from scipy_nmls._checkpoint.records import Record, as_line, describe, point_fields
from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import Constraint
from scipy_nmls._inputs.functions import Bound, constraint_names


class Diverged(Exception):
    """The run has left the path of its records. It never reaches the user."""


class Journal:
    """Of one leg.

    A call that failed, with an error or a value that is not finite, is written only once the same
    function has worked in a later batch. Until then the cause may be an outage, and not the point.
    """

    def __init__(
        self,
        file: Appender,
        start: int,
        history: History,
        leg: int,
        cancelled: Callable[[], bool] | None,
    ) -> None:
        self.file, self.start, self.leg, self.cancelled = file, start, leg, cancelled
        self.records = history.get(leg, {})
        self.unread = sum(map(len, self.records.values()))
        self.calls: Counter[str] = Counter()
        self.new_failures: list[tuple[str, bytes]] = []  # of the present batch
        self.failures: dict[str, list[bytes]] = {}  # of earlier ones, by the function's name

    def ask(self, function: Bound, x: Array) -> tuple[int, Record | None]:
        """The number of this call, and its record. A kill may leave gaps among the last ones."""
        while self.new_failures:
            name, line = self.new_failures.pop(0)
            self.failures.setdefault(name, []).append(line)
        call = self.calls[function.name]
        self.calls[function.name] = call + 1
        record = self.records.get(function.name, {}).get(call) if self.unread else None
        if record is not None:
            is_enough = record.answers(function)
            if record.x != x.tobytes() or not (is_enough or record.lacks_operator(function)):
                raise Diverged
            self.unread -= 1
            return call, record if is_enough else None
        return call, None

    def write(self, function: Bound, call: int, x: Array, outcome: Any) -> None:
        """Not after Ctrl-C, which also hits the programs that a function in a thread runs."""
        fields = describe(function, outcome)
        if fields is None or (self.cancelled is not None and self.cancelled()):
            return
        place = {"start": self.start, "leg": self.leg, "function": function.name, "call": call}
        line = as_line(place | point_fields(x) | fields)
        if "error" in fields or b"NaN" in line or b"Infinity" in line:
            self.new_failures.append((function.name, line))
        else:
            self.file.append(b"".join([*self.failures.pop(function.name, ()), line]))


def values_before(history: History, leg: float) -> list[Record]:
    """The calls of the objective in the legs before this one."""
    return [
        record
        for number in sorted(history)
        if number < leg
        for record in history[number].get("fun", {}).values()
    ]


def best_before(
    history: History, leg: float, constraints: list[Constraint], catol: float, n: int
) -> tuple[float, float, Array] | None:
    """The violation, value and x of the lowest feasible point, or else of the least violating."""
    rows: dict[tuple[str, bytes], Any] = {
        (name, record.x): record.value
        for number, records in history.items()
        if number < leg
        for name in records.keys() - {"fun", "jac"}
        for record in records[name].values()
    }
    known = [
        (f, record)
        for record in values_before(history, leg)
        if len(record.x) == 8 * n and math.isfinite(f := record.number())
    ]
    best = None
    for f, record in sorted(known, key=lambda pair: pair[0]):
        violation = _violation(record, constraints, rows)
        if violation <= catol:
            return 0.0, f, record.point()
        if violation < (math.inf if best is None else best[0]):
            best = violation, f, record.point()
    return best


def _violation(
    record: Record, constraints: list[Constraint], rows: dict[tuple[str, bytes], Any]
) -> float:
    """NaN where a constraint's value is not known."""
    excesses = [0.0]
    values: Any
    for k, constraint in enumerate(constraints):
        if constraint.matrix is not None:
            values = constraint.matrix @ record.point()
        elif (values := rows.get((constraint_names(k)[0], record.x))) is None:
            return math.nan
        values = np.ravel(values)
        excess = np.abs(values - np.clip(values.real, constraint.lower, constraint.upper))
        excesses.append(excess.max(initial=0))
    return float(np.max(excesses))
