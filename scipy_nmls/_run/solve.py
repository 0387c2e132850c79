"""One run: from checked arguments, through the core, to the result."""

import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import Solver, drive
from scipy_nmls._core.interface import BoxBounds, Constraint, Objective, Settings
from scipy_nmls._inputs.options import draw_entropy
from scipy_nmls._inputs.rows import lay_out
from scipy_nmls._installed import require
from scipy_nmls._result import display, make_result
from scipy_nmls._run.observer import Observer


def run(
    x0: Array,
    objective: Objective,
    box: BoxBounds | None,
    constraints: list[Constraint],
    settings: Settings,
    callback: Callable[..., Any] | None,
) -> OptimizeResult:
    solver = assemble(x0, objective, box, constraints, settings, callback)
    drive([solver])
    return conclude(solver, box, settings)


def assemble(
    x0: Array,
    objective: Objective,
    box: BoxBounds | None,
    constraints: list[Constraint],
    settings: Settings,
    callback: Callable[..., Any] | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Solver:
    """`x0` is the run's own, and `settings` may be shared with other runs."""
    if settings.workers is not None or settings.diff == "cs":
        objective = _for_differences(objective, settings)
    if settings.mode == "global":
        settings = settings.replace(seed=draw_entropy(settings.rng))
    allvecs = [x0] if settings.return_all else None
    progress = settings.disp and settings.mode == "global"
    observer = None
    if callback is not None or allvecs is not None or progress:
        observer = Observer(callback, allvecs, progress)
    layout = lay_out(constraints, x0, box) if constraints else None
    return Solver(x0, objective, box, layout, settings, observer, cancelled)


def conclude(solver: Solver, box: BoxBounds | None, settings: Settings) -> OptimizeResult:
    """The result of a solver that has been driven. What its run raised is raised here."""
    outcome = solver.report()
    if settings.return_all:
        outcome.fields["allvecs"] = solver.observer.allvecs
    result = make_result(outcome, box is not None, solver.layout)
    if outcome.interrupt is not None:
        vars(outcome.interrupt)["result"] = result
        raise outcome.interrupt
    if outcome.last_error is not None:
        message = f"After the first descent nearly every call raised; the last {outcome.last_error}"
        warnings.warn(message, OptimizeWarning, stacklevel=5)
    if settings.disp:
        display(result, stacklevel=5)
    return result


def _for_differences(objective: Objective, settings: Settings) -> Objective:
    """The objective with `workers` as its mapper, if it is a Python function without a gradient."""
    native, workers = objective.native, settings.workers
    if objective.jac is not None:
        return objective
    if native is not None:
        if settings.diff == "cs" and not native.takes_gradient:
            raise ValueError('diff="cs" needs a Python objective; a compiled one takes real x.')
        return objective
    if isinstance(workers, int):
        workers = None if workers == 1 else _process_map(workers)
    return objective._replace(mapper=workers)


def _process_map(count: int) -> Callable[..., Any]:
    joblib = require("joblib", "parallel", "A number of `workers`")
    parallel = joblib.Parallel(n_jobs=count)
    return lambda function, points: parallel(joblib.delayed(function)(x) for x in points)
