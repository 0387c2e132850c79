"""The walk along a profile, from the minimum to one end of an interval.

The profile is the least value of the objective with one quantity held. Its *height* is the root of
its rise over the threshold. That is 1 at the end and nearly linear, so secant steps find the end.

Any low point shows that its value is inside the interval. Only a checked minimum, reached from
close by, shows that a value is not.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import Ending
from scipy_nmls._inputs.rows import NoRoom
from scipy_nmls._intervals.centre import Centre
from scipy_nmls._intervals.quantities import Quantities, Trial
from scipy_nmls._intervals.result import BOUND, EDGE, JUMP, LEVEL, NOT_FOUND, OPEN
from scipy_nmls._result import INFEASIBLE_STATUS, NONFINITE_STATUS, has_ended

# A point is at the end if it misses by this share, in height and in value. A last secant step then
# leaves a small part of that.
TOLERANCE = 0.01
# A minimum that is lower by this share of the threshold would move an end by half as much.
LOWER_SHARE = TOLERANCE
# Of the first step. A function may have a pole within it, or be stationary.
FIRST_SHARES = (1, 1 / 2, 1 / 4, 1 / 16, -1)
# A run that stalls is repeated from this share of the region's width away. It stands if both
# heights agree to the second share.
ELSEWHERE, AGREEMENT = 0.3, 1e-3
# A step outwards is at most this multiple of the last, lest it pass over a ridge.
GROWTH = 3
# An end is open if the profile has levelled off at this multiple of the first step, and of the
# value. It has levelled off if a step gains less than the second share of the height that is left.
FAR, LEVELLED = 1000, 0.01
# A bracket that shrinks to this share of its distance holds a jump or a limit.
NARROW = 1e-5
# Once a bracket has shrunk by this factor, its outer point is found again from the inner one.
STALE = 8
# Enough to go out by 24 decades and then narrow a bracket.
MOST_POINTS = 100


class Kind(Enum):
    MINIMUM = auto()
    STALLED = auto()  # no step gains, but it was not checked or the check could not tell
    FAILED = auto()
    INFEASIBLE = auto()
    UNDEFINED = auto()


class Point(NamedTuple):
    value: float
    x: Array
    height: float
    kind: Kind = Kind.MINIMUM


class Lower(Exception):
    """The profile has met a point below the minimum."""

    def __init__(self, x: Array) -> None:
        self.x = x


class Walk:
    """For quantity k, downwards if `side` is -1 and upwards if it is 1."""

    def __init__(self, centre: Centre, quantities: Quantities, k: int, side: int) -> None:
        self.centre, self.quantities, self.k, self.side = centre, quantities, k, side
        self.origin = Point(quantities(centre.x)[k], centre.x, 0)
        self.bound = quantities.bounds(k)[side > 0]
        self.inside = [self.origin]  # in order of distance
        self.outside: Point | None = None
        self.reach = 0.0  # from the last point inside to `outside`, when that was found
        self.unit = 0.0  # the length of the first step

    def distance(self, value: float) -> float:
        return self.side * (value - self.origin.value)

    def begin(self, step: Array, is_guess: bool) -> tuple[float, str]:
        """Return the end and its status. `step` raises the quantity, to first order."""
        if self.origin.value == self.bound:
            return self.bound, BOUND
        step = self.centre.fit_length(self.side * step) if is_guess else self.side * step
        for share in FIRST_SHARES:
            value, x = self.place(self.origin.x + share * step)
            if 0 < self.distance(value) < math.inf:
                self.unit = self.distance(value)
                return self.follow(value, x)
            self.unit = max(self.unit, np.nan_to_num(-self.distance(value), posinf=0))
        if self.unit == 0:  # nothing moves it
            return self.origin.value, BOUND
        return self.follow(self.origin.value + self.side * self.unit, self.origin.x)

    def resume(self, point: Point) -> tuple[float, str]:
        """From a point inside that lies beyond the end that was found."""
        self.outside, self.unit = None, self.unit or self.distance(point.value)
        self.inside = [self.origin]
        return self.follow(point.value, point.x)

    def follow(self, value: float, x: Array) -> tuple[float, str]:
        """Runs are rough while they close in on the level, until the next is likely to be there."""
        least_miss, is_rough = 1.0, True
        for _ in range(MOST_POINTS):
            point = self.solve(Trial(value, x, abs(value - self.inside[-1].value), is_rough))
            if point.kind is Kind.STALLED and abs(point.height - 1) <= TOLERANCE:
                if is_rough:
                    value, x, is_rough = point.value, point.x, False
                    continue
                point = self.repeat(point)
            if point.height < 1:
                self.inside.append(point)
                if self.outside and self.distance(self.outside.value) <= self.distance(value):
                    self.outside = None
            else:
                self.outside, self.reach = point, abs(point.value - self.inside[-1].value)
            if end := self.end_at(point):
                return end
            miss = abs(point.height - 1)
            value, x = self.propose(is_converging=miss < least_miss / 2)
            is_rough &= miss**2 > TOLERANCE and (self.outside is None or miss < least_miss / 2)
            least_miss = min(least_miss, miss)
        return math.nan, NOT_FOUND

    def solve(self, trial: Trial) -> Point:
        centre = self.centre
        try:
            fit = self.quantities.hold(self.k, trial, centre)
        except NoRoom:
            return Point(trial.value, trial.x, math.inf, Kind.INFEASIBLE)
        kind = kind_of(fit)
        if kind in (Kind.INFEASIBLE, Kind.UNDEFINED):
            return Point(trial.value, trial.x, math.inf, kind)
        rise = (fit.fun - centre.f) / centre.threshold
        if rise < -LOWER_SHARE:
            raise Lower(fit.x)
        x = centre.likelihood.unwrap(fit.x, trial.x)
        return Point(self.quantities(x)[self.k], x, math.sqrt(max(rise, 0)), kind)

    def repeat(self, point: Point) -> Point:
        """In a level valley the check may be unable to tell, and yet each run finds its floor."""
        step = abs(point.value - self.inside[-1].value)
        other = self.solve(Trial(point.value, point.x + self.centre.random_move(ELSEWHERE), step))
        if abs(other.height - point.height) <= AGREEMENT and other.kind is not Kind.FAILED:
            return point._replace(kind=Kind.MINIMUM)
        return other if other.height < point.height else point

    def end_at(self, point: Point) -> tuple[float, str] | None:
        """The end and its status, if the newest point settles them."""
        last, outside = self.inside[-1], self.outside
        if abs(point.height - 1) <= TOLERANCE:
            a, b = self.nearest_to_level()
            value = a.value + share_to_level(a, b) * (b.value - a.value)
            if abs(value - point.value) <= TOLERANCE * self.distance(point.value):
                if point.kind is not Kind.MINIMUM:
                    return math.nan, NOT_FOUND
                return self.within_bound(value), LEVEL
        if outside is not None:
            return self.end_in_bracket(last, outside)
        if last.value == self.bound:
            return self.bound, BOUND
        distance, gain = self.distance(last.value), last.height - self.inside[-2].height
        is_far = distance > FAR * max(self.unit, abs(self.origin.value))
        if (is_far and gain < LEVELLED * (1 - last.height)) or (
            distance >= self.quantities.period(self.k)
        ):
            return self.side * math.inf, OPEN
        return None

    def end_in_bracket(self, last: Point, outside: Point) -> tuple[float, str] | None:
        size = max(self.distance(last.value), self.unit)
        if last.value * outside.value > 0:  # an end close to 0 needs its own digits
            size = min(size, abs(last.value) / TOLERANCE)
        if self.reach > NARROW * size:
            return None
        if last.kind is Kind.MINIMUM and outside.kind is Kind.MINIMUM:
            return last.value, JUMP
        if outside.kind is Kind.INFEASIBLE:
            return last.value, BOUND
        if outside.kind is Kind.UNDEFINED and self.is_edge(outside):
            return last.value, EDGE
        return math.nan, NOT_FOUND

    def is_edge(self, outside: Point) -> bool:
        """Whether the objective stays undefined there when the other variables move."""
        for share in (TOLERANCE, -TOLERANCE):
            x = outside.x + self.centre.random_move(share)
            if self.solve(Trial(outside.value, x, self.reach)).height < 1:
                return False
        return True

    def propose(self, is_converging: bool) -> tuple[float, Array]:
        """The next value, and the start of its run."""
        last, outside = self.inside[-1], self.outside
        if outside is None:
            share = share_to_level(self.inside[-2], last)
            return self.along(
                self.inside[-2], last, share if 1 < share < 1 + GROWTH else 1 + GROWTH
            )
        if is_converging:
            a, b = self.nearest_to_level()
            value, x = self.along(a, b, share_to_level(a, b))
            if self.distance(last.value) < self.distance(value) < self.distance(outside.value):
                return value, x
        if STALE * abs(outside.value - last.value) <= self.reach:
            before = self.inside[-2]
            share = (outside.value - last.value) / (last.value - before.value)
            return outside.value, last.x + min(share, GROWTH) * (last.x - before.x)
        return self.along(last, outside, 0.5)

    def nearest_to_level(self) -> list[Point]:
        points = [*self.inside[-2:], *([] if self.outside is None else [self.outside])]
        return sorted(points, key=lambda point: abs(point.height - 1))[:2]

    def steepness(self) -> float:
        """The change in value for each unit of height, close to the level."""
        a, b = self.nearest_to_level()
        return abs((a.value - b.value) / (a.height - b.height))

    def along(self, a: Point, b: Point, share: float) -> tuple[float, Array]:
        """On the line from a to b. It is drawn in x, so a steep function is followed as easily."""
        value, x = self.place(a.x + share * (b.x - a.x))
        reached = (value - a.value) / (b.value - a.value)
        if not (np.isfinite(reached) and all((reached - t) * (share - t) > 0 for t in (0, 1))):
            value = self.within_bound(a.value + share * (b.value - a.value))
        return value, x

    def place(self, x: Array) -> tuple[float, Array]:
        x = self.centre.likelihood.clip(x)
        return self.quantities(x)[self.k], x

    def within_bound(self, value: float) -> float:
        return min(value, self.bound) if self.side > 0 else max(value, self.bound)


def share_to_level(a: Point, b: Point) -> float:
    """Of the way from a to b, by the secant."""
    return (1 - a.height) / (b.height - a.height) if a.height != b.height else math.nan


def kind_of(fit: OptimizeResult) -> Kind:
    """On a plateau, the other variables have ceased to matter."""
    if fit.status == NONFINITE_STATUS or not fit.fun < math.inf:
        return Kind.UNDEFINED
    if fit.success or has_ended(fit, Ending.PLATEAU) or has_ended(fit, Ending.BELOW_ROUNDING):
        return Kind.MINIMUM
    if fit.status == INFEASIBLE_STATUS:
        return Kind.INFEASIBLE
    return Kind.STALLED if has_ended(fit, Ending.PRECISION_LOSS) else Kind.FAILED
