"""The independent variables in `xdata`, which may be an array, a table or any object."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array
from scipy_nmls._fitting.data import Data, as_rows, as_values, is_table


def variables_of(data: Data) -> list[Array]:
    """Those that are numbers and vary. Each has an entry for each point, if its shape allows."""
    x = data.x
    if isinstance(x, np.ndarray) and x.dtype.names:
        x = [x[name] for name in x.dtype.names]
    elif isinstance(x, Mapping) or (is_table(x) and x.ndim == 2):
        x = [value for _, value in x.items()]
    elif not hasattr(x, "__len__") and hasattr(x, "__dict__"):
        x = list(vars(x).values())
    holders = x if isinstance(x, list | tuple) else [x]
    return [variable for holder in holders for variable in _variables_in(holder, data)]


def _variables_in(holder: Any, data: Data) -> list[Array]:
    try:
        numbers = as_values(holder, "x")
    except (TypeError, ValueError):
        return []
    rows = as_rows(numbers, data.shape)
    if rows is None:
        rows = [numbers.ravel()]
    elif data.kept is not None:
        rows = rows[:, data.kept]
    return [part for row in rows for part in (row.real, row.imag) if span_of(part) > 0]


def span_of(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0
