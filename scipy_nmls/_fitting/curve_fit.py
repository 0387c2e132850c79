"""SciPy's `curve_fit`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array, ArrayLike, in_memory
from scipy_nmls._core.interface import BoxBounds
from scipy_nmls._fitting import arguments
from scipy_nmls._fitting.covariance import covariance_of
from scipy_nmls._fitting.curve import Curve, positional_names
from scipy_nmls._fitting.data import read_data, read_x
from scipy_nmls._fitting.keywords import read_keywords
from scipy_nmls._fitting.misfit import Misfit
from scipy_nmls._fitting.progress import BY_GTOL, count_points
from scipy_nmls._fitting.runs import Runs
from scipy_nmls._fitting.search import Search
from scipy_nmls._inputs.start import as_start
from scipy_nmls._result import attach, carrying, count_residuals
from scipy_nmls._warn import warn


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = arguments.NO_BOUNDS,
    method: Any = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    options: Mapping[str, Any] | None = None,
    **kwargs: Any,
) -> Any:
    """Fit ``f(x, *parameters)`` to data, with the arguments and results of SciPy's `curve_fit`.

    It needs no first guess, and checks the fit and its covariance. Only what differs from
    `scipy.optimize.curve_fit` is listed here. The manual's page "Fitting" has the details.

    Parameters
    ----------
    ydata : array_like
        It may be complex, masked, or have several dimensions.
    p0 : array_like, optional
        Without it, or if the fit from it is plainly poor, a search draws parameters from the scales
        of the data. That ends when the residuals look like noise, or within 2000 (n + 1) calls.
    sigma : float or array_like, optional
        Positive deviations, or a positive definite covariance matrix.
    bounds : (lower, upper) or `scipy.optimize.Bounds`, optional
        Equal bounds hold a parameter, which then uses no degree of freedom.
    method : str or one of this package's methods, optional
        SciPy's names all mean `ModMetropolis`. With `Monotone` and a `p0`, the fit goes to the
        nearest minimum and makes no search.
    options : dict, optional
        Any of the method's options, such as ``{"maxtime": 10}``.
    **kwargs
        Those of `least_squares` and of `scipy.optimize.leastsq`. `maxfev` and `max_nfev` limit the
        fit and the search together. No tolerance ends a fit before it has been checked.

    Returns
    -------
    popt : ndarray
    pcov : ndarray
        A parameter's row and column are inf if the data do not determine it, NaN if it is on a
        bound, and 0 if it is held. The other entries are valid.
    infodict, mesg, ier
        With `full_output`. The dict also has the `SumOfSquares` as ``"objective"``, and what
        `minimize` would return for it as ``"result"``.

    Warns
    -----
    OptimizeWarning
        Once, with the names of any parameters that are not determined or are on a bound.

    Raises
    ------
    RuntimeError
        If no minimum was found. The message says why, and ``error.result`` has the best point.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_nmls import curve_fit
    >>> def line(nm, height, centre, width):
    ...     return height * np.exp(-(((nm - centre) / width) ** 2) / 2)
    >>> nm = np.linspace(640, 670, 100)
    >>> counts = line(nm, 900, 656.3, 0.8) + np.random.default_rng(0).normal(0, 10, 100)
    >>> popt, pcov = curve_fit(line, nm, counts)
    >>> popt[1:].round(1)
    array([656.3,   0.8])
    """
    if not callable(f):
        raise TypeError(f"The model `f` must be callable; got {f!r:.80}.")
    guess = None if p0 is None else as_start(np.ravel(p0), "p0")
    if guess is None:
        n = len(positional_names(f)[0]) or arguments.count_bounds(bounds)
    else:
        n = len(guess)
    if n == 0:
        raise ValueError(
            "Unable to determine number of fit parameters. Name them in the model's signature, "
            "after x, or give a `p0`, or `bounds` for each."
        )
    box = arguments.read_box(bounds, n)
    start = default_start(n, box) if guess is None else guess
    arguments.check_inside(start, box, "p0")
    chosen = arguments.read_method(method, box)
    like_leastsq = box is None and method not in ("trf", "dogbox")
    keywords = read_keywords(kwargs, options, n, jac, like_leastsq)

    x, ydata, sigma = read_x(xdata), in_memory(ydata), in_memory(sigma)
    if np.size(ydata) == 1:  # SciPy lets it stand for as many points as the model returns
        ydata = np.ravel(ydata)[0] + np.zeros(np.shape(f(x, *start)))
    data = read_data(xdata, x, ydata, sigma, check_finite, nan_policy)
    points = data.count_weighted()
    if like_leastsq and 1 < points < n:
        raise TypeError(
            f"The number of func parameters={n} must not exceed the number of data points={points}"
        )
    curve = Curve(f, data, jac if callable(jac) else None, keywords.is_transposed)
    objective = curve.objective(*keywords.squares)
    runs = Runs(objective, box, chosen, keywords.options, keywords.callback)
    result = fit(curve, runs, start, guess, absolute_sigma)
    result = runs.conclude(runs.refine(result) if keywords.refines else result)
    nfev = (
        result["nfev"] if like_leastsq else count_points(result, arguments.calls_per_point(n, jac))
    )
    if keywords.progress is not None:
        keywords.progress.report(result.message, nfev, result.fun)
    if not result["success"]:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        attach(result, error)
        raise error

    if data.y.dtype.kind == "c":  # the imaginary parts may be 0 whatever the parameters
        points = count_residuals(result)
    held = None if box is None else box.lower == box.upper
    pcov, warning = covariance_of(result, objective, f, held, None if absolute_sigma else points)
    if warning:
        with carrying(result):
            warn(warning)
    if not full_output:
        return result["x"], pcov
    infodict = {"nfev": nfev, "fvec": result.residuals, "objective": objective, "result": result}
    if like_leastsq and isinstance(result.jacobian, np.ndarray):
        infodict |= minpack_factors(result)
    return result.x.copy(), pcov, infodict, result.message, BY_GTOL


def fit(
    curve: Curve, runs: Runs, start: Array, guess: Array | None, absolute_sigma: bool
) -> OptimizeResult:
    """Make the user's run, and the search if that is needed."""
    first = None
    if guess is not None:
        first = runs.first(start)
        if runs.is_local():
            return first
    misfit = Misfit(curve.data, runs.objective._squares, absolute_sigma)
    if first is not None and not misfit.is_plainly_poor(first):
        return first

    # From here on the model is called where the user did not mean it to be.
    curve = Curve(curve.model, curve.data, curve.jac, curve.is_transposed, is_tolerant=True)
    runs.objective = curve.objective(*runs.objective._squares[:3])
    with np.errstate(all="ignore"):
        if first is None and runs.has_own_options():
            first = runs.first(start)
        result = Search(curve, runs, misfit, start, guess).improve(first)
    if curve.error is not None and not math.isfinite(result.fun):
        raise curve.error
    return result


def default_start(n: int, box: BoxBounds | None) -> Array:
    """SciPy's: 1, or 1 inside the only bound, or halfway between two."""
    if box is None:
        return np.ones(n)
    has_lower, has_upper = np.isfinite(box)
    lower, upper = np.where(has_lower, box.lower, 0), np.where(has_upper, box.upper, 0)
    cases = [has_lower & has_upper, has_upper]
    return np.select(cases, [lower / 2 + upper / 2, upper - 1], lower + 1)


def minpack_factors(result: OptimizeResult) -> dict[str, Any]:
    """`leastsq`'s entries for J = QR with pivoting. `fjac` holds R transposed."""
    Q, R, pivots = qr(result.jacobian, mode="economic", pivoting=True)
    fjac = np.zeros(result.jacobian.shape[::-1])
    fjac[:, : len(R)] = R.T
    return {"fjac": fjac, "ipvt": pivots, "qtf": Q.T @ result.residuals}
