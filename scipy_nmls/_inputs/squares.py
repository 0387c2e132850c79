"""`SumOfSquares`, the objective that shows its residuals to the solver."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from scipy_nmls._core.arrays import ArrayLike
from scipy_nmls._core.extension import cost_of
from scipy_nmls._core.interface import LOSSES, Squares
from scipy_nmls._core.returned import as_residual_pair, as_residuals
from scipy_nmls._core.sparse import as_pattern
from scipy_nmls._inputs.memory import require_memory

# A run holds about this many Jacobians at once: at its iterate, its best point and two others.
JACOBIANS_HELD = 4


class SumOfSquares:
    """Half the sum of squared residuals, as an objective for `minimize`.

    Called with ``(x, *args)``, it gives the cost of `scipy.optimize.least_squares`, so any
    optimiser takes it. This package's methods, `multistart` and `minimize_many` also use the
    residuals themselves. They then take Gauss-Newton steps, which need far fewer calls.
    ``jit(SumOfSquares(...))`` compiles it.

    Parameters
    ----------
    residuals : callable
        ``residuals(x, *args) -> array``, such as ``(model(x) - data) / sigma``. An array of any
        shape is flattened. A complex residual counts as two: its real and its imaginary part.
    jac : callable or bool, optional
        ``jac(x, *args)`` gives the Jacobian, with a row for each residual and a column for each
        variable: an array, a sparse matrix or a `scipy.sparse.linalg.LinearOperator`. True means
        that `residuals` returns ``(residuals, Jacobian)``. The default is finite differences.
        Give `minimize` no `jac` of its own.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable, default "linear"
        The function rho in the cost, ``f_scale**2 * sum(rho((r / f_scale)**2)) / 2``. All but
        "linear" lessen the pull of outliers. A callable takes the m squares, and returns rho and
        its first two derivatives in shape (3, m). These are as in `least_squares`.
    f_scale : float, default 1
        The size at which a residual begins to count as an outlier.
    jac_sparsity : array_like or sparse matrix, optional
        Not 0 wherever a residual depends on a variable. Differences then move many variables at
        once, and the Jacobian is stored as a sparse matrix. It is ignored if there is a `jac`.

    Notes
    -----
    The result of `minimize` has the cost as `fun` and its gradient as `jac`. It gains `residuals`
    and `jacobian`, both at `x` and without the loss. `hess_inv` is the inverse of J'J, and `stderr`
    the root of its diagonal. They are the covariance and the standard errors if each residual is
    divided by its standard deviation. The manual's page "Residuals" has the details.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy_nmls
    >>> from scipy.optimize import minimize
    >>> t, y = np.arange(5), np.array([2.03, 1.19, 0.75, 0.44, 0.28])
    >>> fun = scipy_nmls.SumOfSquares(lambda p: (p[0] * np.exp(-p[1] * t) - y) / 0.02)
    >>> result = minimize(fun, [1, 1], method=scipy_nmls.ModMetropolis)
    >>> result.x.round(2), result.stderr.round(3)
    (array([2.02, 0.51]), array([0.019, 0.009]))
    """

    __module__ = "scipy_nmls"
    _residuals: Any
    _jac: Any
    _squares: Squares

    def __init__(
        self,
        residuals: Callable[..., Any],
        jac: Callable[..., Any] | bool | None = None,
        loss: str | Callable[..., Any] = "linear",
        f_scale: float = 1.0,
        jac_sparsity: Any = None,
    ) -> None:
        if not callable(residuals):
            raise TypeError(f"residuals must be callable; got {residuals!r:.80}.")
        if isinstance(jac, bool | np.bool_):
            jac = True if jac else None
        if not (jac is None or jac is True or callable(jac)):
            raise TypeError(
                f"jac must be callable, True or None; got {jac!r:.80}. The option `diff` chooses "
                "a difference scheme."
            )
        if not (callable(loss) or (isinstance(loss, str) and loss in LOSSES)):
            raise ValueError(f"loss must be one of {LOSSES} or a callable; got {loss!r:.80}.")
        if not (isinstance(f_scale, Real) and 0 < float(f_scale) < math.inf):
            raise ValueError(f"f_scale must be a positive, finite number; got {f_scale!r:.80}.")
        pattern = None if jac_sparsity is None or jac is not None else as_pattern(jac_sparsity)
        self._residuals, self._jac = residuals, jac
        self._squares = Squares(loss, float(f_scale), pattern, _require_dense)

    def __call__(self, x: ArrayLike, *args: Any) -> float:
        """The cost at x."""
        returned = self._residuals(np.asarray(x, dtype=float), *args)
        return cost(as_residual_pair(returned)[0] if self._jac is True else returned, self._squares)

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds public names alone, so it outlives any change to this class.
        return SumOfSquares, (self._residuals, self._jac, *self._squares[:3])


def cost(returned: Any, squares: Squares) -> float:
    """Of the residuals as a function returned them."""
    return cost_of(as_residuals(returned)[0].ravel().view(float), squares)


def _require_dense(m: int, n: int) -> None:
    require_memory(
        JACOBIANS_HELD * m * n,
        f"Dense Jacobians of {m:,} residuals and {n:,} variables",
        "If most entries are 0, give SumOfSquares a `jac_sparsity`, or a `jac` that is sparse.",
    )
