"""What `least_squares` does at each iterate: print, call back, and test the user's tolerances."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._fitting.arguments import USUAL_TOLERANCE
from scipy_nmls._result import new_result
from scipy_nmls._run.observer import check_callback, takes_result

# SciPy's codes.
STOPPED, FAILED, AT_LIMIT, BY_GTOL, BY_FTOL, BY_XTOL, BY_BOTH = -2, -1, 0, 1, 2, 3, 4
MESSAGES = {
    BY_FTOL: "A step met `ftol`.",
    BY_XTOL: "A step met `xtol`.",
    BY_BOTH: "A step met both `ftol` and `xtol`.",
}


def count_points(result: OptimizeResult, calls_per_point: int) -> int:
    """SciPy's `nfev`, which leaves out the calls for differences."""
    return int(max(-(-result.nfev // calls_per_point), result.nit + 1))


class Progress:
    """A callback for the methods. A tolerance counts only if it is looser than the usual one."""

    def __init__(
        self,
        callback: Any,
        verbose: Any,
        calls_per_point: int,
        ftol: float = USUAL_TOLERANCE,
        xtol: float = USUAL_TOLERANCE,
    ) -> None:
        if verbose not in (0, 1, 2):
            raise ValueError(f"`verbose` must be 0, 1 or 2; got {verbose!r:.80}.")
        self.callback, self.verbose = check_callback(callback), verbose
        self.takes_result = callback is not None and takes_result(callback)
        self.calls_per_point = calls_per_point
        self.ftol, self.xtol = (tol if tol > USUAL_TOLERANCE else 0 for tol in (ftol, xtol))
        self.previous: tuple[Array, float] | None = None
        self.status = STOPPED  # if the run is ended from here

    def if_needed(self) -> "Progress | None":
        """A run without a callback is faster."""
        return self if self.callback or self.verbose == 2 or self.ftol or self.xtol else None

    def __call__(self, intermediate_result: OptimizeResult) -> None:
        x, cost = intermediate_result.x, intermediate_result.fun
        nit, nfev = intermediate_result.nit, count_points(intermediate_result, self.calls_per_point)
        if self.verbose == 2:
            print(f"Iteration {nit} ({nfev} evaluations): cost = {cost:.6e}", flush=True)
        if self.takes_result:
            fields = {"x": x.copy(), "fun": intermediate_result.residuals, "cost": cost}
            self.callback(intermediate_result=new_result(fields, nit=nit, nfev=nfev))
        elif self.callback is not None:
            self.callback(x.copy())
        previous, self.previous = self.previous, (x, cost)
        if previous is not None and cost == intermediate_result.best_fun:
            self._test_step(x, cost, *previous)

    def _test_step(self, x: Array, cost: float, old_x: Array, old_cost: float) -> None:
        is_level = 0 <= old_cost - cost < self.ftol * old_cost
        is_short = np.linalg.norm(x - old_x) < self.xtol * (self.xtol + np.linalg.norm(old_x))
        if is_level or is_short:
            self.status = BY_BOTH if is_level and is_short else BY_FTOL if is_level else BY_XTOL
            raise StopIteration

    def report(self, message: str, nfev: int, cost: float) -> None:
        if self.verbose:
            print(f"{message}\nFunction evaluations {nfev}, final cost {cost:.4e}.")
