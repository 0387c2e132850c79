"""One run: from checked arguments, through the core, to the result."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from scipy_nmls._arrays import Array
from scipy_nmls._bounds import Limits
from scipy_nmls._core.solver import Solver, drive
from scipy_nmls._installed import require
from scipy_nmls._objective import Objective
from scipy_nmls._observer import Observer
from scipy_nmls._result import display, make_result


def run(
    x0: Array,
    objective: Objective,
    limits: Limits | None,
    settings: dict[str, Any],
    callback: Callable[..., Any] | None,
) -> OptimizeResult:
    solver = assemble(x0, objective, limits, settings, callback)
    drive([solver])
    return conclude(solver, limits, settings)


def assemble(
    x0: Array,
    objective: Objective,
    limits: Limits | None,
    settings: dict[str, Any],
    callback: Callable[..., Any] | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Solver:
    """`x0` is the run's own, and `settings` may be shared with other runs."""
    if settings["workers"] is not None or settings["diff"] == "cs":
        settings = _for_differences(settings, objective)
    allvecs = [x0] if settings["return_all"] else None
    progress = settings["disp"] and settings["mode"] == "global"
    observer = None
    if callback is not None or allvecs is not None or progress:
        observer = Observer(callback, allvecs, progress)
    return Solver(x0, objective, limits, settings, observer, cancelled)


def conclude(solver: Solver, limits: Limits | None, settings: dict[str, Any]) -> OptimizeResult:
    """The result of a solver that has been driven. What its run raised is raised here."""
    fields, ending = solver.report()
    if solver.observer is not None and settings["return_all"]:
        fields["allvecs"] = solver.observer.allvecs
    bounded = limits is not None
    if isinstance(ending, KeyboardInterrupt):
        vars(ending)["result"] = make_result(fields, "interrupted", settings["direction"], bounded)
        raise ending
    result = make_result(fields, ending, settings["direction"], bounded)
    if settings["disp"]:
        display(result, stacklevel=5)
    return result


def _for_differences(settings: dict[str, Any], objective: Objective) -> dict[str, Any]:
    """The settings with `workers` as a map or None."""
    _, jac, _, native = objective
    workers = settings["workers"]
    if native is not None:
        if settings["diff"] == "cs" and jac is None and not native.takes_gradient:
            raise ValueError('diff="cs" needs a Python objective; a compiled one takes real x.')
        workers = None
    elif jac is not None or workers == 1:
        workers = None
    elif isinstance(workers, int):
        workers = _process_map(workers)
    return {**settings, "workers": workers}


def _process_map(count: int) -> Callable[..., Any]:
    joblib = require("joblib", "parallel", "A number of `workers`")
    parallel = joblib.Parallel(n_jobs=count)
    return lambda function, points: parallel(joblib.delayed(function)(x) for x in points)
