"""The data of `curve_fit`: as float64, without the missing points, and with their weights."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from scipy_nmls._core.arrays import Array, as_numbers, as_reals, in_memory

# A covariance may be this far from symmetric, in units of correlation, as one in float32 is.
ASYMMETRY = 1e-5


class Data(NamedTuple):
    x: Any  # as the model gets it
    y: Any  # a real or complex vector
    shape: tuple[int, ...]  # of the model's values
    kept: Any  # True for those of its flattened values that y has; None for all
    sigma: Array | None  # a deviation for each point, or the Cholesky factor of their covariance

    def whiten(self, values: Any) -> Any:
        """For a vector, or a matrix with a row for each point."""
        if self.sigma is None:
            return values
        if self.sigma.ndim == 1:
            return (values.T / self.sigma).T
        return solve_triangular(self.sigma, values, lower=True, check_finite=False)

    def count_weighted(self) -> int:
        """The real numbers that have any weight."""
        points = len(self.y)
        if self.sigma is not None and self.sigma.ndim == 1:
            points = int(np.count_nonzero(self.sigma < np.inf))
        return points * (2 if self.y.dtype.kind == "c" else 1)


def as_real(values: Any) -> Array:
    """A complex number becomes two."""
    return np.ascontiguousarray(values).view(float)


def read_x(xdata: Any) -> Any:
    """Numbers become float64 or complex128. What is no array reaches the model as it is."""
    if isinstance(xdata, np.ndarray) and xdata.dtype.kind in "mM":
        return np.where(np.isnat(xdata), np.nan, xdata.astype(float))
    if isinstance(xdata, list | tuple | range | np.ndarray):
        try:
            return as_values(xdata, "`xdata`")
        except (TypeError, ValueError):
            return xdata
    if is_table(xdata) and xdata.ndim == 1:
        return xdata.astype(float) if xdata.dtype.kind in "iuf" else xdata
    if is_table(xdata):
        return xdata.astype({name: float for name, t in xdata.dtypes.items() if t.kind == "f"})
    return xdata


def is_table(value: Any) -> bool:
    """Whether it is a Series or a DataFrame of pandas."""
    return hasattr(value, "iloc")


def as_values(value: Any, name: str) -> Any:
    """An array with NaN for each entry that is masked or is pandas's NA."""
    if type(value) is np.ndarray and value.dtype.char == "d":
        return value
    if hasattr(value, "isna") and np.any(np.asarray(value.isna())):
        value = np.where(np.asarray(value.isna()), np.nan, np.asarray(value, dtype=object))
    return as_numbers(value, name)


def read_data(
    xdata: Any, x: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> Data:
    """`x` is what `read_x` made of `xdata`."""
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(
            f"nan_policy must be one of {{None, 'raise', 'omit'}}; got {nan_policy!r}."
        )
    y = np.atleast_1d(as_values(ydata, "`ydata`"))
    if y.size == 0:
        raise ValueError("`ydata` must not be empty!")
    deviations = None if sigma is None else _shape_sigma(as_values(sigma, "`sigma`"), y.shape)
    data = Data(x, y.ravel(), y.shape, None, deviations)

    omits = nan_policy == "omit" and not check_finite
    is_clean = _is_finite(y) and _is_finite(x) and (sigma is None or _is_finite(deviations))
    if not is_clean:
        missing = _at_points(_gaps(ydata, y, omits), y.shape)
        missing |= _at_points(_gaps(xdata, x, omits), y.shape, is_table(x))
        if deviations is not None and deviations.ndim == 1:
            gaps = _gaps(sigma, as_values(sigma, "`sigma`"), omits)
            missing |= _shape_sigma(gaps.astype(float), y.shape) > 0
        data = _without(data, missing) if missing.any() else data
        _require_finite(data.y, "ydata")
        checks_x = nan_policy == "raise" or (check_finite is None and not omits) or check_finite
        if checks_x and isinstance(data.x, np.ndarray) and data.kept is None:
            _require_finite(data.x, "xdata")
    return data if data.sigma is None else data._replace(sigma=_factor(data.sigma))


def _is_finite(values: Any) -> bool:
    if is_table(values):
        return not values.isna().to_numpy().any()
    is_numeric = isinstance(values, np.ndarray) and values.dtype.kind in "fc"
    return not is_numeric or bool(np.isfinite(values).all())


def _require_finite(values: Any, name: str) -> None:
    if not _is_finite(values):
        raise ValueError(
            f"The input contains nan or inf: `{name}` must not contain infs or NaNs. To leave "
            'such points out, mask them, or for NaN pass nan_policy="omit".'
        )


def _gaps(given: Any, values: Any, omits: bool) -> Any:
    """True for each entry that is to be left out. A mask needs no `nan_policy`."""
    if omits and is_table(values):
        return values.isna().to_numpy()
    if not (isinstance(values, np.ndarray) and values.dtype.kind in "fc"):
        return np.False_
    if omits:
        return np.isnan(values)
    given = in_memory(given)
    return np.ma.getmaskarray(given) if np.ma.isMaskedArray(given) else np.False_


def _at_points(gaps: Any, shape: tuple[int, ...], has_rows: bool = False) -> Any:
    """True for each point of y that has a gap in any of its variables."""
    size = int(np.prod(shape))
    if not gaps.any():
        return np.zeros(size, bool)
    rows = as_rows(gaps.T if has_rows else gaps, shape)
    if rows is None:
        raise ValueError(
            f"`xdata` has missing values, but its shape {gaps.shape} does not say which points of "
            f"`ydata`, of shape {shape}, they belong to. Remove those points yourself."
        )
    return rows.any(axis=0)


def as_rows(x: Any, shape: tuple[int, ...]) -> Any:
    """With a row for each variable and a column for each point of y. None if x is not so."""
    size = int(np.prod(shape))
    if any(np.prod(x.shape[k:]) == size for k in range(x.ndim)):
        return x.reshape(-1, size)
    if x.ndim == 2 and len(x) == size:
        return x.T
    try:
        return np.broadcast_to(x, shape).reshape(1, size)
    except ValueError:
        return None


def _without(data: Data, missing: Any) -> Data:
    """The points leave x too where it has an axis for them. Otherwise the model's values do."""
    x, kept, sigma = data.x, ~missing, data.sigma
    if not kept.any():
        raise ValueError("No point is left once those that are missing have been left out.")
    if sigma is not None:
        sigma = sigma[kept] if sigma.ndim == 1 else sigma[np.ix_(kept, kept)]
    y, is_array = data.y[kept], isinstance(x, np.ndarray)
    if len(data.shape) == 1 and is_array and x.shape[-1:] == data.shape:
        return Data(x[..., kept], y, y.shape, None, sigma)
    if len(data.shape) == 1 and (is_array or is_table(x)) and x.shape[:1] == data.shape:
        return Data(x[kept], y, y.shape, None, sigma)
    return Data(x, y, data.shape, kept, sigma)


def _shape_sigma(sigma: Any, shape: tuple[int, ...]) -> Array:
    """A vector with an entry for each point, or a matrix."""
    sigma, size = as_reals(sigma, "`sigma`"), int(np.prod(shape))
    if sigma.shape == (size,) or (sigma.shape == (size, size) and size > 1):
        return np.asarray(sigma)
    try:
        return np.broadcast_to(sigma.item() if sigma.size == 1 else sigma, shape).ravel()
    except ValueError:
        raise ValueError(
            f"`sigma` has incorrect shape {sigma.shape}. It must be a number, have the shape "
            f"{shape} of `ydata`, or be a covariance matrix of shape {(size, size)}."
        ) from None


def _factor(sigma: Array) -> Array:
    if sigma.ndim == 1:
        if sigma.min() == np.inf:
            raise ValueError("`sigma` is inf for every point, so no point has any weight.")
        if not (sigma > 0).all():
            raise ValueError(
                f"`sigma` must be positive, but it has the value {sigma[np.argmin(sigma > 0)]:g}. "
                "For counts, give a bin with none an error of about 1, or mask it."
            )
        return sigma
    if np.isfinite(sigma).all() and (np.diag(sigma) > 0).all():
        deviations = np.sqrt(np.diag(sigma))
        if (abs(sigma - sigma.T) <= ASYMMETRY * np.outer(deviations, deviations)).all():
            try:
                return np.asarray(cholesky(sigma, lower=True))
            except LinAlgError:
                pass
    raise ValueError("`sigma` must be positive definite, symmetric and finite, if it is a matrix.")
