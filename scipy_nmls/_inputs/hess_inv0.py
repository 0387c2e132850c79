"""The user's first inverse Hessian, for the variables that the bounds leave free."""

from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct

from scipy_nmls._core.arrays import Array, Indices, as_reals

# Added to a diagonal of 1, it admits a matrix that is indefinite only by rounding, as a result's
# can be.
ROUNDING_MARGIN = 1e-10


def as_hess_inv0(
    given: Any, direction: str, total: int, free: Indices | None
) -> Array | tuple[Array, Array]:
    """A matrix for "bfgs", or the pairs (S, Y) for "lbfgs"."""
    is_matrix = not isinstance(given, LbfgsInvHessProduct)
    if direction in ("steepest", "gauss-newton") or (direction == "lbfgs" and is_matrix):
        raise ValueError(
            f'This `hess_inv0` does not suit direction="{direction}". A matrix needs "bfgs", '
            'and a LbfgsInvHessProduct needs "bfgs" or "lbfgs".'
        )
    if np.shape(given) != (total, total):
        raise ValueError(f"`hess_inv0` must have shape {(total, total)}; got {np.shape(given)}.")
    free = np.arange(total) if free is None else free
    if direction == "lbfgs":
        S, Y = (as_reals(pairs, "hess_inv0").take(free, axis=1) for pairs in (given.sk, given.yk))
        return S, Y
    matrix = as_reals(given if is_matrix else given.todense(), "hess_inv0")
    matrix = matrix / 2 + matrix.T / 2
    # A result has rows of zeros for the variables that were fixed. They may be free by now.
    is_fixed = ~np.isin(np.arange(total), free)
    (blank,) = np.nonzero(~matrix.any(axis=1) & (is_fixed | hasattr(given, "todense")))
    matrix[blank, blank] = 1
    _require_definite(matrix)
    return _hold_fixed(matrix, is_fixed) if is_fixed.any() else np.ascontiguousarray(matrix)


def _require_definite(matrix: Array) -> None:
    diagonal = matrix.diagonal()
    if np.isfinite(matrix).all() and (diagonal > 0).all():
        unit = np.sqrt(diagonal)
        try:
            np.linalg.cholesky(matrix / unit / unit[:, None] + ROUNDING_MARGIN * np.eye(len(unit)))
        except np.linalg.LinAlgError:
            pass
        else:
            return
    advice = " A variable that is not fixed needs a positive entry on the diagonal."
    raise ValueError("'hess_inv0' matrix isn't positive definite." + advice * (0 in diagonal))


def _hold_fixed(matrix: Array, is_fixed: Any) -> Array:
    """The Schur complement, which is the inverse of the free variables' block of the Hessian."""
    unit = np.sqrt(matrix.diagonal()[is_fixed])[:, None]
    block = matrix[np.ix_(is_fixed, is_fixed)] / unit / unit.T
    coupling = matrix[np.ix_(is_fixed, ~is_fixed)] / unit
    explained = coupling.T @ np.linalg.lstsq(block, coupling, rcond=None)[0]
    return np.ascontiguousarray(matrix[np.ix_(~is_fixed, ~is_fixed)] - explained)
