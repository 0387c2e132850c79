"""Conversion of the numbers that users pass in, and of those that their functions return."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from scipy_nmls._core.memory import copy_if_ready

if TYPE_CHECKING:
    from numpy.typing import ArrayLike as ArrayLike
else:  # with NumPy 1, importing numpy.typing takes as long as the rest of this package
    ArrayLike = Any

Array: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]

NOT_SCALAR = "The user-provided objective function must return a scalar value."


def as_reals(value: Any, name: str) -> Array:
    """A private, contiguous float64 copy. Masked entries become NaN."""
    if type(value) is np.ndarray and value.dtype.char == "d":
        return np.array(value, dtype=np.float64, order="C")
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, as_reals(value.data, name))
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array of numbers: {error}") from None
    if array.dtype.kind == "c":
        if np.any(array.imag != 0):
            raise TypeError(f"{name} must be real, not complex.")
        array = array.real
    if array.dtype.kind in "biuf":
        return np.array(array, dtype=np.float64, order="C")
    if array.dtype.kind == "O" and all(hasattr(item, "__float__") for item in array.flat):
        return np.array([float(item) for item in array.flat]).reshape(array.shape)
    raise TypeError(f"{name} must be numeric; got {value!r:.80}.")


def as_start(x0: Any) -> Array:
    if (x := copy_if_ready(x0)) is not None:
        return x
    x = as_reals(x0, "x0")
    if x.ndim != 1:
        if x.ndim > 1:
            raise ValueError(f"x0 must have one dimension; got shape {x.shape}.")
        x = x.reshape(1)
    if x.size == 0:
        raise ValueError("x0 must have at least one element.")
    if not np.isfinite(x).all():
        raise ValueError(f"x0 must be finite; x0[{np.argmin(np.isfinite(x))}] is not.")
    return x


def as_value(returned: Any, forgiving: bool = False) -> tuple[float, float]:
    """The objective's value, and the machine epsilon of the type that it came in."""
    if returned is None:
        raise TypeError("The objective function returned None. Is a `return` missing?")
    if isinstance(returned, tuple | list) and len(returned) == 2:
        raise ValueError(f"{NOT_SCALAR} If it returns (value, gradient), pass jac=True.")
    if forgiving and isinstance(returned, complex) and returned.imag != 0:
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
