"""Checks on what the user's functions return, for all that is not a float or a float64 array."""

from contextlib import suppress
from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array, as_dense, as_numbers, as_reals, in_memory
from scipy_nmls._core.interface import Constraint

# What a formula raises outside its domain. LinAlgError is no ValueError in NumPy 1.24.
DOMAIN_ERRORS = (ArithmeticError, ValueError, np.linalg.LinAlgError)
NOT_SCALAR = "The user-provided objective function must return a scalar value."
WRONG_LENGTH = "The gradient from jac must have {} elements, as x0 does; got {}."
CHANGED_LENGTH = "The number of residuals must not change; it was {} at x0, but {} later."
NO_RESIDUALS = "The function of a SumOfSquares returned no residuals."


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
        raise ValueError(WRONG_LENGTH.format(n, f"shape {gradient.shape}"))
    return gradient


def as_pair(returned: Any) -> tuple[Any, Any]:
    try:
        return returned[0], returned[1]
    except (TypeError, LookupError):
        raise TypeError(
            f"With jac=True the objective must return (value, gradient); got {returned!r:.80}."
        ) from None


def as_residuals(returned: Any, count: int = 0) -> tuple[Any, float]:
    """A contiguous array, and the machine epsilon of their type. `count` came before."""
    if returned is None:
        raise TypeError("The residuals are None. Is a `return` missing?")
    is_pair = isinstance(returned, tuple) and len(returned) == 2
    if is_pair and np.ndim(returned[0]) < np.ndim(returned[1]) == 2:
        raise ValueError(
            "If the function returns (residuals, Jacobian), give SumOfSquares jac=True."
        )
    returned = in_memory(returned)
    if isinstance(returned, list | tuple):
        with suppress(ValueError):  # `as_numbers` explains a ragged one
            returned = np.asarray(returned)
    residuals = as_numbers(returned, "The residuals")
    if residuals.dtype.kind == "c" and residuals.size == count:  # so they were real before
        residuals = np.where(residuals.imag == 0, residuals.real, np.nan)
    dtype: Any = getattr(returned, "dtype", None)
    is_coarse = isinstance(dtype, np.dtype) and dtype.char in "efF"
    return residuals, float(np.finfo(dtype).eps if is_coarse else np.finfo(float).eps)


def as_imaginary_residuals(returned: Any, were_complex: bool) -> Array:
    if were_complex or not np.iscomplexobj(returned):
        raise TypeError(
            'diff="cs" needs residuals that are real for a real x, and complex for a complex x.'
        )
    return as_reals(np.imag(returned), "The residuals")


def as_residual_pair(returned: Any) -> tuple[Any, Any]:
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise TypeError(
            f"With jac=True the function must return (residuals, Jacobian); got {returned!r:.80}."
        )
    return returned[0], returned[1]


def wrong_jacobian_shape(shape: tuple[int, ...], m: int, n: int, is_complex: bool) -> ValueError:
    rows, kind = (m // 2, "complex") if is_complex else (m, "real")
    return ValueError(
        f"The Jacobian must have shape {(rows, n)}, with a row for each residual and a column for "
        f"each variable, and be {kind} as the residuals are. Got shape {shape}."
    )


def as_loss_table(returned: Any, m: int) -> Array:
    table = as_reals(returned, "The value of `loss`")
    if table.shape != (3, m):
        raise ValueError(
            f"`loss` must return shape {(3, m)}: rho(z) and its first two derivatives. "
            f"Got shape {table.shape}."
        )
    return table


def as_rows(returned: Any, constraint: Constraint, count: int | None = None) -> Array:
    """A constraint's values. `count` is how many it returned before."""
    name = constraint.name
    if returned is None:
        raise TypeError(f"The `fun` of {name} returned None. Is a `return` missing?")
    if count is not None and isinstance(returned, complex) and returned.imag != 0:
        return np.full(count, np.nan)  # Python's power of a negative float: outside the domain
    values = as_reals(returned, f"The value of {name}")
    if count is None and np.asarray(returned).dtype.kind == "b":
        raise TypeError(f"{name} returned True or False. For a <= b, return the number b - a.")
    if values.size != max(values.shape, default=1) and values.size:
        raise ValueError(
            f"{name} must return a scalar or a vector; it returned shape {values.shape}."
        )
    if count is not None and values.size != count:
        raise ValueError(f"{name} returned {count} values at x0, but {values.size} later.")
    return values.ravel()


def as_jacobian(returned: Any, constraint: Constraint, rows: int, n: int) -> Array:
    name = constraint.name
    if returned is None:
        raise TypeError(f"The `jac` of {name} returned None. Is a `return` missing?")
    matrix = as_dense(returned, f"The Jacobian of {name}")
    if matrix.shape != (rows, n) and not (1 in (rows, n) and matrix.size == rows * n):
        raise ValueError(
            f"The Jacobian of {name} must have shape {(rows, n)}, a row for each of its values; "
            f"got shape {matrix.shape}."
        )
    return matrix
