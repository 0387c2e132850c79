"""How far a fit is from leaving nothing but noise."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Indices
from scipy_nmls._core.extension import cost_of, weights_of, whiteness_of
from scipy_nmls._core.interface import Squares
from scipy_nmls._fitting.data import Data, as_real
from scipy_nmls._fitting.variables import variables_of

# A fit is exact if it leaves this share of the data's variance, as data in float32 do, or if its
# residuals are this share of the data themselves.
EXACT_SHARE, ROUNDING = 1e-12, 1e-14
# Residuals have structure if noise would be as correlated less often than this.
PLAIN_STRUCTURE = 1e-3
# Precise data nearly always have some. A fit is poor only if it also leaves this share of the
# variance, which is a tenth of the spread.
POOR_SHARE = 0.01
# Of the variance. The data's own noise then hides whether a much better fit exists.
MOST_SHARE = 0.5
# A gain in chi-square that chance alone seldom gives.
PLAIN_GAIN = 10.0
# Known errors are seldom so far off that chi-square is this many times the number of points.
EXCESS = 2.0
# Costs that differ by less than this share belong to one minimum, or to copies of it.
EQUAL_SHARE = 1e-6


class Misfit:
    def __init__(self, data: Data, squares: Squares, absolute_sigma: bool) -> None:
        self.data, self.squares = data, squares
        self.knows_noise = absolute_sigma and data.sigma is not None and squares.loss == "linear"
        y, ones = data.whiten(data.y), data.whiten(np.ones(len(data.y)))
        # The costs of the best constant, and of an exact fit.
        self.level = cost_of(as_real(y - ones * (ones.dot(y) / ones.dot(ones))), squares)
        self.floor = EXACT_SHARE * self.level + ROUNDING**2 * float(np.vdot(y, y).real)
        self.orders: list[Indices] = []

    def is_exact(self, fit: OptimizeResult) -> bool:
        return bool(fit.fun <= self.floor)

    def leaves(self, fit: OptimizeResult, share: float) -> bool:
        """Whether it leaves more than this share of the variance, if the data have any."""
        return not (fit.fun <= share * self.level or self.level <= self.floor)

    def exceeds_noise(self, fit: OptimizeResult) -> bool:
        return self.knows_noise and 2 * fit.fun > EXCESS * self.data.count_weighted() + PLAIN_GAIN

    def is_plainly_poor(self, fit: OptimizeResult) -> bool:
        if not fit.success or self.leaves(fit, 1 - EQUAL_SHARE) or self.exceeds_noise(fit):
            return True
        return self.leaves(fit, POOR_SHARE) and self.whiteness(fit) < PLAIN_STRUCTURE

    def is_lower(self, value: float, other: float) -> bool:
        return value < math.inf and not other <= value * (1 + EQUAL_SHARE) + self.floor

    def is_plainly_better(self, fit: OptimizeResult, other: OptimizeResult) -> bool:
        """By the ratio of their likelihoods, with the noise unknown."""
        ratio = math.exp(PLAIN_GAIN / self.data.count_weighted())
        return bool(other.fun > fit.fun * ratio + self.floor)

    def whiteness(self, fit: OptimizeResult) -> float:
        """The chance that noise is as correlated as the residuals are along any variable."""
        residuals = fit.residuals * weights_of(fit.residuals, self.squares, False)
        by_point = residuals.reshape(len(self.data.y), -1)
        self.orders = self.orders or self._find_orders()
        chances = [whiteness_of(by_point[order].ravel()) for order in self.orders]
        return min(1.0, len(chances) * min(chances))

    def _find_orders(self) -> list[Indices]:
        """In each, points that follow one another are neighbours."""
        data, m = self.data, len(self.data.y)
        variables = [x for x in variables_of(data) if len(x) == m]
        orders: list[Indices] = [np.argsort(x, kind="stable") for x in variables]
        return orders if orders and len(data.shape) == 1 else [*orders, np.arange(m)]
