"""SciPy's `least_squares`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array, ArrayLike
from scipy_nmls._core.interface import BoxBounds
from scipy_nmls._fitting import arguments, progress
from scipy_nmls._fitting.covariance import weighted_jacobian
from scipy_nmls._fitting.runs import Runs
from scipy_nmls._inputs.options import explains_keywords
from scipy_nmls._inputs.squares import SumOfSquares
from scipy_nmls._inputs.start import as_start
from scipy_nmls._result import CALLBACK_STATUS, LIMIT_STATUS, NONFINITE_STATUS, new_result


@explains_keywords
def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = arguments.NO_BOUNDS,
    method: Any = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise a sum of squares, with the arguments and the result of SciPy's `least_squares`.

    It looks beyond the nearest minimum, and checks the point that it returns. Only what differs
    from `scipy.optimize.least_squares` is listed here.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` gives a vector of residuals. A complex one counts as two.
    bounds : (lower, upper) or `scipy.optimize.Bounds`, optional
        Equal bounds hold a variable.
    method : str or one of this package's methods, optional
        SciPy's names all mean `ModMetropolis`. `Monotone` goes to the nearest minimum only.
    ftol, xtol, gtol : float or None, optional
        By default, the check of the minimum takes their place. One above 1e-8 ends the run as in
        SciPy, at a point that is not checked. One below 1e-8 asks for every digit that rounding
        allows.
    max_nfev : int, optional
        Like the result's `nfev`, it counts a call and the differences for its Jacobian as one.
        By default only the method's `maxiter` limits the run.
    x_scale, tr_solver, tr_options
        These steer SciPy's own solvers, and are ignored.
    options : dict, optional
        Any of the method's options, such as ``{"mode": "global"}``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With SciPy's fields. `status` is -1 if the run ended at a point that is no minimum, for the
        reason in `message`. The other codes are SciPy's. `jac` is None if a limit ended the run
        before it had a Jacobian at `x`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_nmls import least_squares
    >>> t = np.linspace(0, 5, 50)
    >>> result = least_squares(lambda p: np.sin(p[0] * t) - np.sin(3 * t), [1], bounds=(0, 6))
    >>> result.x.round(6), result.success
    (array([3.]), True)
    """
    if np.iscomplexobj(x0):
        raise ValueError("`x0` must be real.")
    start = as_start(x0)
    n = len(start)
    box = arguments.read_box(bounds, n)
    arguments.check_inside(start, box, "x0")
    given = {"ftol": ftol, "xtol": xtol, "gtol": gtol}
    ftol, xtol, gtol = (arguments.read_tolerance(*item) for item in given.items())
    options = arguments.read_options(options, jac, diff_step, workers)
    options = arguments.limits_of(max_nfev, n, jac) | options
    if gtol > arguments.USUAL_TOLERANCE:
        options.setdefault("gtol", gtol)
    watcher = progress.Progress(callback, verbose, arguments.calls_per_point(n, jac), ftol, xtol)
    residuals = WithArguments("fun", fun, args, kwargs)
    jacobian = WithArguments("jac", jac, args, kwargs) if callable(jac) else None
    objective = SumOfSquares(residuals, jacobian, loss, f_scale, jac_sparsity)

    runs = Runs(objective, box, arguments.read_method(method, box), options, watcher.if_needed())
    result = runs.first(start)
    if result.status == NONFINITE_STATUS:
        raise ValueError("Residuals are not finite in the initial point, or their Jacobian is not.")
    # Beside a search, the last digits cost little.
    is_worth_it = min(ftol, xtol, gtol) < arguments.USUAL_TOLERANCE or not runs.is_local()
    if is_worth_it and optimality(result, box) > min(ftol, xtol, gtol):
        result = runs.refine(result)
    return as_scipy_result(runs.conclude(result), runs, watcher, gtol)


class WithArguments:
    """`fun` or `jac`. Unlike a closure, it can go to any kind of worker."""

    def __init__(self, name: str, function: Any, args: Any, kwargs: Any) -> None:
        if not callable(function):
            raise TypeError(f"`{name}` must be callable; got {function!r:.80}.")
        self.name, self.function = name, function
        self.args, self.kwargs = tuple(args), dict(kwargs or {})

    def __call__(self, x: Array) -> Any:
        returned = self.function(x, *self.args, **self.kwargs)
        most_axes, kind = (1, "vector") if self.name == "fun" else (2, "matrix")
        if getattr(returned, "ndim", 0) > most_axes:
            raise ValueError(f"`{self.name}` must return a {kind}; got shape {returned.shape}.")
        return returned


def as_scipy_result(
    result: OptimizeResult, runs: Runs, watcher: progress.Progress, gtol: float
) -> OptimizeResult:
    slope, message = optimality(result, runs.box), result.message
    if result.success:  # at a checked minimum, no step gains as much as the usual `ftol`
        status = progress.BY_GTOL if slope <= gtol or not result.confirmed else progress.BY_FTOL
    elif result.status == CALLBACK_STATUS:
        status, message = watcher.status, progress.MESSAGES.get(watcher.status, message)
    else:
        status = progress.AT_LIMIT if result.status == LIMIT_STATUS else progress.FAILED
    has_other_limit = any(runs.option(name) is not None for name in ("maxiter", "maxtime"))
    if status == progress.AT_LIMIT and not has_other_limit:
        message = "The maximum number of function evaluations is exceeded. Raise `max_nfev`."
    nfev = progress.count_points(result, watcher.calls_per_point)
    watcher.report(message, nfev, result.fun)
    return new_result(
        message=message,
        success=status > 0,
        status=status,
        fun=result.residuals,
        x=result.x,
        cost=result.fun,
        jac=weighted_jacobian(result, runs.objective),
        grad=result.jac,
        optimality=slope,
        active_mask=result.active_mask,
        nfev=nfev,
        njev=result.njev,
    )


def optimality(result: OptimizeResult, box: BoxBounds | None) -> float:
    """As in "trf", each slope is multiplied by the distance to any bound that lies downhill."""
    x, gradient = result.x, result.jac
    if box is not None:
        room = np.where(gradient < 0, box.upper - x, x - box.lower)
        gradient = np.where(room > 0, gradient, 0) * np.where(room < np.inf, room, 1)
    return float(abs(gradient).max())
