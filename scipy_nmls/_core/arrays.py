"""Float64 arrays, from the numbers that users pass in and that their functions return."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike as ArrayLike
else:  # with NumPy 1, importing numpy.typing takes as long as the rest of this package
    ArrayLike = Any

Array: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Indices: TypeAlias = np.ndarray[Any, np.dtype[np.intp]]


def in_memory(value: Any) -> Any:
    """Prepared for `np.asarray`, which would keep pandas's NA and drop the masks in a list."""
    if isinstance(value, list | tuple) and _has_masks(value):
        with suppress(ValueError):  # rows of unequal lengths get their own message
            return np.ma.stack(value)
    if hasattr(value, "__dask_graph__"):
        value = value.compute()  # it may hide a mask too
    if hasattr(value, "iloc"):
        dtypes = [value.dtype] if value.ndim == 1 else list(value.dtypes)
        if all(one.kind in "biuf" for one in dtypes) and np.asarray(value).dtype == object:
            return value.astype("Float64").to_numpy(float, na_value=np.nan)
    return value


def _has_masks(rows: Any) -> bool:
    """By their types, since a long list has few."""
    return any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, rows)))


def as_reals(value: Any, name: str) -> Array:
    """A private, contiguous float64 copy. Masked entries become NaN."""
    if type(value) is np.ndarray and value.dtype.char == "d":
        return np.array(value, dtype=np.float64, order="C")
    value = in_memory(value)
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


def as_numbers(value: Any, name: str) -> Any:
    """Likewise, but complex numbers stay so. An array that is ready is not copied."""
    if type(value) is np.ndarray and value.dtype in (np.float64, np.complex128):
        return np.require(value, requirements=["C", "A"])
    value = in_memory(value)
    try:
        is_complex = np.iscomplexobj(value)
    except ValueError:  # ragged
        is_complex = False
    if not is_complex:
        return as_reals(value, name)
    return np.ascontiguousarray(np.ma.filled(value, np.nan), dtype=np.complex128)


def as_dense(matrix: Any, name: str) -> Array:
    """Likewise for a matrix that may be sparse."""
    return as_reals(matrix.toarray() if hasattr(matrix, "toarray") else matrix, name)
