"""The covariance of a fit, and the warning about the parameters that have none."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import aslinearoperator

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import weights_of
from scipy_nmls._fitting.curve import parameter_names
from scipy_nmls._inputs.squares import SumOfSquares

# Forward differences have about eight digits. Beyond this condition number of J, with its columns
# scaled, their errors could pass for information.
LARGEST_CONDITION = 1e6
# It begins with SciPy's words, by which programs filter the warning.
NOT_ESTIMATED = "Covariance of the parameters could not be estimated in full."
UNCHECKED = (
    "The curvature was not measured in full, as happens at a kink or a flat spot of the model, or "
    "with `confirm` off, so `pcov` rests on an unchecked Jacobian."
)


def weighted_jacobian(result: OptimizeResult, objective: SumOfSquares) -> Any:
    """Its J'J approximates the Hessian of the cost. As in SciPy, no weight is below epsilon."""
    J, squares = result.jacobian, objective._squares
    if J is None or squares.loss == "linear":
        return J
    curvatures = weights_of(result.residuals, squares, True)
    weights = np.sqrt(np.maximum(curvatures, np.finfo(float).eps))
    if isinstance(J, np.ndarray):
        return weights[:, None] * J
    diagonal: Any = sparse.diags(weights, format="csr")
    return diagonal @ J if sparse.issparse(J) else aslinearoperator(diagonal) @ J


def covariance_of(
    result: OptimizeResult, objective: SumOfSquares, model: Any, held: Any, points: int | None
) -> tuple[Array, str]:
    """Of a fit that succeeded, and the text of its warning, if it needs one.

    `held` is True for each parameter with equal bounds, or is None. `points` is None if the
    residuals are known to have a variance of 1.
    """
    errors = result["stderr"]
    freedom = 1 if points is None else points - len(errors) + (0 if held is None else held.sum())
    variance = 1 if points is None or freedom <= 0 else 2 * result["fun"] / freedom
    is_measured = result["confirmed"] and isinstance(result["hess_inv"], np.ndarray)
    if is_measured and freedom > 0 and math.isfinite(sum(errors.tolist())):
        return variance * result["hess_inv"], ""

    held = np.zeros(len(errors), bool) if held is None else held
    on_bound, sentences = result.active_mask != 0, []
    free = ~(held | on_bound)
    if is_measured and not np.isnan(errors[free]).any():
        matrix, undetermined = variance * result.hess_inv, errors == np.inf
        reason = "Not determined by the data"
    else:
        matrix, undetermined = _linearised(weighted_jacobian(result, objective), free)
        matrix *= variance
        reason = "The Jacobian is too nearly singular"
        sentences += [UNCHECKED] if free.any() else []
    if freedom <= 0:
        matrix[:] = np.inf
        sentences.append("There are no more points than parameters, so the noise is unknown.")
    names = np.array(parameter_names(model, len(errors)))
    for marked, value, words in (
        (undetermined, np.inf, f"{reason}, so the variance is inf"),
        (on_bound, np.nan, "On a bound, so the variance is NaN"),
        (held, 0, None),
    ):
        matrix[marked] = matrix[:, marked] = value
        if words and marked.any():
            sentences.append(f"{words}: {', '.join(names[marked])}.")
    return matrix, " ".join([NOT_ESTIMATED, *sentences]) if sentences else ""


def _linearised(J: Any, free: Any) -> tuple[Array, Any]:
    """The inverse of J'J for the free parameters, and which have none: all of them, or none."""
    matrix = np.zeros((len(free), len(free)))
    if J is None or not 0 < free.sum() <= J.shape[0]:
        return matrix, free
    columns = J @ np.eye(len(free))[:, free]
    norms = np.linalg.norm(columns, axis=0)
    if not np.all((norms > 0) & (norms < np.inf)):
        return matrix, free
    _, singular, vectors = np.linalg.svd(columns / norms, full_matrices=False)
    if singular[0] > LARGEST_CONDITION * singular[-1]:
        return matrix, free
    root = vectors / norms / singular[:, None]
    matrix[np.ix_(free, free)] = root.T @ root
    return matrix, np.zeros_like(free)
