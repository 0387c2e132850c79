"""The walk along a profile, by secant steps on its height, to one end of an interval.

Any low point shows that its value is inside the interval. Only a minimum shows that a value is not,
and a run that starts far from the profile may end at the wrong one.
"""

import math
from itertools import chain

import numpy as np

from scipy_nmls._core.arrays import Array
from scipy_nmls._intervals.profile import Kind, Point, Profile
from scipy_nmls._intervals.quantities import Trial
from scipy_nmls._intervals.result import BOUND, EDGE, JUMP, LEVEL, NOT_FOUND, OPEN

# A point is at the end if it misses by this share, in height and in value. A last secant step then
# leaves a small part of that.
TOLERANCE = 0.01
# Of the first step, in turn. A function may have a pole within it, or be stationary.
FIRST_SHARES = (1, 1 / 2, 1 / 4, 1 / 16, -1)
# Where a quantity is stationary or flat, that step may keep it level though other moves do not. So
# a random move is tried next, at these multiples of the region's width.
RANDOM_SHARES = (1, 8, 64)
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

End = tuple[float, str]  # with its status


class Walk:
    """Downwards if `side` is -1, and upwards if it is 1."""

    def __init__(self, profile: Profile, side: int) -> None:
        self.profile, self.k, self.side = profile, profile.k, side
        self.origin = Point(*profile.place(profile.centre.x), 0)
        self.bound = profile.quantities.bounds(self.k)[side > 0]
        self.inside = [self.origin]  # in order of distance
        self.outside: Point | None = None
        self.outer_trial = Trial(math.nan, self.origin.x, math.inf)  # that led to `outside`
        self.unit = 0.0  # the length of the first step

    def distance(self, value: float) -> float:
        return self.side * (value - self.origin.value)

    def begin(self, step: Array, is_guess: bool) -> End:
        """`step` raises the quantity, to first order."""
        if self.origin.value == self.bound:
            return self.bound, BOUND
        step = self.profile.centre.fit_length(self.side * step) if is_guess else self.side * step
        for move in chain([step], map(self.profile.centre.random_move, RANDOM_SHARES)):
            for share in FIRST_SHARES:
                value, x = self.profile.place(self.origin.x + share * move)
                if 0 < self.distance(value) < math.inf:
                    self.unit = self.distance(value)
                    return self.follow(value, x)
                self.unit = max(self.unit, np.nan_to_num(-self.distance(value), posinf=0))
            if self.unit > 0:
                return self.follow(self.origin.value + self.side * self.unit, self.origin.x)
        return self.origin.value, BOUND  # nothing moves it

    def resume(self, point: Point) -> End:
        """From a point inside that lies beyond the end that was found."""
        self.inside, self.outside = [self.origin], None
        self.unit = self.unit or self.distance(point.value)
        return self.follow(point.value, point.x)

    def follow(self, value: float, x: Array) -> End:
        """Runs are rough while they close in on the level, until the next is likely to be there."""
        least_miss, is_rough = 1.0, True
        for _ in range(MOST_POINTS):
            trial = Trial(value, x, abs(value - self.inside[-1].value), is_rough)
            point = self.profile.solve(trial)
            if point.kind is Kind.STALLED and abs(point.height - 1) <= TOLERANCE:
                if is_rough:
                    value, x, is_rough = point.value, point.x, False
                    continue
                point = self.profile.repeat(point, trial.step)
            self.keep(point, trial)
            if end := self.end_at(point):
                return end
            miss = abs(point.height - 1)
            is_converging, least_miss = miss < least_miss / 2, min(least_miss, miss)
            is_rough &= miss**2 > TOLERANCE and (self.outside is None or is_converging)
            value, x = self.propose(is_converging)
        return math.nan, NOT_FOUND

    def keep(self, point: Point, trial: Trial) -> None:
        if point.height >= 1:
            self.outside, self.outer_trial = point, trial
            return
        self.profile.look_for_lower(self.inside[-1], point)
        self.inside.append(point)
        if self.outside and self.distance(self.outside.value) <= self.distance(trial.value):
            self.outside = None

    def end_at(self, point: Point) -> End | None:
        """If the newest point settles it."""
        if abs(point.height - 1) <= TOLERANCE:
            a, b = self.nearest_to_level()
            value = self.within_bound(a.value + share_to_level(a, b) * (b.value - a.value))
            if abs(value - point.value) <= TOLERANCE * self.distance(point.value):
                return (value, LEVEL) if point.kind is Kind.MINIMUM else (math.nan, NOT_FOUND)
        last = self.inside[-1]
        if self.outside is not None:
            return self.end_in_bracket(last, self.outside)
        if last.value == self.bound:
            return self.bound, BOUND
        distance, gain = self.distance(last.value), last.height - self.inside[-2].height
        is_far = distance > FAR * max(self.unit, abs(self.origin.value))
        has_levelled = is_far and gain < LEVELLED * (1 - last.height)
        is_open = has_levelled and math.isinf(self.bound)  # else the walk goes on to the bound
        if is_open or distance >= self.profile.quantities.period(self.k):
            return self.side * math.inf, OPEN
        return None

    def end_in_bracket(self, last: Point, outside: Point) -> End | None:
        size, step = max(self.distance(last.value), self.unit), self.outer_trial.step
        if last.value * outside.value > 0:  # an end close to 0 needs its own digits
            size = min(size, abs(last.value) / TOLERANCE)
        if step > NARROW * size:
            return None
        if last.kind is Kind.MINIMUM and outside.kind is Kind.MINIMUM:
            return last.value, JUMP
        if outside.kind is Kind.INFEASIBLE:
            return last.value, BOUND
        if outside.kind is Kind.UNDEFINED:
            return self.end_at_edge(last, outside, step)
        return math.nan, NOT_FOUND

    def end_at_edge(self, last: Point, outside: Point, step: float) -> End | None:
        """The walk goes on along the edge of another variable, if that can be made a bound."""
        likelihood = self.profile.likelihood
        known = np.array(likelihood.domain)
        if self.profile.is_edge(outside, step):
            return last.value, EDGE
        likelihood.learn_edges(last.x, self.origin.x)
        if np.array_equal(known, likelihood.domain):
            return math.nan, NOT_FOUND
        self.outside = None
        return None

    def propose(self, is_converging: bool) -> tuple[float, Array]:
        """The next value, and the start of its run."""
        before, last, outside = self.inside[-2:][0], self.inside[-1], self.outside
        if outside is None:
            share = share_to_level(before, last)
            return self.along(before, last, share if 1 < share < 1 + GROWTH else 1 + GROWTH)
        if is_converging:
            a, b = self.nearest_to_level()
            value, x = self.along(a, b, share_to_level(a, b))
            if self.distance(last.value) < self.distance(value) < self.distance(outside.value):
                return value, x
        if STALE * abs(outside.value - last.value) <= self.outer_trial.step:
            share = (outside.value - last.value) / (last.value - before.value)
            return outside.value, last.x + min(share, GROWTH) * (last.x - before.x)
        return self.along(last, outside._replace(x=self.outer_trial.x), 0.5)

    def nearest_to_level(self) -> list[Point]:
        points = [*self.inside[-2:], *([] if self.outside is None else [self.outside])]
        return sorted(points, key=lambda point: abs(point.height - 1))[:2]

    def steepness(self) -> float:
        """The change in value for each unit of height, close to the level."""
        a, b = self.nearest_to_level()
        return abs((a.value - b.value) / (a.height - b.height))

    def along(self, a: Point, b: Point, share: float) -> tuple[float, Array]:
        """On the line from a to b. It is drawn in x, so a steep function is followed as easily."""
        value, x = self.profile.place(a.x + share * (b.x - a.x))
        reached = (value - a.value) / (b.value - a.value)
        if not (np.isfinite(reached) and all((reached - t) * (share - t) > 0 for t in (0, 1))):
            value = self.within_bound(a.value + share * (b.value - a.value))
        return value, x

    def within_bound(self, value: float) -> float:
        return min(value, self.bound) if self.side > 0 else max(value, self.bound)


def share_to_level(a: Point, b: Point) -> float:
    """Of the way from a to b, by the secant."""
    return (1 - a.height) / (b.height - a.height) if a.height != b.height else math.nan
