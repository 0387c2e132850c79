"""The public function."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._inputs.options import explains_keywords
from scipy_nmls._intervals import arguments
from scipy_nmls._intervals.centre import Centre
from scipy_nmls._intervals.likelihood import Likelihood
from scipy_nmls._intervals.profile import LOWER_SHARE, Kind, Lower, kind_of
from scipy_nmls._intervals.quantities import Quantities
from scipy_nmls._intervals.result import NOT_FOUND, UNFINISHED, Intervals
from scipy_nmls._intervals.survey import Survey
from scipy_nmls._result import attach, carrying, count_residuals
from scipy_nmls._run.limits import Spent
from scipy_nmls._warn import warn

# Of f: the difference that another optimiser's rounding, or float32, may make to its value.
ROUNDING_SHARE = 1e-6
# Minima that are tried in turn, each lower than the last.
MOST_CENTRES = 10


@explains_keywords
def intervals(
    fun: Any,
    result: OptimizeResult,
    args: Any = (),
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    of: Sequence[int] | Callable[[Array], Any] | None = None,
    level: float = 0.6827,
    names: Sequence[str] | None = None,
    absolute_sigma: bool = True,
    options: Mapping[str, Any] | None = None,
) -> Intervals:
    """Confidence intervals from the profile likelihood, for variables or functions of them.

    An interval holds each value at which the best fit of the other variables is nearly as good as
    the minimum. Unlike `stderr`, it may be lopsided, end on a bound, or be open. The manual's page
    "Intervals" has the details.

    Parameters
    ----------
    fun : callable, `SumOfSquares` or compiled function
        Minus a log-likelihood, or half of chi-square.
    result : OptimizeResult
        Its minimum, from any optimiser. It is checked first.
    args, jac, bounds, constraints : optional
        As they were given to `minimize`.
    of : list of int or callable, optional
        The indices of the variables that you want. The default is all. Or else ``of(x)``, a smooth
        function that gives one value or many, such as a model on a grid for a confidence band.
    level : float, default 0.6827
        The confidence level, with both sides counted. The default is one standard deviation.
    names : list of str, optional
        One for each variable, or else for each interval.
    absolute_sigma : bool, default True
        False is for a `SumOfSquares` whose noise is unknown. The F test then sets the threshold.
    options : dict, optional
        `maxfev`, `maxiter` and `maxtime` limit the whole call, and `disp` prints each end as it is
        found. `workers`, `vectorized`, `periodic`, `catol`, `x_scale`, `diff`, `eps`,
        `finite_diff_rel_step`, `direction` and `maxcor` are as for `ModMetropolis`.

    Returns
    -------
    Intervals
        It prints as a table. The arrays `value`, `lower` and `upper` have an entry for each
        interval, and `names` is a list. `status` has a row for each, which says how its two ends
        came about:

        - "level": the profile rose to the threshold.
        - "bound": the bounds or the constraints allow no further value.
        - "open": the profile levelled off below the threshold, and the end is infinite.
        - "edge": `fun` is not finite beyond the end.
        - "jump": the profile jumps over the threshold there.
        - "not found": no run there was shown to be at a minimum, and the end is NaN.
        - "unfinished": a limit or Ctrl-C came first, and the end is NaN.

        ``profiles[k]`` has a row for each point of a profile: the value, and the rise of `fun`.
        `threshold` is the rise at the `level`, and `nfev` counts the calls of `fun`. `better` is
        None, or the result at a lower minimum that was met. The intervals are then about that one.

    Warns
    -----
    OptimizeWarning
        If it met a lower minimum.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy_nmls
    >>> from scipy.optimize import minimize
    >>> def fun(x):  # for a count of 3
    ...     return x[0] - 3 * np.log(x[0])
    >>> result = minimize(fun, [1], method=scipy_nmls.Monotone)
    >>> scipy_nmls.intervals(fun, result, names=["mean"])
    Profile-likelihood intervals at 68.27%
          value  lower  upper  minus  plus
    mean    3.0    1.6    5.1   -1.4  +2.1
    """
    level = arguments.read_level(level)
    claim = arguments.read_result(result)
    x = claim.x
    likelihood = Likelihood(fun, len(x), args, jac, bounds, constraints, options)
    if not (absolute_sigma or likelihood.has_residuals()):
        raise ValueError("absolute_sigma=False needs residuals. Pass a SumOfSquares as `fun`.")
    arguments.check_inside(x, likelihood)
    quantities = arguments.read_quantities(of, likelihood, x)
    is_band = callable(of) and names is None and len(quantities(x)) > 1
    found = blank(arguments.read_names(names, quantities, x), level, is_band)
    begin_again(found, quantities(x))
    try:
        with suppress(Spent, KeyboardInterrupt), np.errstate(all="ignore"):
            find(found, likelihood, quantities, claim, absolute_sigma)
    except Exception as error:
        attach(found, error)
        raise
    finally:
        found.nfev = likelihood.limits.counts["nfev"]
    if found.better is not None:
        with carrying(found):
            warn(
                f"There is a lower point than `result`, with a value of {found.better.fun:.8g}. "
                "The intervals are about that one, and `better` has its result. Check that "
                "`bounds` and `constraints` are those of your fit."
            )
    return found


def find(
    found: Intervals,
    likelihood: Likelihood,
    quantities: Quantities,
    claim: arguments.Claim,
    absolute_sigma: bool,
) -> None:
    x, claimed, hess_inv = claim
    f = likelihood.value(x)
    if not np.isfinite(f):
        raise ValueError(f"`result` does not belong to `fun`, which is {f} at `result.x`.")
    # Until the residuals are counted, the threshold for an unknown noise is only guessed.
    likelihood.relax(threshold_of(found.level, None) if absolute_sigma else 0)
    for attempt in range(MOST_CENTRES):
        fit = likelihood.minimise(x, hess_inv)
        if kind_of(fit) is Kind.INFEASIBLE:
            raise ValueError(f"`result.x` does not meet the constraints. {fit.message}")
        found.threshold = threshold_of(found.level, None if absolute_sigma else fit)
        tolerance = LOWER_SHARE * found.threshold
        if not (claimed is None or abs(claimed - f) <= tolerance + ROUNDING_SHARE * abs(f)):
            raise ValueError(
                f"`result` does not belong to `fun`: its value is {claimed:.8g}, but `fun` gives "
                f"{f:.8g} at `result.x`. Pass the `fun`, `args` and `bounds` of that fit."
            )
        if attempt or fit.fun < f - tolerance:
            found.better = fit
        begin_again(found, quantities(fit.x))
        if kind_of(fit) is not Kind.MINIMUM and found.better is not None:
            break
        likelihood.relax(found.threshold)
        try:
            return Survey(Centre(likelihood, fit, found.threshold), quantities, found).run()
        except Lower as lower:
            x, hess_inv = lower.x, None
            begin_again(found, found.value)
    found.status[:] = NOT_FOUND


def threshold_of(level: float, fit: OptimizeResult | None) -> float:
    """By Wilks's theorem, or by the F test if the noise must come from the residuals of a fit."""
    if fit is None:
        return float(special.erfinv(level) ** 2)
    active_rows = np.count_nonzero(fit.get("multipliers", ()))
    freedom = count_residuals(fit) - np.count_nonzero(fit.stderr != 0) + active_rows
    if not (freedom > 0 and fit.fun > 0):
        raise ValueError(
            "With absolute_sigma=False the noise comes from the residuals, so there must be more "
            "of them than free variables, and not all may be 0."
        )
    return float(fit.fun * special.fdtri(1, freedom, level) / freedom)


def blank(names: list[str], level: float, is_band: bool) -> Intervals:
    empty = np.empty(0)
    arrays = dict.fromkeys(["value", "lower", "upper", "status", "_half_widths", "_scales"], empty)
    return Intervals(
        names, level, np.nan, profiles=[], nfev=0, better=None, _is_band=is_band, **arrays
    )


def begin_again(found: Intervals, values: Array) -> None:
    found.value = values
    found.lower, found.upper, found._half_widths = np.full((3, len(values)), np.nan)
    found._scales = np.full((len(values), 2), np.nan)
    found.status = np.full((len(values), 2), UNFINISHED)
    found.profiles = [np.array([[value, 0]]) for value in values]
