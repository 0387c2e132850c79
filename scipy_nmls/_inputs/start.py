"""The starting point."""

from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array, as_reals
from scipy_nmls._core.extension import copy_if_ready


def as_start(x0: Any, name: str = "x0") -> Array:
    if (x := copy_if_ready(x0)) is not None:
        return x
    x = as_reals(x0, name)
    if x.ndim != 1:
        if x.ndim > 1:
            raise ValueError(f"{name} must have one dimension; got shape {x.shape}.")
        x = x.reshape(1)
    if x.size == 0:
        raise ValueError(f"{name} must have at least one element.")
    if not np.isfinite(x).all():
        raise ValueError(f"{name} must be finite; {name}[{np.argmin(np.isfinite(x))}] is not.")
    return x
