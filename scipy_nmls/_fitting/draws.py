"""Random values for parameters whose meaning is unknown, from the scales of the data.

By its units, a parameter is nearly always a position in x, a width, a rate, a pure number or a
height. Each draw picks one of those kinds, so nothing here knows the form of a model.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import BoxBounds
from scipy_nmls._fitting.data import Data, as_real
from scipy_nmls._fitting.variables import span_of, variables_of

# Most rates and widths are positive, as models are written.
NEGATIVE_SHARE = 0.15
# A draw from a guess is within this factor of it.
NEARBY = 4.0
# Of the draws for a parameter that has two bounds, or a guess, this share comes from those.
HINTED_SHARE = 0.4
# Draws that miss the bounds before one is taken from the bounds themselves.
MOST_MISSES = 10


class Draws:
    """The seed is fixed, so that the same call gives the same fit."""

    def __init__(self, data: Data, box: BoxBounds, guess: Array | None) -> None:
        self.rng = np.random.default_rng(0)
        self.box, self.guess = box, guess
        variables = variables_of(data) or [np.arange(len(data.y) + 1.0)]
        self.axes = [np.unique(x[np.isfinite(x)]) for x in variables]
        self.y = as_real(data.y)
        self.height = span_of(self.y) or abs(self.y[0]) or 1.0
        self.kinds = [self._position, self._width, self._rate, self._number] * 3
        self.kinds += [self._height, self._magnitude, self._compound, self._compound]
        # Until this is set, no rate is so high that it could be a frequency beyond Nyquist's.
        self.is_fine = False

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def pick(self, choices: Any) -> Any:
        return choices[int(self.rng.random() * len(choices))]

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self.rng.random()

    def log_uniform(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.rng.random())

    def draw(self, j: int) -> float:
        """For parameter j, inside its bounds."""
        lower, upper = self.box.lower[j], self.box.upper[j]
        if self.guess is not None and self.guess[j] and self.chance(HINTED_SHARE):
            value = self.guess[j] * self.log_uniform(1 / NEARBY, NEARBY)
            return float(min(max(value, lower), upper))
        if upper - lower == math.inf or not self.chance(HINTED_SHARE):
            for _ in range(MOST_MISSES):
                if lower <= (value := self._from_data()) <= upper:
                    return value
        if upper - lower < math.inf:
            is_log = lower * upper > 0 and self.chance(0.5)
            value = self.log_uniform(lower, upper) if is_log else self.uniform(lower, upper)
            return float(min(max(value, lower), upper))
        bound, side = (lower, 1) if lower > -math.inf else (upper, -1)
        return float(bound + side * (abs(self._from_data()) + abs(bound) * self.rng.random()))

    def like(self, j: int, other: float) -> float:
        """Of the kind that the other value seems to be: that of the nearest of some draws."""
        x, is_negative = self.pick(self.axes), other < 0
        kind = min(self.kinds, key=lambda kind: abs(self._of_kind(kind, x, is_negative) - other))
        value = self._of_kind(kind, x, is_negative)
        return value if self.box.lower[j] <= value <= self.box.upper[j] else self.draw(j)

    def _from_data(self) -> float:
        x, kind = self.pick(self.axes), self.pick(self.kinds)
        return self._of_kind(kind, x, self.chance(NEGATIVE_SHARE))

    def _of_kind(self, kind: Callable[[Array], float], x: Array, is_negative: bool) -> float:
        return float(-kind(x) if is_negative and kind != self._position else kind(x))

    def _position(self, x: Array) -> float:
        return self.uniform(x[0], x[-1])

    def _width(self, x: Array) -> float:
        """From twice the span of x down to about the distance between its points."""
        finest = len(x) * (math.pi if self.is_fine else 0.5)
        return float((x[-1] - x[0]) / self.log_uniform(0.5, finest))

    def _rate(self, x: Array) -> float:
        return 1 / self._width(x)

    def _number(self, x: Array) -> float:
        """An exponent, a phase or a ratio."""
        return self.log_uniform(0.2, 8)

    def _height(self, x: Array) -> float:
        if self.chance(0.5):
            return self.uniform(self.y.min(), self.y.max())
        return self.height * self.log_uniform(0.1, 3)

    def _magnitude(self, x: Array) -> float:
        """Where x is far from 0, its size is another scale than its span."""
        return float(max(-x[0], x[-1]) ** self.pick((-1, 1)) * self.log_uniform(1 / 30, 30))

    def _compound(self, x: Array) -> float:
        """Such as a variance, a slope or an area."""
        length = (x[-1] - x[0]) / self.log_uniform(1, 30)
        of_x, of_y = self.pick((-2, -1, 0, 1, 2)), self.pick((-1, 0, 0, 0, 1))
        return float(length**of_x * np.float64(self.height) ** of_y)
