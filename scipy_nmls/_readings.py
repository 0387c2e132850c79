"""The numbers in what a function returned, to compare with those of another process or day."""

import math
from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array, as_numbers
from scipy_nmls._core.interface import BoxBounds

# A random function may miss a reading by this many times the gap between two fresh ones.
NOISE_MARGIN = 20


def read(outcome: Any) -> Array:
    """Empty unless the call gave finite numbers."""
    try:
        parts = [as_numbers(part, "It").ravel().view(float) for part in _parts(outcome)]
    except (TypeError, ValueError):
        parts = []
    numbers = np.concatenate([np.empty(0), *parts])
    return numbers if np.isfinite(numbers).all() else np.empty(0)


def epsilon_of(outcome: Any) -> float:
    """That of the coarsest type in it."""
    dtypes: list[Any] = [getattr(part, "dtype", None) for part in _parts(outcome)]
    floats = [one for one in dtypes if isinstance(one, np.dtype) and one.kind in "fc"]
    return max(float(np.finfo(one).eps) for one in [np.dtype(float), *floats])


def _parts(outcome: Any) -> list[Any]:
    """A linear operator has no numbers to show."""
    if isinstance(outcome, tuple | list):
        return [part for item in outcome for part in _parts(item)]
    if hasattr(outcome, "tocoo"):
        return [outcome.tocoo().data]
    return [] if outcome is None or hasattr(outcome, "matvec") else [outcome]


def nudged(x: Array, epsilon: float, box: BoxBounds | None) -> Array:
    """Moved in its last bits. A call there shows the rounding of a value that is nearly 0."""
    moved = x * (1 - 4 * epsilon)
    return moved if box is None else moved.clip(*box)


def gap(a: Array, b: Array) -> float:
    return size(a - b) if a.size == b.size else math.inf


def scatter(readings: list[Array]) -> float:
    return max(gap(a, b) for a in readings for b in readings if a.size == b.size)


def size(reading: Array) -> float:
    return float(np.abs(reading).max(initial=0))


def show(reading: Array) -> str:
    shown = ", ".join(f"{number:.12g}" for number in reading[:4])
    return f"{shown}, ..." if len(reading) > 4 else shown or "no finite value"
