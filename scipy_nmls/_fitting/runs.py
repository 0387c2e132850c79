"""The runs of the core that make up one fit, and the limits that they share."""

import math
from typing import Any

from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import BoxBounds
from scipy_nmls._fitting.arguments import as_pairs
from scipy_nmls._inputs.options import check_options
from scipy_nmls._inputs.squares import SumOfSquares
from scipy_nmls._method import Method, Monotone
from scipy_nmls._result import CALLBACK_STATUS
from scipy_nmls._run.limits import LIMITS, Limits

# The options that describe the objective, and so hold for every run.
OF_OBJECTIVE = ("diff", "eps", "finite_diff_rel_step", "x_scale", "periodic", "workers", "ftarget")
# Near a minimum, each step of Gauss-Newton gains a digit or more.
REFINING_STEPS = 10


class Runs:
    """The user's method and options make one run. Any others are plain descents."""

    def __init__(
        self,
        objective: SumOfSquares,
        box: BoxBounds | None,
        method: Method,
        options: dict[str, Any],
        callback: Any = None,
    ) -> None:
        self.objective, self.box, self.method = objective, box, method
        self.options = check_options(method._rule, options)
        self.bounds, self.callback = as_pairs(box), callback
        self.limits = Limits(method._presets | self.options)
        self.is_stopped = False  # by the callback

    def option(self, name: str) -> Any:
        return self.options.get(name, self.method._presets.get(name))

    def is_local(self) -> bool:
        """Whether the user has asked for one run and no more."""
        return self.method._rule == "Monotone" or self.option("mode") == "paper"

    def has_own_options(self) -> bool:
        """Whether any would be lost on the descents."""
        return not {*self.options, *self.method._presets} <= {*OF_OBJECTIVE, *LIMITS}

    def first(self, start: Array) -> OptimizeResult:
        return self._run(self.method, start, self.options)

    def descend(
        self, start: Array, most_calls: float = math.inf, most_steps: float = math.inf
    ) -> OptimizeResult:
        """Only while `share_left()` is above 0."""
        options = {name: self.option(name) for name in OF_OBJECTIVE}
        options |= self.limits.for_run(maxfev=most_calls, maxiter=most_steps)
        given = {name: value for name, value in options.items() if value is not None}
        return self._run(Monotone, start, given)

    def refine(self, result: OptimizeResult) -> OptimizeResult:
        """A run that starts at a minimum goes on until rounding or noise stops it."""
        if not (result.confirmed and self.share_left() > 0):
            return result
        refined = self.descend(result.x, most_steps=REFINING_STEPS)
        return refined if refined.confirmed else result

    def share_left(self) -> float:
        return 0 if self.is_stopped else self.limits.share_left()

    def conclude(self, result: OptimizeResult) -> OptimizeResult:
        """Give it the counts of the whole fit."""
        result.update(self.limits.counts)
        return result

    def _run(self, method: Method, start: Array, options: dict[str, Any]) -> OptimizeResult:
        result = method(
            self.objective, start, bounds=self.bounds, callback=self.callback, **options
        )
        self.limits.count(result)
        self.is_stopped |= result["status"] == CALLBACK_STATUS
        return result
