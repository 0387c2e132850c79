"""What intervals are wanted for: variables, or the values of a function of them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array, Indices, as_reals
from scipy_nmls._core.returned import DOMAIN_ERRORS
from scipy_nmls._intervals.centre import Centre
from scipy_nmls._intervals.likelihood import Likelihood

# Of an axis of the confidence region. It is clear of noise, and a model is nearly linear over it.
DIFFERENCE_SHARE = 0.01
# A function is held at a value to this share of the step that led there.
HOLD_SHARE = 1e-3


class Trial(NamedTuple):
    value: float  # at which a quantity is to be held
    x: Array  # the start of the run
    step: float  # from the last value that is known to be inside
    is_rough: bool = False  # whether the run may skip its check


class Variables:
    def __init__(self, likelihood: Likelihood, indices: Indices) -> None:
        self.likelihood, self.indices = likelihood, indices

    def __call__(self, x: Array) -> Array:
        return x[self.indices]

    def slopes(self, centre: Centre) -> Callable[[int], Array]:
        """For each quantity, its changes along the centre's axes."""
        return lambda k: centre.slopes_of_variable(self.indices[k])

    def bounds(self, k: int) -> tuple[float, float]:
        lower, upper = self.likelihood.box
        return lower[self.indices[k]], upper[self.indices[k]]

    def period(self, k: int) -> float:
        return self.likelihood.period(self.indices[k])

    def hold(self, k: int, trial: Trial, centre: Centre) -> OptimizeResult:
        """Minimise with quantity k held."""
        x, i = trial.x.copy(), self.indices[k]
        x[i] = trial.value
        return self.likelihood.minimise(x, centre.hess_inv, [i], trial.is_rough)


class Function:
    def __init__(self, likelihood: Likelihood, of: Callable[[Array], Any], x: Array) -> None:
        self.likelihood, self.of = likelihood, of
        values = values_of(of, likelihood.wrap(x))
        if not (values.size and np.isfinite(values).all()):
            raise ValueError(f"`of` must give finite numbers at `result.x`; got {values!r:.80}.")
        self.size = values.size

    def __call__(self, x: Array) -> Array:
        try:
            return values_of(self.of, self.likelihood.wrap(x)).reshape(self.size)
        except DOMAIN_ERRORS:
            return np.full(self.size, np.nan)

    def slopes(self, centre: Centre) -> Callable[[int], Array]:
        n, here = len(centre.x), self(centre.x)
        slopes = np.empty((self.size, n))
        for j in range(n):
            step = centre.move(DIFFERENCE_SHARE * (np.arange(n) == j))
            up, down = (
                np.nan_to_num(self(centre.x + side * step) - here, posinf=0, neginf=0)
                for side in (1, -1)
            )
            slopes[:, j] = np.where(up == down, up, up - down) / (2 * DIFFERENCE_SHARE)
        return lambda k: slopes[k]

    def bounds(self, k: int) -> tuple[float, float]:
        return -math.inf, math.inf

    def period(self, k: int) -> float:
        return math.inf

    def hold(self, k: int, trial: Trial, centre: Centre) -> OptimizeResult:
        unit = HOLD_SHARE * trial.step / (self.likelihood.catol or 1)
        constraint = {"type": "eq", "fun": miss, "args": (self.of, k, trial.value, unit)}
        return self.likelihood.minimise_under(constraint, trial.x)


def values_of(of: Callable[[Array], Any], x: Array) -> Array:
    returned = of(x)
    if returned is None:
        raise TypeError("`of` returned None. Is a `return` missing?")
    return as_reals(returned, "The value of `of`").flatten()


def miss(x: Array, of: Callable[[Array], Any], k: int, value: float, unit: float) -> Any:
    """The constraint that holds a value. `of` gets one point, even if `fun` is vectorized."""
    if x.ndim == 2:
        return np.array([miss(point, of, k, value, unit) for point in x.T])
    return (values_of(of, x)[k] - value) / unit


Quantities = Variables | Function
