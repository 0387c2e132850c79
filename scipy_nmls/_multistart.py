"""Independent runs from many starts, and their summary."""

import inspect
import math
import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning
from scipy.spatial import KDTree

from scipy_nmls._arrays import Array, ArrayLike, as_reals
from scipy_nmls._batch import Job, Report
from scipy_nmls._bounds import Limits, as_limits, read_bounds
from scipy_nmls._installed import require
from scipy_nmls._method import Method, ModMetropolis
from scipy_nmls._objective import as_objective
from scipy_nmls._options import check_rng, draw_entropy
from scipy_nmls._result import COUNTS, ENDINGS, new_result
from scipy_nmls._workers import distribute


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

    Returns
    -------
    OptimizeResult
        The lowest run's result, with `nit`, `nfev`, `njev` and `nfail` summed over all runs.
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
    limits = None if bounds is None else as_limits(bounds, n)
    settings = method._settings(options, n, stacklevel=3)
    entropy = draw_entropy(settings["rng"] if rng is None else check_rng("rng", rng))
    points = starts if isinstance(starts, np.ndarray) else _draw(starts, limits, entropy)

    _, python_jac, _, native = as_objective(fun, jac, args, n)
    job = Job(fun, jac, args, limits, settings, entropy)
    collector = _Collector(len(points), progress)
    interrupted = False
    try:
        distribute(job, points, workers, native is not None and python_jac is None, collector)
    except KeyboardInterrupt:
        interrupted = True
        if not any(report.runs or report.unfinished for report in collector.reports):
            raise
    finally:
        collector.close()
    return _summarise(collector.reports, _widths(points, limits), interrupted)


def _check_starts(starts: Any) -> Array:
    points = as_reals(starts, "starts")
    if points.ndim != 2 or points.size == 0:
        raise ValueError(f"starts must be a count or have shape (m, n); got shape {points.shape}.")
    if not np.isfinite(points).all():
        raise ValueError("starts must be finite.")
    return points


def _draw(count: Any, limits: Limits | None, entropy: int) -> Array:
    from scipy.stats.qmc import LatinHypercube  # slow to import

    if limits is None or not np.isfinite(limits).all():
        raise ValueError("A count of `starts` needs finite `bounds`.")
    lower, upper = limits
    keyword = "rng" if "rng" in inspect.signature(LatinHypercube).parameters else "seed"
    seed: dict[str, Any] = {keyword: np.random.default_rng(entropy)}
    shares = LatinHypercube(len(lower), **seed).random(int(count))
    points: Array = lower * (1 - shares) + upper * shares
    return points


class _Collector:
    """Keeps the reports as they arrive, and moves the progress bar."""

    def __init__(self, total: int, progress: bool) -> None:
        self.reports: list[Report] = []
        self.best = math.inf
        self.bar = None
        if progress:
            self.bar = require("tqdm.auto", "progress", "progress=True").tqdm(total=total)

    def __call__(self, report: Report) -> None:
        self.reports.append(report)
        if self.bar is not None:
            self.best = min([self.best, *(_rank(run)[0] for run in report.runs)])
            self.bar.set_postfix(best=self.best, refresh=False)
            self.bar.update(len(report.runs))
        if report.interrupted:
            raise KeyboardInterrupt

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


def _rank(run: OptimizeResult) -> tuple[float, int]:
    return run["fun"] if math.isfinite(run["fun"]) else math.inf, run["status"]


def _summarise(reports: list[Report], widths: Array, interrupted: bool) -> OptimizeResult:
    reports = sorted(reports, key=lambda report: report.first)
    finished = [run for report in reports for run in report.runs]
    runs = finished + [report.unfinished for report in reports if report.unfinished]
    errors = [run["error"] for run in finished if "error" in run]
    if len(errors) == len(runs):
        raise errors[0]
    if errors:
        warnings.warn(
            f"{len(errors)} of {len(finished)} starts failed; the first with {errors[0]!r}. "
            "Each has its `error` in `results`.",
            OptimizeWarning,
            stacklevel=3,
        )
    result = new_result(min(runs, key=_rank), results=finished, interrupted=interrupted)
    result.update({name: sum(run[name] for run in runs) for name in COUNTS})
    result["xl"], result["funl"] = _distinct_minima(finished, widths)
    if interrupted:
        result["success"] = False
        result["status"], result["message"] = ENDINGS["interrupted"]
    return result


def _widths(points: Array, limits: Limits | None) -> Array:
    """Each variable's range: that of its bounds, or else that of the starts, with a floor."""
    widths: Array = np.maximum(np.ptp(points, axis=0), np.abs(points).max(axis=0).clip(max=1))
    if limits is not None:
        with np.errstate(over="ignore"):
            spans = limits[1] - limits[0]
        widths = np.where(np.isfinite(spans), spans, widths)
    return np.where(widths > 0, widths, 1)


def _distinct_minima(runs: list[OptimizeResult], widths: Array) -> tuple[Array, Array]:
    """Two minima are one if each variable agrees to 1e-3 of min(its range, max(1, its size))."""
    runs = [run for run in runs if run["success"]]
    f = np.array([f for run in runs for f in run.get("funl", [run["fun"]])], dtype=np.float64)
    x = np.array([x for run in runs for x in run.get("xl", [run["x"]])], dtype=np.float64)
    order = np.argsort(f, kind="stable")
    f, x = f[order], x.reshape(len(f), len(widths))[order]
    tree = KDTree(x / widths)
    distinct = np.ones(len(f), dtype=bool)
    # Lone minima are passed over in blocks, since a query of its own costs as much as a small run.
    # One block for all would take quadratic time where many runs end alike.
    for first in range(0, len(f), 64):
        block = first + np.flatnonzero(distinct[first : first + 64])
        gaps, _ = tree.query(tree.data[block], [2], p=np.inf, distance_upper_bound=2e-3)
        for i in block[np.isfinite(gaps).ravel()]:
            if distinct[i]:
                near = np.array(tree.query_ball_point(tree.data[i], 1e-3, p=np.inf))
                same = (np.abs(x[near] - x[i]) <= 1e-3 * np.maximum(1, np.abs(x[i]))).all(axis=1)
                distinct[near[same & (near > i)]] = False
    return x[distinct], f[distinct]
