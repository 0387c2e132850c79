"""The minimum that intervals are taken about, and the shape of the objective there."""

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._intervals.likelihood import Likelihood

# Where the curvature is unknown, a step is first guessed as this share of each variable.
GUESSED_SHARE = 0.1
# The step is then changed by this factor, at most so many times. That spans 24 decades.
STRIDE, MOST_STRIDES = 4, 40


class Centre:
    """`threshold` is the rise of the objective at which an interval ends."""

    def __init__(self, likelihood: Likelihood, fit: OptimizeResult, threshold: float) -> None:
        self.likelihood, self.x, self.f, self.threshold = likelihood, fit.x, fit.fun, threshold
        self.is_measured = (fit.stderr > 0) & (fit.stderr < np.inf)
        self.hess_inv = np.array(fit.hess_inv) if self.is_measured.any() else None
        self.is_guessed = ~self.is_measured & (likelihood.box.lower < likelihood.box.upper)
        self.guesses = self.is_guessed * GUESSED_SHARE * np.where(self.x == 0, 1, abs(self.x))
        self.root = np.zeros((0, 0))  # of the measured variables' ellipsoid at the threshold
        if self.hess_inv is not None:
            errors = fit.stderr[self.is_measured]
            block = self.hess_inv[np.ix_(self.is_measured, self.is_measured)]
            values, vectors = np.linalg.eigh(block / errors / errors[:, None])
            self.root = errors[:, None] * vectors * np.sqrt(2 * threshold * values.clip(0))

    def move(self, weights: Array) -> Array:
        """The step with these weights on the n axes of the region inside the threshold."""
        step: Array = self.guesses * weights
        step[self.is_measured] = self.root @ weights[self.is_measured]
        return step

    def random_move(self, share: float) -> Array:
        return self.move(share * np.random.default_rng(0).normal(size=len(self.x)))

    def slopes_of_variable(self, i: int) -> Array:
        """Its change along each of those axes."""
        slopes = np.zeros(len(self.x))
        slopes[i] = self.guesses[i]
        if self.is_measured[i]:
            slopes[self.is_measured] = self.root[self.is_measured[:i].sum()]
        return slopes

    def fit_length(self, step: Array) -> Array:
        """About the longest multiple that stays inside. The step itself if all do, or none."""

        def is_inside(t: float) -> bool:
            return bool(abs(self.likelihood.value(self.x + t * step) - self.f) <= self.threshold)

        t, grows = 1.0, is_inside(1)
        for _ in range(MOST_STRIDES):
            other = t * STRIDE if grows else t / STRIDE
            last, new = (self.likelihood.clip(self.x + share * step) for share in (t, other))
            if np.array_equal(new, last if grows else self.x):
                return t * step if grows else step
            if is_inside(other) != grows:
                return min(t, other) * step
            t = other
        return step
