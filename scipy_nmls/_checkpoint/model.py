"""Whether the user's functions still give the values that a checkpoint holds."""

import math

import numpy as np

from scipy_nmls._checkpoint.file import CheckpointFile
from scipy_nmls._checkpoint.records import Record, as_record, describe
from scipy_nmls._core.arrays import Array
from scipy_nmls._inputs.functions import Bound
from scipy_nmls._warn import warn

# Where in the run the points lie. Two that agree are enough; a start such as 0 may hide a change.
PLACES = (0, 0.5, 0.25, 0.75, 0.1, 0.4, 0.9)
# Another machine may round otherwise: by this share of a value, and this share of the first one.
ROUNDING, ROUNDING_OF_FIRST = 1e-10, 1e-13
# A random function may miss a stored value by this many times the gap between two fresh ones.
NOISE_MARGIN = 20
# Fewer points than this may differ by a rare random event, such as a failed simulation.
FEWEST_CHANGED = 3


def check_model(file: CheckpointFile, functions: dict[str, Bound]) -> None:
    legs = [leg for history in file.histories.values() for leg in history.values()]
    for function in functions.values():
        name = function.name
        samples = (_sample(function, leg.get(name, {})) for leg in legs)
        changes = _changes(function, next(filter(None, samples), []))
        if not changes:
            continue
        seen = (
            f"at a stored point, {name} gave {_show(changes[0][0])} and now {_show(changes[0][1])}"
        )
        if len(changes) >= FEWEST_CHANGED:
            raise ValueError(
                f"The checkpoint {file.path} is from another problem: {seen}. The model or its "
                "data have changed. Undo that, or choose another path."
            )
        warn(
            f"The checkpoint {file.path} is used, but {seen}. Most other points agree. If the "
            "model has changed, the result will be wrong; choose another path."
        )


def _sample(function: Bound, calls: dict[int, Record]) -> list[Record]:
    """For each place, the next record that can be compared."""
    records = [r for r in calls.values() if r.answers(function) or r.lacks_operator(function)]
    length = min((len(record.x) for record in records), default=0)  # a complex point is longer
    found = []
    for place in PLACES:
        for k in range(int(place * len(records)), len(records)):
            if len(records[k].x) == length and _numbers(records[k]).size:
                found.append(records[k])
                break
    return found


def _numbers(record: Record) -> Array:
    """Empty unless the call gave finite numbers."""
    gradient = record.gradient.data if hasattr(record.gradient, "nnz") else record.gradient
    parts = [np.ravel(part) for part in (record.value, gradient) if part is not None]
    numbers = np.concatenate([np.empty(0), *parts])
    return numbers if np.isfinite(numbers).all() else np.empty(0)


def _changes(function: Bound, records: list[Record]) -> list[tuple[Array, Array]]:
    """The stored and the fresh numbers, where they differ by more than rounding and noise."""
    misses: list[tuple[float, Array, Array]] = []
    noise = 0.0
    for count, record in enumerate(records, 1):
        stored, fresh = _numbers(record), _call(function, record)
        rounding = _rounding(record) + ROUNDING_OF_FIRST * np.abs(_numbers(records[0])).max()
        if _gap(fresh, stored) > rounding:
            again = _call(function, record)
            noise = max(noise, _gap(fresh, again) if fresh.size == again.size else 0)
            misses.append((min(_gap(fresh, stored), _gap(again, stored)) - rounding, stored, fresh))
        misses = [miss for miss in misses if miss[0] > NOISE_MARGIN * noise]
        if count >= 2 and not misses:
            break
    return [miss[1:] for miss in misses]


def _call(function: Bound, record: Record) -> Array:
    (outcome,) = function.outcomes([record.point()])
    fields = describe(function, outcome)
    if fields is None and isinstance(outcome, Exception):
        raise outcome
    return _numbers(as_record({"x": [], **(fields or {})}))


def _gap(a: Array, b: Array) -> float:
    return float(np.abs(a - b).max(initial=0)) if a.size == b.size else math.inf


def _rounding(record: Record) -> float:
    has_type = isinstance(record.value, np.ndarray) and record.value.dtype.kind in "fc"
    epsilon = float(np.finfo(record.value.dtype).eps) if has_type else 0.0
    return max(ROUNDING, 4 * epsilon) * float(np.abs(_numbers(record)).max())


def _show(numbers: Array) -> str:
    shown = ", ".join(f"{number:.12g}" for number in numbers[:4])
    return f"{shown}, ..." if len(numbers) > 4 else shown or "no finite value"
