"""One model, fitted to each of many data sets."""

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import ArrayLike
from scipy_nmls._core.extension import find_free
from scipy_nmls._core.interface import BoxBounds, Constraint, Layout, Settings
from scipy_nmls._inputs.bounds import as_box
from scipy_nmls._inputs.constraints import as_constraints
from scipy_nmls._inputs.data import Problems, as_problems
from scipy_nmls._inputs.objective import runs_suit_threads
from scipy_nmls._inputs.options import check_rng, check_workers, draw_entropy, explains_keywords
from scipy_nmls._inputs.periodic import check_periodic
from scipy_nmls._inputs.rows import lay_out
from scipy_nmls._inputs.squares import SumOfSquares
from scipy_nmls._many.chunks import Chunk
from scipy_nmls._many.data_job import DataJob, Gatherer, Local, Model
from scipy_nmls._many.progress import open_bar
from scipy_nmls._many.schedule import losing_nothing, run_all
from scipy_nmls._many.table import new_table, plan_columns, stack_result
from scipy_nmls._method import Method, ModMetropolis, check_method
from scipy_nmls._result import RAISED_STATUS, carrying
from scipy_nmls._run.solve import check_complex_steps
from scipy_nmls._warn import warn

# The options that belong to a single run, with the value that leaves each unused.
FOR_ONE_RUN = {
    "workers": 1,
    "vectorized": False,
    "checkpoint": None,
    "disp": False,
    "return_all": False,
    "trace": False,
}
# Starts at which the constraints are tried, until one shows how many values they return.
MOST_TRIED_STARTS = 1000


@explains_keywords
def minimize_many(
    fun: Any,
    x0: ArrayLike,
    data: Any,
    args: Any = (),
    method: Method = ModMetropolis,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    options: Mapping[str, Any] | None = None,
    workers: Any = 1,
    rng: Any = None,
    progress: bool = False,
) -> OptimizeResult:
    """Minimise one function for each of many data sets, such as the pixels of an image stack.

    Problem i is ``fun(x, data[i], *args)``. With a function from `jit`, the loop over the
    problems runs in compiled code too.

    Parameters
    ----------
    fun : callable or compiled function
        The objective. A C function gets a pointer to its row, as doubles, for its `data`.
    x0 : array_like of shape (n,) or (m, n)
        One start for all problems, or one for each. For one variable, the latter is (m, 1).
    data : array_like with m rows, or a tuple of them
        For a tuple ``(a, b)``, problem i is ``fun(x, a[i], b[i], *args)``. Rows may be numbers
        or arrays. They are read a block at a time, so `data` may be a memory map of any size.
    args : tuple, optional
        Further arguments for `fun` and `jac`, which all problems share.
    method : callable, default `ModMetropolis`
        One of this package's methods. `Monotone` is the fastest, and suits good starts.
    jac, bounds, constraints, options : optional
        As for `scipy.optimize.minimize`, and the same for all problems. `jac` gets the data as
        `fun` does, and a constraint gets only its own `args`. Limits hold for each problem.
    workers : int, map-like callable or `concurrent.futures.Executor`, default 1
        A count, or -1 for all cores, uses threads for a compiled objective, and for a Python
        one processes, which need joblib. The result does not depend on it.
    rng : int or `numpy.random.Generator`, optional
        Draws a seed for each problem in global mode.
    progress : bool, default False
        Show a tqdm bar.

    Returns
    -------
    OptimizeResult
        Its arrays have a row for each problem, which holds what `minimize` gives for it: `x`,
        `jac`, `stderr` and `active_mask` of shape (m, n), and `fun`, `success`, `status`,
        `confirmed`, `nit`, `nfev`, `njev` and `nfail` of shape (m,).
        With constraints or a full BFGS matrix, which is the default below 200 variables, and
        for a `SumOfSquares`, there is also `hess_inv` of shape (m, n, n). Constraints add `maxcv`
        and `multipliers`.
        What is not known is NaN. `message` counts the outcomes. `interrupted` is True after a
        Ctrl-C, which leaves the unfinished problems with status 99.

    Notes
    -----
    A problem whose start or first value is not finite gets status 3, though global mode first
    tries other starts. One that raises, or whose worker dies, gets status 4, and one warning tells
    of them all. If every problem raises, this function raises the first error.

    The options `workers`, `vectorized`, `checkpoint`, `disp`, `return_all` and `trace` are for
    a single run, and are refused here.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy_nmls
    >>> t = np.linspace(0, 1, 20)
    >>> decays = np.exp(-np.outer([1, 2, 3], t))
    >>> misfit = lambda x, y: np.sum((np.exp(-x[0] * t) - y) ** 2)
    >>> scipy_nmls.minimize_many(misfit, [1.5], decays, bounds=[(0, 9)]).x.round(3).ravel()
    array([1., 2., 3.])
    """
    problems = as_problems(x0, data)
    m, n = len(problems), problems.n
    box = None if bounds is None else as_box(bounds, n)
    rows = as_constraints(constraints, n)
    settings = check_method(method)._settings(
        dict(options or {}), n, find_free(box), bool(rows), m, isinstance(fun, SumOfSquares)
    )
    check_periodic(settings, box, rows)
    settings = _for_many(settings, rng)
    workers = check_workers("workers", workers)
    layout = _lay_out(rows, problems, box) if rows else None
    columns = plan_columns(m, n, layout, settings)
    table = new_table(m, columns)
    if m == 0:
        return stack_result(table, layout, interrupted=False)

    model = Model(fun, jac, args if isinstance(args, tuple) else (args,))
    objective = model.objective(problems)
    if settings.diff == "cs":
        check_complex_steps(objective)
    is_compiled = runs_suit_threads(objective, rows, workers, len(problems.arrays) - 1)
    job = DataJob(model, box, layout, settings, columns, Local(objective, table))
    with open_bar(m) if progress else nullcontext() as bar:
        gatherer = Gatherer(table, bar)
        whole = Chunk(0, problems, {})
        work = partial(run_all, job, whole, workers, is_compiled, gatherer, progress)
        result = losing_nothing(work, partial(stack_result, table, layout))
    if gatherer.error is not None:
        _report_errors(result, *gatherer.error)
    return result


def _report_errors(result: OptimizeResult, first: int, error: Exception) -> None:
    raised = result["status"] == RAISED_STATUS
    with carrying(result):
        if raised.all():
            raise error
        warn(
            f"{raised.sum()} of {len(raised)} problems raised, and have status 4. "
            f"The first was problem {first}, with {error!r}."
        )


def _for_many(settings: Settings, rng: Any) -> Settings:
    if names := [name for name, idle in FOR_ONE_RUN.items() if getattr(settings, name) != idle]:
        raise ValueError(
            f"minimize_many cannot use the option `{names[0]}`, which is for a single run. It has "
            "its own arguments `workers` and `progress`."
        )
    rng = settings.rng if rng is None else check_rng("rng", rng)
    return settings.replace(seed=draw_entropy(rng) if settings.mode == "global" else None, rng=None)


def _lay_out(constraints: list[Constraint], problems: Problems, box: BoxBounds | None) -> Layout:
    """A start at which a constraint raises is that problem's fault alone, unless all are."""
    starts = (x0 for _, block in problems.blocks() for x0 in block.read()[0])
    tried = list(islice((x0 for x0 in starts if np.isfinite(x0).all()), MOST_TRIED_STARTS))
    for x0 in tried:
        with suppress(Exception):
            return lay_out(constraints, x0.copy(), box)
    return lay_out(constraints, tried[0] if tried else np.ones(problems.n), box)
