"""The arguments that `curve_fit` and `least_squares` share, in this package's terms."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import SCHEMES, BoxBounds
from scipy_nmls._inputs.bounds import as_box, read_side
from scipy_nmls._method import Method, ModMetropolis

NO_BOUNDS = (-math.inf, math.inf)
SCIPY_METHODS = ("trf", "dogbox", "lm")
# SciPy's default for `ftol`, `xtol` and `gtol`. The check of a minimum takes its place.
USUAL_TOLERANCE = 1e-8


def read_method(method: Any, box: BoxBounds | None) -> Method:
    if isinstance(method, Method):
        return method
    if not (method is None or (isinstance(method, str) and method in SCIPY_METHODS)):
        raise ValueError(
            f"`method` must be one of {SCIPY_METHODS}, or one of scipy_nmls's methods, such as "
            f"scipy_nmls.Monotone; got {method!r:.80}."
        )
    if method == "lm" and box is not None:
        raise ValueError("As in SciPy, method 'lm' takes no bounds. Leave `method` out.")
    return ModMetropolis


def read_box(bounds: Any, n: int) -> BoxBounds | None:
    """From a `Bounds`, or from (lower, upper) with a number or n of them on each side."""
    if bounds is NO_BOUNDS or bounds is None:
        return None
    if isinstance(bounds, Bounds):
        return as_box(bounds, n)
    form = f"`bounds` must be (lower, upper), where each side is one number or a list of {n}"
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f"{form}; got {bounds!r:.80}.")
    if any(np.shape(side) not in ((), (n,)) for side in bounds):
        raise ValueError(f"{form}; got shapes {np.shape(bounds[0])} and {np.shape(bounds[1])}.")
    sides = read_side(bounds[0], -np.inf), read_side(bounds[1], np.inf)
    return as_box(np.column_stack(np.broadcast_arrays(*sides)), n)


def count_bounds(bounds: Any) -> int:
    """The number of parameters that they imply, or 0. One number may stand for any."""
    sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    count = max(map(np.size, sides), default=0) if np.iterable(sides) else 0
    return count if count > 1 else 0


def as_pairs(box: BoxBounds | None) -> Array | None:
    """The bounds as the methods take them."""
    return None if box is None else np.column_stack(box)


def check_inside(start: Array, box: BoxBounds | None, name: str) -> None:
    if box is not None and (outside := (start < box.lower) | (start > box.upper)).any():
        i = outside.argmax()
        raise ValueError(
            f"Initial guess is outside of provided bounds: {name}[{i}] is {start[i]:g}, and its "
            f"bounds are {box.lower[i]:g} and {box.upper[i]:g}."
        )


def read_options(options: Any, jac: Any, diff_step: Any, workers: Any) -> dict[str, Any]:
    """The method's options. Those given as such take precedence."""
    if not (options is None or isinstance(options, Mapping)):
        raise TypeError(f"`options` must be a dict of the method's options; got {options!r:.80}.")
    implied = {}
    if not (jac is None or callable(jac)):
        if not (isinstance(jac, str) and jac in SCHEMES):
            raise ValueError(f"`jac` must be callable or one of {SCHEMES}; got {jac!r:.80}.")
        implied["diff"] = jac
    if diff_step is not None:
        implied["finite_diff_rel_step"] = diff_step
    if workers is not None:
        implied["workers"] = workers
    return {**implied, **options} if options else implied


def read_tolerance(name: str, value: Any) -> float:
    """None turns a test off, which leaves the usual one."""
    if value is None:
        return USUAL_TOLERANCE
    if not (isinstance(value, Real) and float(value) >= 0):
        raise ValueError(f"`{name}` must be None or a number of at least 0; got {value!r:.80}.")
    return float(value)


def calls_per_point(n: int, jac: Any) -> int:
    """Of the function, for its value and its Jacobian. SciPy's `max_nfev` counts them as one."""
    return 1 if callable(jac) else 1 + n * (2 if jac == "3-point" else 1)


def limits_of(max_nfev: Any, n: int, jac: Any) -> dict[str, Any]:
    if max_nfev is None:
        return {}
    if not (isinstance(max_nfev, Real) and float(max_nfev) >= 1):
        raise ValueError(f"`max_nfev` must be None or a positive integer; got {max_nfev!r:.80}.")
    most = float(np.floor(float(max_nfev)))
    return {"maxfev": most * calls_per_point(n, jac), "maxiter": most - 1}
