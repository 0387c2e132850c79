"""Probes of the model in which its linear parameters take their best values.

Heights and offsets then need no guess, and a peak in the right place is not passed over for having
the wrong size. This is Golub and Pereyra's variable projection, with the linear parameters found
by trial.
"""

import math

import numpy as np

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import cost_of
from scipy_nmls._fitting.curve import Curve
from scipy_nmls._fitting.data import as_real
from scipy_nmls._fitting.draws import Draws
from scipy_nmls._fitting.runs import Runs
from scipy_nmls._run.limits import Spent

# The rounding of a model, as a share of its values, with room for some cancellation.
ROUNDING = 1e-13
# A test of linearity says nothing unless the model changes by this many times its rounding.
CLEAR_CHANGE = 1e6
# A parameter is linear once it has passed at so many points, out of at most so many.
PASSES, MOST_POINTS = 3, 20
# Draws after which a model that was never finite is given up.
MOST_FAILURES = 200
# Columns that are dependent to this share count as one, or their heights would be huge.
DEPENDENCE = 1e-8
# A term is out of view in many probes, so its usual size is one that most of them stay below.
USUAL_QUANTILE = 0.75
# The share of the user's limits that is left for the last descent.
RESERVE = 0.2


class Probes:
    def __init__(self, curve: Curve, runs: Runs, draws: Draws) -> None:
        self.curve, self.runs, self.draws, self.box = curve, runs, draws, draws.box
        self.target = as_real(curve.data.whiten(curve.data.y))
        # For each probe, the largest slope in each linear parameter.
        self.term_sizes: list[Array] = []
        self.linear: list[int] = []
        self.nonlinear: list[int] = np.flatnonzero(self.box.lower < self.box.upper).tolist()

    def predict(self, p: Array, curve: Curve | None = None) -> Array:
        if self.runs.share_left() <= RESERVE:
            raise Spent
        self.runs.limits.counts["nfev"] += 1
        values = (curve or self.curve).values(p).astype(self.curve.data.y.dtype)  # a copy, too
        return as_real(self.curve.data.whiten(values))

    def redraw(self, p: Array, indices: list[int]) -> Array:
        p = p.copy()
        p[indices] = [self.draws.draw(j) for j in indices]
        return p

    def find_linear(self, start: Array) -> bool:
        """Move those that are jointly so to `linear`. Return whether the model is ever finite."""
        free, points = self.nonlinear, list[tuple[Array, Array]]()

        def add_point() -> bool:
            for _ in range(MOST_FAILURES):
                p = self.redraw(start, free)
                if np.isfinite(values := self.predict(p)).all():
                    points.append((p, values))
                    return True
            return False

        for j in free:
            passes = 0
            for k in range(MOST_POINTS):
                if k == len(points) and not add_point():
                    return bool(points)
                verdict = self._is_linear(*points[k], [j])
                if verdict and self.linear:
                    verdict = self._is_linear(*points[k], [*self.linear, j])
                passes += bool(verdict)
                if verdict is False or passes == PASSES:
                    break
            if passes == PASSES:
                self.linear.append(j)
                self.nonlinear = [i for i in free if i not in self.linear]
        return True

    def _is_linear(self, p: Array, at_p: Array, indices: list[int]) -> bool | None:
        """Along one random line. None if they have too little effect there to tell."""
        q = self.redraw(p, indices)
        at_q = self.predict(q)
        change, rounding = abs(at_q - at_p).max(), ROUNDING * (abs(at_p).max() + abs(at_q).max())
        if not change < math.inf:
            return False
        if change <= CLEAR_CHANGE * rounding:
            return None
        share = 0.4  # off the middle, about which an odd function would pass
        between = self.predict(p + share * (q - p))
        return bool(abs(between - at_p - share * (at_q - at_p)).max() <= rounding)

    def usual_sizes(self) -> Array | None:
        """Of the linear parameters' terms, where they are in view. None before any probe."""
        return np.quantile(self.term_sizes, USUAL_QUANTILE, axis=0) if self.term_sizes else None

    def project(self, p: Array, usual: Array | None = None) -> tuple[float, Array]:
        """The cost, or inf, and p with the best linear parameters.

        With `usual` sizes, a ridge as strong as one point pulls each towards 0. Otherwise the far
        tail of a huge peak, or two that cancel, would fit better than most peaks in plain view.
        """
        linear, p = self.linear, p.copy()
        lower, upper = self.box.lower[linear], self.box.upper[linear]
        p[linear] = base = np.clip(0.0, lower, upper)
        values = self.predict(p)
        residuals = values - self.target
        if linear and np.isfinite(values).all():
            columns = np.array([self._slope(p, values, j) for j in linear]).T
            sizes = abs(columns).max(axis=0)
            if not np.isfinite(sizes).all():
                return math.inf, p
            self.term_sizes.append(sizes)
            p[linear] = np.clip(base + _solve(columns, -residuals, sizes, usual), lower, upper)
            residuals += columns @ (p[linear] - base)
        value = cost_of(residuals, self.runs.objective._squares)
        return value if value < math.inf and np.isfinite(p).all() else math.inf, p

    def _slope(self, p: Array, values: Array, j: int) -> Array:
        lower, upper, q = self.box.lower[j], self.box.upper[j], p.copy()
        step = self.draws.height + abs(p[j])
        q[j] = min(p[j] + step, upper) if upper - p[j] >= p[j] - lower else max(p[j] - step, lower)
        return np.asarray((self.predict(q) - values) / (q[j] - p[j]))


def _solve(columns: Array, target: Array, sizes: Array, usual: Array | None) -> Array:
    units = sizes if usual is None else np.maximum(sizes, usual)
    units = np.where(units > 0, units, 1)
    matrix = columns / units
    if usual is not None:
        matrix, target = np.r_[matrix, np.eye(len(units))], np.r_[target, np.zeros(len(units))]
    return np.asarray(np.linalg.lstsq(matrix, target, rcond=DEPENDENCE)[0] / units)
