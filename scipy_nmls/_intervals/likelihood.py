"""The user's problem, and the runs of the core on it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import BoxBounds
from scipy_nmls._inputs.bounds import as_box
from scipy_nmls._inputs.constraints import as_constraints, listed
from scipy_nmls._inputs.options import OPTIONS, check_options
from scipy_nmls._inputs.periodic import check_periodic
from scipy_nmls._inputs.settings import make_settings
from scipy_nmls._inputs.squares import SumOfSquares
from scipy_nmls._method import Method, Monotone
from scipy_nmls._result import LIMIT_STATUS, carried_by
from scipy_nmls._run.limits import LIMITS, Limits, Spent

TAKEN = [*LIMITS, "disp", "workers", "vectorized", "periodic", "catol", "x_scale"]
TAKEN += ["diff", "eps", "finite_diff_rel_step", "direction", "maxcor"]
# The limit on the iterations of one run, which starts close to its minimum if it has one.
MOST_ITERATIONS, PER_VARIABLE = 1000, 20
# A run need not pursue gains below these shares of the threshold, with a check and without. A check
# lets 100 times as much pass where no descent can make it good.
SLIGHT_SHARE, ROUGH_SHARE = 1e-5, 1e-3
# A run that an edge has stopped is within this share of its distance from that edge.
BEYOND_SHARE = 1e-3


class Likelihood:
    """A periodic variable is not wrapped here, so that a profile may cross its seam."""

    def __init__(
        self, fun: Any, n: int, args: Any, jac: Any, bounds: Any, constraints: Any, options: Any
    ) -> None:
        self.fun, self.args, self.jac = fun, args, jac
        self.constraints = listed(constraints)
        box = None if bounds is None else as_box(bounds, n)
        self.options = _read_options(options)
        self.limits = Limits({name: self.options.pop(name, None) for name in LIMITS})
        self.disp = self.options.pop("disp", False)
        settings = make_settings("Monotone", self.options, n, None, False, 1, self.has_residuals())
        check_periodic(settings, box, as_constraints(self.constraints, n))
        self.catol = settings.catol
        self.suits_hess_inv0 = settings.direction == "bfgs"
        self.periodic = list(settings.periodic)
        self.given_box = box or BoxBounds(np.full(n, -np.inf), np.full(n, np.inf))
        self.periods = self.given_box.upper[self.periodic] - self.given_box.lower[self.periodic]
        self.box = BoxBounds(*(side.copy() for side in self.given_box))
        self.box.lower[self.periodic], self.box.upper[self.periodic] = -np.inf, np.inf
        self.domain = BoxBounds(*np.array(self.given_box))  # and the edges that runs have met
        self.method = self.rough_method = Monotone

    def has_residuals(self) -> bool:
        return isinstance(self.fun, SumOfSquares)

    def relax(self, threshold: float) -> None:
        """From now on, runs pass over gains far below this, and over errors of the domain."""
        checked = {"fatol": SLIGHT_SHARE * threshold, "tolerates_errors": True}
        rough = checked | {"fatol": ROUGH_SHARE * threshold, "skips_check": True}
        self.method, self.rough_method = Method("Monotone", checked), Method("Monotone", rough)

    def clip(self, x: Array) -> Array:
        return np.clip(x, *self.box)

    def wrap(self, x: Array) -> Array:
        """As the user's functions get it."""
        x, lower = np.clip(x, *self.box), self.given_box.lower[self.periodic]
        x[self.periodic] = lower + (x[self.periodic] - lower) % self.periods
        return x

    def value(self, x: Array) -> float:
        """By a run with nothing to move, which takes any kind of objective."""
        return float(self._run(self.method, x, slice(None), [], {}).fun)

    def learn_edges(self, x: Array, inner: Array) -> bool:
        """Runs can slide along a bound, but not along the edge of the domain that x is at.

        So each variable that meets the same edge from the `inner` point gets a bound there, once
        on each side. Return whether any is new.
        """
        known = np.array(self.domain)
        for j in set(np.flatnonzero(x != inner)) - set(self.periodic):
            side = int(x[j] > inner[j])
            if self.domain[side][j] != self.given_box[side][j]:
                continue
            at_edge, beyond = inner.copy(), inner.copy()
            at_edge[j], beyond[j] = x[j], x[j] + BEYOND_SHARE * (x[j] - inner[j])
            if not self.value(beyond) < math.inf and self.value(at_edge) < math.inf:
                self.domain[side][j] = x[j]
        return not np.array_equal(known, self.domain)

    def minimise(
        self, x: Array, hess_inv: Any, fixed: Sequence[int] = (), is_rough: bool = False
    ) -> OptimizeResult:
        """Under constraints no run is rough, since it might not end at a feasible point."""
        if self.constraints:
            return self._run(self.method, x, [*fixed], self.constraints, {})
        options = {"hess_inv0": hess_inv if self.suits_hess_inv0 else None}
        return self._run(self.rough_method if is_rough else self.method, x, [*fixed], [], options)

    def minimise_under(self, constraint: Any, x: Array) -> OptimizeResult:
        return self._run(self.method, x, [], [*self.constraints, constraint], {})

    def _run(
        self, method: Method, x: Array, fixed: Any, constraints: list[Any], options: dict[str, Any]
    ) -> OptimizeResult:
        if self.limits.share_left() <= 0:
            raise Spent
        start, (lower, upper) = self.wrap(x), np.array(self.domain)
        lower[fixed] = upper[fixed] = start[fixed]
        options |= self.options | self.limits.for_run(
            maxiter=MOST_ITERATIONS + PER_VARIABLE * len(x)
        )
        options["periodic"] = [i for i in self.periodic if lower[i] < upper[i]]
        if constraints:
            options["direction"] = options["maxcor"] = None
        options |= {"bounds": np.column_stack([lower, upper]), "constraints": constraints}
        try:
            result = method(self.fun, start, self.args, self.jac, **options)
        except BaseException as error:
            if (partial := carried_by(error)) is not None:
                self.limits.count(partial)
            raise
        self.limits.count(result)
        if result.status == LIMIT_STATUS and self.limits.share_left() <= 0:
            raise Spent
        return result

    def unwrap(self, x: Array, near: Array) -> Array:
        x, turns = x.copy(), np.round((near - x)[self.periodic] / self.periods)
        x[self.periodic] += turns * self.periods
        return x

    def period(self, i: int) -> float:
        return self.periods[self.periodic.index(i)] if i in self.periodic else math.inf


def _read_options(options: Any) -> dict[str, Any]:
    if not (options is None or isinstance(options, Mapping)):
        raise TypeError(f"`options` must be a dict; got {options!r:.80}.")
    if refused := [name for name in options or () if name in OPTIONS and name not in TAKEN]:
        raise ValueError(
            f"intervals does not take the option `{refused[0]}`. It takes {', '.join(TAKEN)}."
        )
    return check_options("Monotone", options or {})
