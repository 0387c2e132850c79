"""Box bounds, from every form that SciPy accepts."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from scipy_nmls._core.arrays import Array, as_reals
from scipy_nmls._core.extension import survey_bounds
from scipy_nmls._core.interface import BoxBounds


def read_bounds(bounds: Any) -> tuple[Array, Array]:
    """The lower and upper bounds as given, each of one element or of one for each variable."""
    if isinstance(bounds, Bounds):
        return read_side(bounds.lb, -np.inf), read_side(bounds.ub, np.inf)
    if isinstance(bounds, np.ndarray) and bounds.shape[1:] == (2,):
        return read_side(bounds[:, 0], -np.inf), read_side(bounds[:, 1], np.inf)
    try:
        pairs = [(lower, upper) for lower, upper in bounds]
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a scipy.optimize.Bounds or a sequence of (lower, upper) pairs."
        ) from None
    return (
        np.array([_read_limit(lower, -np.inf) for lower, _ in pairs]),
        np.array([_read_limit(upper, np.inf) for _, upper in pairs]),
    )


def as_box(bounds: Any, n: int) -> BoxBounds | None:
    """Checked bounds for n variables, or None if no bound is finite."""
    lower, upper = read_bounds(bounds)
    if lower.size != n or upper.size != n:
        if not {lower.size, upper.size} <= {1, n}:
            raise ValueError(
                "The number of bounds is not compatible with the length of `x0`. "
                f"There are {max(lower.size, upper.size)} bounds for {n} variables."
            )
        lower, upper = np.resize(lower, n), np.resize(upper, n)
    are_ordered, highest_lower, lowest_upper = survey_bounds(lower, upper)
    if not are_ordered:
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise ValueError("bounds must not be NaN. Use None or inf for an open side.")
        raise ValueError(
            "An upper bound is less than the corresponding lower bound. "
            f"See bounds[{np.argmax(lower > upper)}]."
        )
    if highest_lower == np.inf or lowest_upper == -np.inf:
        raise ValueError("bounds leave no finite value: a lower one is inf or an upper one -inf.")
    return None if highest_lower == -np.inf and lowest_upper == np.inf else BoxBounds(lower, upper)


def read_side(side: Any, missing: float, name: str = "bounds") -> Array:
    """One side of some limits, with `missing` in place of None."""
    side = np.ravel(side)
    if side.dtype.kind == "O":
        side = [_read_limit(limit, missing) for limit in side]
    return as_reals(side, name)


def _read_limit(limit: Any, missing: float) -> float:
    if limit is None:
        return missing
    if isinstance(limit, (float, int)):
        return float(limit)
    number = as_reals(limit, "bounds")
    if number.size != 1:
        raise ValueError(f"Each limit in bounds must be one number or None; got {limit!r:.80}.")
    return number.item()
