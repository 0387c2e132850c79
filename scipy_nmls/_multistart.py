"""Independent runs from many starts."""

import inspect
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from scipy_nmls._core.arrays import Array, ArrayLike, as_reals
from scipy_nmls._core.interface import BoxBounds
from scipy_nmls._inputs.bounds import as_box, read_bounds
from scipy_nmls._inputs.constraints import as_constraints
from scipy_nmls._inputs.objective import as_objective
from scipy_nmls._inputs.options import check_rng, draw_entropy
from scipy_nmls._many.job import Job
from scipy_nmls._many.summary import Collector, summarise
from scipy_nmls._many.workers import distribute
from scipy_nmls._method import Method, ModMetropolis


def multistart(
    fun: Any,
    starts: ArrayLike,
    args: Any = (),
    method: Method = ModMetropolis,
    jac: Any = None,
    bounds: Any = None,
    options: Mapping[str, Any] | None = None,
    workers: Any = 1,
    rng: Any = None,
    progress: bool = False,
    constraints: Any = (),
) -> OptimizeResult:
    """Minimise from many starts, and return the best run with the distinct minima.

    Parameters
    ----------
    fun : callable or compiled function
        The objective, as for `ModMetropolis`.
    starts : array_like of shape (m, n), or int
        The starts, or how many to draw as a Latin hypercube in `bounds`, which must then
        be finite.
    args : tuple, optional
        Further arguments for `fun` and `jac`.
    method : callable, default `ModMetropolis`
        One of this package's methods.
    jac, bounds, options : optional
        As for `scipy.optimize.minimize`. Limits hold for each run separately.
    workers : int, map-like callable or `concurrent.futures.Executor`, default 1
        A count, or -1 for all cores, uses threads for a compiled objective and joblib's
        processes for a Python one. The result does not depend on it.
    rng : int or `numpy.random.Generator`, optional
        Draws the starts, and a seed for each run in global mode.
    progress : bool, default False
        Show a tqdm bar with the best value so far.
    constraints : optional
        As for `scipy.optimize.minimize`. The starts need not meet them.

    Returns
    -------
    OptimizeResult
        The lowest run's result, with `nit`, `nfev`, `njev` and `nfail` summed over all runs.
        A run that ends feasible ranks before any that does not.
        `results` lists the runs in the order of their starts. `xl` and `funl` are the distinct
        minima of the successful runs, lowest first. `interrupted` tells of a Ctrl-C, after
        which `status` is 99 and `results` holds the runs that had finished.

    Notes
    -----
    A run that raises is recorded with status 4, counts of 0 and the exception as `error`,
    and there is one warning for all such runs. If every run raises, so does this function.

    Examples
    --------
    >>> import scipy_nmls
    >>> shubert = scipy_nmls.problems.get("shubert")
    >>> result = scipy_nmls.multistart(shubert, 100, bounds=shubert.bounds, rng=0)
    >>> round(result.fun, 4), len(result.results)
    (-186.7309, 100)
    """
    if not isinstance(method, Method):
        raise TypeError(f"method must be one of scipy_nmls's methods; got {method!r:.80}.")
    options = dict(options or {})
    if isinstance(starts, Integral):
        if starts < 1 or bounds is None:
            raise ValueError("A count of `starts` must be positive, and needs `bounds`.")
        bounds = Bounds(*read_bounds(bounds))  # an iterator can be read only once
        n = len(bounds.lb)
    else:
        starts = _check_starts(starts)
        n = starts.shape[1]
    box = None if bounds is None else as_box(bounds, n)
    rows = as_constraints(constraints, n, stacklevel=2)
    settings = method._settings(options, n, bool(rows), stacklevel=3)
    entropy = draw_entropy(settings.rng if rng is None else check_rng("rng", rng))
    points = starts if isinstance(starts, np.ndarray) else _draw(starts, box, entropy)

    objective = as_objective(fun, jac, args, n)
    needs_no_gil = objective.native is not None and objective.jac is None
    needs_no_gil &= all(constraint.matrix is not None for constraint in rows)
    job = Job(fun, jac, args, box, rows, settings, entropy)
    collector = Collector(len(points), progress)
    interrupted = False
    try:
        distribute(job, points, workers, needs_no_gil, collector)
    except KeyboardInterrupt:
        interrupted = True
        if not any(report.runs or report.unfinished for report in collector.reports):
            raise
    finally:
        collector.close()
    return summarise(collector.reports, points, interrupted)


def _check_starts(starts: Any) -> Array:
    points = as_reals(starts, "starts")
    if points.ndim != 2 or points.size == 0:
        raise ValueError(f"starts must be a count or have shape (m, n); got shape {points.shape}.")
    if not np.isfinite(points).all():
        raise ValueError("starts must be finite.")
    return points


def _draw(count: Any, box: BoxBounds | None, entropy: int) -> Array:
    from scipy.stats.qmc import LatinHypercube  # slow to import

    if box is None or not np.isfinite(box).all():
        raise ValueError("A count of `starts` needs finite `bounds`.")
    lower, upper = box
    keyword = "rng" if "rng" in inspect.signature(LatinHypercube).parameters else "seed"
    seed: dict[str, Any] = {keyword: np.random.default_rng(entropy)}
    shares = LatinHypercube(len(lower), **seed).random(int(count))
    points: Array = lower * (1 - shares) + upper * shares
    return points
