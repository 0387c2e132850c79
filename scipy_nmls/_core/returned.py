"""Checks on what the user's functions return, for all that is not a float or a float64 array."""

from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array, as_reals

NOT_SCALAR = "The user-provided objective function must return a scalar value."


def as_value(returned: Any, tolerates_errors: bool = False) -> tuple[float, float]:
    """The objective's value, and the machine epsilon of the type that it came in."""
    if returned is None:
        raise TypeError("The objective function returned None. Is a `return` missing?")
    if isinstance(returned, tuple | list) and len(returned) == 2:
        raise ValueError(f"{NOT_SCALAR} If it returns (value, gradient), pass jac=True.")
    if tolerates_errors and isinstance(returned, complex) and returned.imag != 0:
        return np.nan, 0.0  # Python's power of a negative float: outside the domain
    value = as_reals(returned, "The objective function's value")
    if value.size != 1:
        raise ValueError(f"{NOT_SCALAR} It returned shape {value.shape}.")
    dtype = np.asarray(returned).dtype
    return value.item(), float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0


def as_imaginary(returned: Any) -> float:
    """The imaginary part of the objective's value at a complex point."""
    if not np.iscomplexobj(returned):
        raise TypeError(
            'diff="cs" needs an objective that returns a complex value for a complex x.'
        )
    return as_value(np.imag(returned))[0]


def as_gradient(returned: Any, n: int) -> Array:
    if returned is None:
        raise TypeError("The gradient is None. Is a `return` missing in jac?")
    gradient = as_reals(returned, "The gradient from jac")
    if gradient.size != n:
        raise ValueError(
            f"The gradient from jac must have {n} elements, as x0 does; got shape {gradient.shape}."
        )
    return gradient


def as_pair(returned: Any) -> tuple[Any, Any]:
    try:
        return returned[0], returned[1]
    except (TypeError, LookupError):
        raise TypeError(
            f"With jac=True the objective must return (value, gradient); got {returned!r:.80}."
        ) from None
