"""Each test function's size, box and minimum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scipy_nmls._core.arrays import Array, ArrayLike
from scipy_nmls.problems._tables import FOXHOLES, LANGERMAN, PRICE, X_MIN


class Facts(NamedTuple):
    box: tuple[float, float]
    f_min: float
    x_min: ArrayLike  # a number stands for every variable
    table: Array | None = None


def _neumaier3(n: int) -> Facts:
    i = np.arange(1, n + 1)
    return Facts((-(n**2), n**2), -n * (n + 4) * (n - 1) / 6, i * (n + 1 - i))


def _shubert(n: int) -> Facts:
    # One factor is at its least, and the others are at their greatest.
    f_min = -186.73090883102384 * 14.508007927195033 ** np.float64(n - 2)
    return Facts((-10, 10), f_min, [-1.425128428319761] + [-0.8003211004719731] * (n - 1))


# The paper's size, and the facts at that size or as a function of the size.
CATALOGUE: dict[str, tuple[int, Facts | Callable[[int], Facts]]] = {
    "bohachevsky1": (2, Facts((-50, 50), 0, 0)),
    "bohachevsky2": (2, Facts((-50, 50), 0, 0)),
    "cosine_mixture": (4, lambda n: Facts((-1, 1), -n / 10, 0)),
    "easom": (2, Facts((-10, 10), -1, math.pi)),
    "epistatic_michalewicz": (
        10,
        Facts((0, math.pi), -9.66015171564134, X_MIN["epistatic_michalewicz"]),
    ),
    "exponential": (10, lambda n: Facts((-1, 1), -1, 0)),
    "griewank": (2, lambda n: Facts((-600, 600), 0, 0)),
    "levy_montalvo1": (3, lambda n: Facts((-10, 10), 0, -1)),
    "levy_montalvo2": (10, lambda n: Facts((-5, 5), 0, 1)),
    "modified_langerman": (10, Facts((0, 10), -0.965, LANGERMAN[4, :10], LANGERMAN)),
    "neumaier2": (4, Facts((0, 4), 0, [1, 2, 2, 3])),
    "neumaier3": (10, _neumaier3),
    "price_transistor": (9, Facts((-10, 10), 0, X_MIN["price_transistor"], PRICE)),
    "rastrigin": (10, lambda n: Facts((-5.12, 5.12), 0, 0)),
    "schaffer1": (2, lambda n: Facts((-100, 100), 0, 0)),
    "schaffer2": (2, lambda n: Facts((-100, 100), 0, 0)),
    "shekel_foxholes": (
        10,
        Facts((0, 10), -10.208792792153837, X_MIN["shekel_foxholes"], FOXHOLES),
    ),
    "shubert": (2, _shubert),
    "sinusoidal": (10, lambda n: Facts((0, 180), -3.5, 120)),
    "storn_tchebychev": (9, Facts((-128, 128), 0, X_MIN["storn_tchebychev"])),
}
