"""Independent runs from many starts."""

import inspect
import math
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from scipy_nmls._checkpoint.identity import describe_problem, open_checkpoint
from scipy_nmls._checkpoint.model import check_returned
from scipy_nmls._core.arrays import Array, ArrayLike, as_reals
from scipy_nmls._core.extension import find_free
from scipy_nmls._core.interface import BoxBounds, Settings
from scipy_nmls._inputs.bounds import as_box, read_bounds
from scipy_nmls._inputs.constraints import as_constraints
from scipy_nmls._inputs.functions import bind
from scipy_nmls._inputs.memory import require_memory
from scipy_nmls._inputs.objective import as_objective, runs_suit_threads
from scipy_nmls._inputs.options import (
    OPTIONS,
    check_path,
    check_rng,
    check_workers,
    draw_entropy,
    explains_keywords,
)
from scipy_nmls._inputs.periodic import check_periodic
from scipy_nmls._many.chunks import Chunk
from scipy_nmls._many.collector import Collector
from scipy_nmls._many.schedule import run_all
from scipy_nmls._many.starts_job import StartsJob
from scipy_nmls._method import Method, ModMetropolis, check_method
from scipy_nmls._workers import ctrl_c

# What a run's result takes beside its arrays' elements, and how often drawing copies the starts.
RESULT_DOUBLES = 120
DRAWING_COPIES = 4


@explains_keywords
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
    checkpoint: str | os.PathLike[str] | None = None,
    maxtime: float | None = None,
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
        A count, or -1 for all cores, uses threads for a compiled objective, and for a Python
        one processes, which need joblib. The result does not depend on it.
    rng : int or `numpy.random.Generator`, optional
        Draws the starts, and a seed for each run in global mode.
    progress : bool, default False
        Show a tqdm bar with the best value so far.
    constraints : optional
        As for `scipy.optimize.minimize`. The starts need not meet them.
    checkpoint : str or path, optional
        A file that records every evaluation of every run. After a kill, the same call reads
        them back and ends with the same result, on any `workers`.
    maxtime : float, optional
        Seconds for the whole call. Runs that are under way then end as at a limit of their
        own, and later starts are left out. `message` says how many had a run.

    Returns
    -------
    OptimizeResult
        The lowest run's result, with `nit`, `nfev`, `njev` and `nfail` summed over all runs.
        With constraints, it is the lowest of the runs that met them.
        ``results[i]`` is the run from start i, up to the last that began. `xl` and `funl` are
        the distinct minima of the successful runs, lowest first. `interrupted` tells of a
        Ctrl-C, after which `status` is 99 and `results` holds only the runs that had finished.
        `x` may then be the best point of a run that had not.

    Notes
    -----
    A run that raises, or whose worker dies, is recorded with status 4, counts of 0 and the
    exception as `error`. If the run raised, ``error.result`` has its best point. There is one
    warning for all such runs. If every run fails, this function raises the first error.

    Examples
    --------
    >>> import scipy_nmls
    >>> shubert = scipy_nmls.problems.get("shubert")
    >>> result = scipy_nmls.multistart(shubert, 100, bounds=shubert.bounds, rng=0)
    >>> round(result.fun, 4), len(result.results)
    (-186.7309, 100)
    """
    deadline = math.inf
    if maxtime is not None:
        deadline = time.time() + OPTIONS["maxtime"].check("maxtime", maxtime)
    check_method(method)
    if isinstance(starts, Integral):
        if starts < 1 or bounds is None:
            raise ValueError("A count of `starts` must be positive, and needs `bounds`.")
        bounds = Bounds(*read_bounds(bounds))  # an iterator can be read only once
        m, n = int(starts), len(bounds.lb)
    else:
        starts = _check_starts(starts)
        m, n = starts.shape
    box = None if bounds is None else as_box(bounds, n)
    if isinstance(starts, Integral) and (box is None or not np.isfinite(box).all()):
        raise ValueError("A count of `starts` needs finite `bounds`.")
    rows = as_constraints(constraints, n)
    objective = as_objective(fun, jac, args, n)
    has_residuals = objective.squares is not None
    settings = method._settings(
        dict(options or {}), n, find_free(box), bool(rows), m, has_residuals
    )
    check_periodic(settings, box, rows)
    _require_memory(m, n, settings, maxtime is not None)
    workers = check_workers("workers", workers)
    rng = settings.rng if rng is None else check_rng("rng", rng)
    path = settings.checkpoint if checkpoint is None else check_path("checkpoint", checkpoint)

    with ExitStack() as stack:
        file = None
        if path is None:
            entropy = draw_entropy(rng)
        else:
            functions = bind(objective, rows, settings.vectorized)
            problem = describe_problem({"starts": starts}, n, functions, box, rows, settings)
            is_random = settings.mode == "global" or isinstance(starts, Integral)
            file, entropy = stack.enter_context(
                open_checkpoint(path, problem, functions, box, rng, is_random)
            )
        points = starts if isinstance(starts, np.ndarray) else _draw(m, box, entropy)
        address = None if file is None else (file.path, file.header_line)
        job = StartsJob(fun, jac, args, box, rows, settings, entropy, deadline, address)
        periods = {i: box.upper[i] - box.lower[i] for i in settings.periodic if box is not None}
        collector = stack.enter_context(closing(Collector(points, periods, progress, file)))
        whole = Chunk(0, points, {} if file is None else file.histories)
        is_compiled = runs_suit_threads(objective, rows, workers)

        def work() -> None:
            run_all(job, whole, workers, is_compiled, collector, progress)
            if file is not None and (x := collector.best_point()) is not None:
                with ctrl_c.admitted():
                    check_returned(file, functions, box, x)

        return collector.collect(work)


def _require_memory(m: int, n: int, settings: Settings, may_stop_early: bool) -> None:
    """For the starts, and at the least for the runs in `results`."""
    result = RESULT_DOUBLES + 2 * n + (n * n if settings.keeps_matrix else 0)
    doubles = m * (DRAWING_COPIES * n if may_stop_early else n + result)
    require_memory(
        doubles, f"The results of {m:,} starts", "Lower `starts`, or make several calls."
    )


def _check_starts(starts: Any) -> Array:
    points = as_reals(starts, "starts")
    if points.ndim != 2 or points.size == 0:
        raise ValueError(f"starts must be a count or have shape (m, n); got shape {points.shape}.")
    if not np.isfinite(points).all():
        raise ValueError("starts must be finite.")
    return points


def _draw(count: int, box: BoxBounds | None, entropy: int) -> Array:
    from scipy.stats.qmc import LatinHypercube  # slow to import

    assert box is not None
    lower, upper = box
    keyword = "rng" if "rng" in inspect.signature(LatinHypercube).parameters else "seed"
    seed: dict[str, Any] = {keyword: np.random.default_rng(entropy)}
    shares = LatinHypercube(len(lower), **seed).random(count)
    points: Array = lower * (1 - shares) + upper * shares
    return points
