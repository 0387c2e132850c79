"""One run: from checked arguments to the core's solver, and from its outcome to the result."""

from collections.abc import Callable

from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import Outcome, Solver, enclose
from scipy_nmls._core.interface import BoxBounds, Constraint, Objective, Settings
from scipy_nmls._inputs.memory import too_many_variables
from scipy_nmls._inputs.options import draw_entropy
from scipy_nmls._inputs.rows import lay_out
from scipy_nmls._result import carrying, display, make_result
from scipy_nmls._run.observer import Callback, Observer
from scipy_nmls._warn import warn


def assemble(
    x0: Array,
    objective: Objective,
    box: BoxBounds | None,
    constraints: list[Constraint],
    settings: Settings,
    callback: Callback | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Solver:
    """`x0` is the run's own, and `settings` may be shared with other runs."""
    if settings.diff == "cs":
        check_complex_steps(objective)
    if settings.mode == "global" and settings.seed is None:
        settings = settings.replace(seed=draw_entropy(settings.rng))
    if settings.periodic:  # or x0 would be clipped
        enclose(x0, box, None, settings.periodic)
    observer = None
    if callback is not None or settings.return_all or settings.disp:
        observer = Observer(callback, x0, settings)
    layout = lay_out(constraints, x0, box) if constraints else None
    try:
        return Solver(x0, objective, box, layout, settings, observer, cancelled)
    except MemoryError as error:
        raise too_many_variables(error, len(x0)) from None


def check_complex_steps(objective: Objective) -> None:
    native = objective.native
    if native is not None and objective.jac is None and not native.takes_gradient:
        raise ValueError('diff="cs" needs a Python objective; a compiled one takes real x.')


def conclude(outcome: Outcome, settings: Settings) -> OptimizeResult:
    """What the run raised is raised here, with the result so far."""
    if settings.return_all:
        outcome.fields["allvecs"] = outcome.observer.allvecs
    result = make_result(outcome)
    if outcome.error is None and outcome.last_error is None and not settings.disp:
        return result
    with carrying(result):
        if outcome.error is not None:
            raise outcome.error
        if outcome.last_error is not None and not settings.tolerates_errors:
            warn(
                "After the first descent, in the search for lower minima, nearly every call raised "
                f"an error. The last was {outcome.last_error}"
            )
        if settings.disp:
            display(result)
    return result
