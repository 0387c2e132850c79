"""The search of `curve_fit`, for when there is no guess or the fit from it is poor.

Each round probes the model at random values of its nonlinear parameters, and descends from the best
probe. The rounds go on for longer the less the residuals look like noise.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import BoxBounds
from scipy_nmls._fitting.curve import Curve
from scipy_nmls._fitting.draws import Draws
from scipy_nmls._fitting.equivalents import plainest
from scipy_nmls._fitting.misfit import MOST_SHARE, Misfit
from scipy_nmls._fitting.probes import Probes
from scipy_nmls._fitting.runs import Runs
from scipy_nmls._result import LIMIT_STATUS, NONFINITE_STATUS, attach, carried_by, carrying
from scipy_nmls._run.limits import Spent
from scipy_nmls._warn import warn

# Work is counted in steps, of n + 1 calls. No round begins after this much.
BUDGET = 1500
# With a guess, a poor fit more often means that the model cannot do better.
PATIENCE_WITH_GUESS = 300
# The work since the last gain may reach PATIENCE / (the chance that the residuals are noise). Few
# points say little of that chance, so it may also reach PATIENCE_TIMES_POINTS / (their number).
PATIENCE, PATIENCE_TIMES_POINTS = 10, 2000
# For the descent of each round, for one that has found the lowest point, and for the last.
SHORT_DESCENT, LONG_DESCENT, LAST_DESCENT = 15, 100, 200
# In each round, for each nonlinear parameter.
PROBES = 8
MENDING_SHARE = 0.5  # of the rounds, which start from the lowest fit
FRESH_SHARE = 0.25  # of the probes in any other round, which draw all parameters anew
BLOCK_SIZES = (1, 1, 2, 2, 2)  # to draw from
# The work after which rates may be as high as frequencies near Nyquist's, which few models need.
COARSE_WORK = BUDGET / 3
# This share of redrawn blocks is like values that the point has: a position for a position, say. Of
# those, the second share is like any of its blocks, as a second peak is like the first.
ALIKE_SHARE, BORROWED_SHARE = 0.7, 0.7
# The share of rounds whose probes keep the linear parameters small.
RIDGE_SHARE = 0.6
POOR_FIT = (
    " The fit is poor, and the search found no better one. The model may not describe the data, "
    "or it may need a closer `p0` or `bounds`."
)
NO_END = (
    "The fit keeps improving along a valley that may have no end, as when a decay is fitted to a "
    "straight line. Give `bounds` or a closer `p0`, or try a simpler model."
)
MAY_BE_LOST = " The search may also have missed the fit, so first try `bounds` or a `p0`."
NEVER_FINITE = "The model gave NaN or inf for all parameters that were tried. Give a `p0`."

Project = Callable[[Array], tuple[float, Array]]


class Search:
    """`guess` is None if the user gave none, and `start` is then SciPy's default."""

    def __init__(
        self, curve: Curve, runs: Runs, misfit: Misfit, start: Array, guess: Array | None
    ) -> None:
        self.runs, self.misfit, self.start = runs, misfit, start
        box = runs.box or BoxBounds(np.full(len(start), -np.inf), np.full(len(start), np.inf))
        self.draws = Draws(curve.data, box, guess)
        self.probes = Probes(curve, runs, self.draws)
        self.has_guess = guess is not None
        self.calls_before = runs.limits.counts["nfev"]

    def improve(self, first: OptimizeResult | None) -> OptimizeResult:
        """The answer, given the fit from `start` if that has been made."""
        self.lowest = first = self.descend(self.start, SHORT_DESCENT) if first is None else first
        self.settled = first if first.success else None  # the lowest that is a minimum
        try:
            answer = self.search(first)
        except BaseException as error:
            broken_off = carried_by(error)
            if broken_off is None or not self.misfit.is_lower(broken_off.fun, self.lowest.fun):
                attach(self.runs.conclude(self.lowest), error)
            raise
        answer["message"] = self.explain(answer)
        if self.probes.nonlinear and not self.has_guess and POOR_FIT in answer.message:
            with carrying(self.runs.conclude(answer)):  # nothing but the search vouches for it
                warn(POOR_FIT.lstrip())
        return answer

    def search(self, first: OptimizeResult) -> OptimizeResult:
        with suppress(Spent):
            self.make_rounds()
        if self.lowest.status == LIMIT_STATUS and self.runs.share_left() > 0:
            self.keep(self.descend(self.lowest.x, LAST_DESCENT), is_sequel=True)
        answer, is_better = self.settled, self.misfit.is_plainly_better
        if self.has_guess and answer is not None:
            return first if first.success and not is_better(answer, first) else self.tidy(answer)
        if answer is None or is_better(self.lowest, answer):
            return self.lowest
        return self.tidy(answer)

    def explain(self, answer: OptimizeResult) -> str:
        """The messages of a descent speak of its own start and limit, which are not the user's."""
        if answer.success:
            return str(answer.message + POOR_FIT * self.misfit.is_plainly_poor(answer))
        if self.runs.share_left() > 0 and answer.status in (LIMIT_STATUS, NONFINITE_STATUS):
            return NO_END if answer.status == LIMIT_STATUS else NEVER_FINITE
        may_be_lost = not self.has_guess and self.runs.share_left() > 0
        return str(answer.message + MAY_BE_LOST * may_be_lost)

    def make_rounds(self) -> None:
        if not self.probes.find_linear(self.start):
            return
        if not self.probes.nonlinear:
            if self.lowest.success and np.inf not in self.lowest.stderr:
                return
            return self.descend_from(*self.probes.project(self.start))
        gained_at, patience = 0.0, self.patience()
        while self.work() < min(BUDGET, gained_at + patience):
            self.draws.is_fine = self.work() > COARSE_WORK
            before = self.lowest
            mends = math.isfinite(before.fun) and self.draws.chance(MENDING_SHARE)
            usual = self.probes.usual_sizes() if self.draws.chance(RIDGE_SHARE) else None
            project = partial(self.probes.project, usual=usual)
            self.descend_from(*(self.mend(project) if mends else self.explore(project)))
            if self.lowest is not before:
                gained_at, patience = self.work(), self.patience()

    def work(self) -> float:
        return (self.runs.limits.counts["nfev"] - self.calls_before) / (len(self.start) + 1)

    def patience(self) -> float:
        fit, most = self.lowest, PATIENCE_WITH_GUESS if self.has_guess else BUDGET
        if self.misfit.is_exact(fit):
            return 0
        is_far = self.misfit.leaves(fit, MOST_SHARE) or self.misfit.exceeds_noise(fit)
        if is_far or not math.isfinite(fit.fun):
            return most
        chance = max(self.misfit.whiteness(fit), PATIENCE / most)
        return min(most, max(PATIENCE / chance, PATIENCE_TIMES_POINTS / len(fit.residuals)))

    def explore(self, project: Project) -> tuple[float, Array]:
        """From the best of some new points, redraw a parameter or two while that helps."""
        nonlinear = self.probes.nonlinear
        value, best = math.inf, self.start
        for k in range(PROBES * len(nonlinear)):
            if k <= FRESH_SHARE * PROBES * len(nonlinear) or value == math.inf:
                p = self.probes.redraw(best, nonlinear)
            else:
                p = self.vary(best, self.block())
            value, best = min((value, best), project(p), key=lambda probe: probe[0])
        return value, best

    def mend(self, project: Project) -> tuple[float, Array]:
        """Put one part of the lowest fit somewhere else, as a peak that two terms share needs."""
        block, count = self.block(), PROBES * len(self.probes.nonlinear)
        probes = (project(self.vary(self.lowest.x, block)) for _ in range(count))
        return min(probes, key=lambda probe: probe[0])

    def block(self) -> list[int]:
        """One nonlinear parameter, or two neighbours, which tend to describe the same part."""
        nonlinear = self.probes.nonlinear
        first = self.draws.pick(range(len(nonlinear)))
        return (2 * nonlinear)[first : first + self.draws.pick(BLOCK_SIZES)]

    def vary(self, p: Array, block: list[int]) -> Array:
        nonlinear, draws = self.probes.nonlinear, self.draws
        if not draws.chance(ALIKE_SHARE):
            return self.probes.redraw(p, block)
        q, shift = p.copy(), draws.pick(range(len(nonlinear))) * draws.chance(BORROWED_SHARE)
        for j in block:
            q[j] = draws.like(j, p[nonlinear[nonlinear.index(j) - shift]])
        return q

    def descend_from(self, value: float, p: Array) -> None:
        if value < math.inf and self.runs.share_left() > 0:
            fit = self.descend(p, SHORT_DESCENT)
            self.keep(fit)
            if fit is self.lowest and fit.status == LIMIT_STATUS and self.runs.share_left() > 0:
                self.keep(self.descend(fit.x, LONG_DESCENT), is_sequel=True)

    def descend(self, p: Array, steps: int) -> OptimizeResult:
        return self.runs.descend(p, steps * (len(p) + 1))

    def keep(self, fit: OptimizeResult, is_sequel: bool = False) -> None:
        is_lower = self.misfit.is_lower
        if is_sequel or is_lower(fit.fun, self.lowest.fun):
            self.lowest = fit
        if fit.success and (self.settled is None or is_lower(fit.fun, self.settled.fun)):
            self.settled = fit

    def tidy(self, fit: OptimizeResult) -> OptimizeResult:
        return plainest(fit, self.probes, self.misfit)
