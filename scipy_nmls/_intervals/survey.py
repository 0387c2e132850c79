"""The walks to all ends about one minimum."""

import math
from itertools import product

import numpy as np

from scipy_nmls._core.arrays import Array
from scipy_nmls._intervals.centre import Centre
from scipy_nmls._intervals.profile import Kind, Point, Profile
from scipy_nmls._intervals.quantities import Quantities
from scipy_nmls._intervals.result import LEVEL, UNFINISHED, Intervals
from scipy_nmls._intervals.walk import TOLERANCE, Walk

SIDES = (-1, 1)
# Times that an end is moved by the points of other profiles. Each time may yield new points.
MOST_REVISIONS = 3


class Survey:
    """It fills in `found` as it goes, so that an interruption loses no end."""

    def __init__(self, centre: Centre, quantities: Quantities, found: Intervals) -> None:
        self.centre, self.quantities, self.found = centre, quantities, found
        self.walks = {
            (k, side): Walk(Profile(centre, quantities, k), side)
            for k, side in product(range(len(found.value)), SIDES)
        }
        # For each walk, the point inside that any walk has found furthest its way.
        self.furthest = {key: walk.origin for key, walk in self.walks.items()}
        self.extremes = np.outer(found.value, SIDES)

    def run(self) -> None:
        slopes_of = self.quantities.slopes(self.centre)
        for walk in self.walks.values():
            slopes = slopes_of(walk.k)
            length = math.hypot(*slopes)
            is_guess = not length or slopes[self.centre.is_guessed].any()
            if not is_guess:
                self.found._half_widths[walk.k] = length
            step = self.centre.move(slopes / length if length else np.ones(len(slopes)))
            self.record(walk, *walk.begin(step, is_guess))
        for _, (key, walk) in product(range(MOST_REVISIONS), self.walks.items()):
            if self.contradicts(self.furthest[key], walk):
                self.set_end(walk, math.nan, UNFINISHED)
                self.record(walk, *walk.resume(self.furthest[key]))

    def contradicts(self, point: Point, walk: Walk) -> bool:
        """A walk follows one valley, and another may reach further."""
        end = self.ends(walk.side)[walk.k]
        return walk.distance(point.value) > (1 + 2 * TOLERANCE) * walk.distance(end)

    def record(self, walk: Walk, end: float, status: str) -> None:
        self.set_end(walk, end, status)
        scale = min(walk.distance(end), walk.steepness() if status == LEVEL else math.inf)
        self.found._scales[walk.k, int(walk.side > 0)] = scale
        for point in walk.inside[1:]:
            values = self.quantities(point.x)
            for k, j in np.argwhere(np.outer(values, SIDES) > self.extremes):
                self.extremes[k, j] = SIDES[j] * values[k]
                self.furthest[k, SIDES[j]] = point._replace(value=values[k])
        self.found.profiles[walk.k] = self.profile(walk.k)
        if self.centre.likelihood.disp:
            name, word = self.found.names[walk.k], "upper" if walk.side > 0 else "lower"
            calls = self.centre.likelihood.limits.counts["nfev"]
            print(f"{name}, {word} end ({calls} calls): {end:.6g}, {status}", flush=True)

    def ends(self, side: int) -> Array:
        return self.found.upper if side > 0 else self.found.lower

    def set_end(self, walk: Walk, end: float, status: str) -> None:
        self.ends(walk.side)[walk.k], self.found.status[walk.k, int(walk.side > 0)] = end, status

    def profile(self, k: int) -> Array:
        walks = [self.walks[k, side] for side in SIDES]
        points = [point for walk in walks for point in (*walk.inside, walk.outside) if point]
        rises = {
            point.value: point.height**2 * self.centre.threshold
            for point in points
            if point.height < 1 or point.kind is Kind.MINIMUM
        }
        return np.array(sorted(rises.items()))
