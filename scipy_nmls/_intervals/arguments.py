"""The arguments of `intervals` that `minimize` does not have."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from scipy_nmls._core.arrays import Array
from scipy_nmls._inputs.constraints import MOST_VARIABLES
from scipy_nmls._inputs.start import as_start
from scipy_nmls._intervals.likelihood import Likelihood
from scipy_nmls._intervals.quantities import Function, Quantities, Variables

# Other optimisers may end this far beyond a bound.
BOUND_SLACK = 1e-6


class Claim(NamedTuple):
    """What a result says of a minimum."""

    x: Array
    f: float | None = None
    hess_inv: Array | None = None  # if it was measured, and is definite


def read_result(result: Any) -> Claim:
    """The value in a result of `least_squares` is its `cost`."""
    if not hasattr(result, "x"):
        raise TypeError(
            f"`result` must be an optimiser's result, with the minimum as `x`; got {result!r:.80}. "
            'From curve_fit, take "objective" and "result" from the dict of full_output=True.'
        )
    value: Any = getattr(result, "cost", getattr(result, "fun", None))
    is_number = value is not None and np.size(value) == 1
    f = float(np.ravel(value)[0]) if is_number else None
    is_measured = np.all(getattr(result, "confirmed", False)) and "maxcv" not in result
    is_definite = is_measured and np.all(getattr(result, "stderr", 0) > 0)  # 0.2 gave none
    hess_inv = np.array(result.hess_inv) if is_definite else None
    return Claim(as_start(result.x, "result.x"), f, hess_inv)


def check_inside(x: Array, likelihood: Likelihood) -> None:
    if (outside := ~np.isclose(likelihood.clip(x), x, rtol=BOUND_SLACK, atol=BOUND_SLACK)).any():
        i = outside.argmax()
        raise ValueError(
            f"`result.x[{i}]` is {x[i]:g}, which is outside its `bounds`. These are a pair for "
            "each variable. For the two lists of `curve_fit`, pass scipy.optimize.Bounds(*bounds)."
        )


def read_level(level: Any) -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(
            f"`level` must be a probability between 0 and 1, such as 0.95; got {level!r:.80}."
        )
    return float(level)


def read_quantities(of: Any, likelihood: Likelihood, x: Array) -> Quantities:
    n = len(x)
    if callable(of):
        if n > MOST_VARIABLES:
            raise ValueError(f"`of` can be a function of at most {MOST_VARIABLES} variables.")
        return Function(likelihood, of, x)
    indices = np.arange(n) if of is None else np.ravel(of)
    if not (indices.size and indices.dtype.kind in "iu"):
        raise TypeError(f"`of` must be None, a list of indices or a function; got {of!r:.80}.")
    if not -n <= indices.min() <= indices.max() < n:
        raise ValueError(f"`of` has an index beyond the {n} variables: {of!r:.80}.")
    return Variables(likelihood, indices.astype(int) % n)


def read_names(names: Any, quantities: Quantities, x: Array) -> list[str]:
    """One for each quantity."""
    size, indices = len(quantities(x)), getattr(quantities, "indices", None)
    if names is None:
        return (
            [f"of[{k}]" for k in range(size)] if indices is None else [f"x[{i}]" for i in indices]
        )
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if indices is not None and len(names) == len(x):
        return [names[i] for i in indices]
    if len(names) != size:
        raise ValueError(f"There are {len(names)} `names` for {size} intervals.")
    return list(names)
