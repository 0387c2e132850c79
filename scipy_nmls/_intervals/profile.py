"""The points of a profile, which is the least value of the objective with one quantity held.

A point's *height* is the root of its rise, in units of the threshold. That is 1 at the ends of the
interval, and nearly linear in between.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import Ending
from scipy_nmls._inputs.rows import NoRoom
from scipy_nmls._intervals.centre import Centre
from scipy_nmls._intervals.quantities import Quantities, Trial
from scipy_nmls._result import INFEASIBLE_STATUS, NONFINITE_STATUS, has_ended

# Of the threshold. A minimum that is so much lower would move an end by half of this share.
LOWER_SHARE = 0.01
# Shares of the region's width: by which the other variables move to test an edge, and to repeat a
# run. A repeat bears the run out if their heights agree to the third figure.
NEARBY, ELSEWHERE, AGREEMENT = 0.01, 0.3, 1e-3


class Kind(Enum):
    MINIMUM = auto()
    STALLED = auto()  # no step gains, but it was not checked or the check could not tell
    FAILED = auto()
    INFEASIBLE = auto()
    UNDEFINED = auto()


# On a plateau, the other variables have ceased to matter.
KINDS = dict.fromkeys([Ending.PLATEAU, Ending.BELOW_ROUNDING], Kind.MINIMUM)
KINDS |= dict.fromkeys([Ending.PRECISION_LOSS, Ending.KINK, Ending.NOISE], Kind.STALLED)


class Point(NamedTuple):
    value: float
    x: Array
    height: float
    kind: Kind = Kind.MINIMUM


class Lower(Exception):
    """The profile has met a point below the minimum."""

    def __init__(self, x: Array) -> None:
        self.x = x


class Profile:
    """Of quantity k."""

    def __init__(self, centre: Centre, quantities: Quantities, k: int) -> None:
        self.centre, self.quantities, self.k = centre, quantities, k
        self.likelihood = centre.likelihood

    def place(self, x: Array) -> tuple[float, Array]:
        """Its value at x, and x, both within the bounds."""
        x = self.likelihood.clip(x)
        return self.quantities(x)[self.k], x

    def solve(self, trial: Trial) -> Point:
        try:
            fit = self.quantities.hold(self.k, trial, self.centre)
        except NoRoom:
            return Point(trial.value, trial.x, math.inf, Kind.INFEASIBLE)
        if (kind := kind_of(fit)) in (Kind.INFEASIBLE, Kind.UNDEFINED):
            return Point(trial.value, trial.x, math.inf, kind)
        x = self.likelihood.unwrap(fit.x, trial.x)
        if has_ended(fit, Ending.DOMAIN_EDGE) and self.likelihood.learn_edges(x, self.centre.x):
            return self.solve(trial._replace(x=x))
        return Point(self.quantities(x)[self.k], x, self.height_of(fit), kind)

    def height_of(self, fit: OptimizeResult) -> float:
        rise = (fit.fun - self.centre.f) / self.centre.threshold
        if rise < -LOWER_SHARE:
            raise Lower(fit.x)
        return math.sqrt(max(rise, 0))

    def look_for_lower(self, before: Point, point: Point) -> None:
        """A profile that falls again has entered another basin, and may pass by its bottom."""
        if point.height**2 < before.height**2 - LOWER_SHARE:
            fit = self.likelihood.minimise(point.x, None)
            if kind_of(fit) is not Kind.INFEASIBLE:
                self.height_of(fit)

    def repeat(self, point: Point, step: float) -> Point:
        """In a level valley the check may be unable to tell, and yet each run finds its floor."""
        other = self.solve(Trial(point.value, point.x + self.centre.random_move(ELSEWHERE), step))
        if abs(other.height - point.height) <= AGREEMENT and other.kind is not Kind.FAILED:
            return point._replace(kind=Kind.MINIMUM)
        return other if other.height < point.height else point

    def is_edge(self, outside: Point, step: float) -> bool:
        """Whether a value stays out of reach when the other variables move."""
        starts = (outside.x + self.centre.random_move(share) for share in (NEARBY, -NEARBY))
        return all(self.solve(Trial(outside.value, x, step)).height >= 1 for x in starts)


def kind_of(fit: OptimizeResult) -> Kind:
    if fit.status == NONFINITE_STATUS or not fit.fun < math.inf:
        return Kind.UNDEFINED
    if fit.success:
        return Kind.MINIMUM
    otherwise = Kind.INFEASIBLE if fit.status == INFEASIBLE_STATUS else Kind.FAILED
    return next((kind for ending, kind in KINDS.items() if has_ended(fit, ending)), otherwise)
