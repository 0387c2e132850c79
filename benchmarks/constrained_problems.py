"""Constrained problems with many local minima, all in finite boxes.

The G problems are from Liang et al., "Problem definitions and evaluation criteria for the CEC
2006 special session on constrained real-parameter optimization". The pooling problem is
Haverly's (ACM SIGMAP Bulletin 25, 1978).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist


class Problem(NamedTuple):
    fun: Callable
    bounds: list
    inequalities: Callable | None = None  # at least 0
    equalities: Callable | None = None


def g01():
    def rows(x):
        pairs = 2 * x[[0, 0, 1]] + 2 * x[[1, 2, 2]] + x[[9, 9, 10]] + x[[10, 11, 11]]
        return np.r_[10 - pairs, 8 * x[:3] - x[9:12], 2 * x[3:8:2] + x[4:9:2] - x[9:12]]

    def fun(x):
        return 5 * np.sum(x[:4] - x[:4] ** 2) - x[4:].sum()

    return Problem(fun, [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], rows)


def g02(n=10):
    def fun(x):
        c = np.cos(x) ** 2
        return -abs(c @ c - 2 * c.prod()) / np.sqrt(np.arange(1, n + 1) @ x**2)

    return Problem(fun, [(1e-6, 10)] * n, lambda x: np.r_[x.prod() - 0.75, 7.5 * n - x.sum()])


def g08():
    return Problem(
        lambda x: -(np.sin(2 * np.pi * x[0]) ** 3) * np.sin(2 * np.pi * x[1]) / x[0] ** 3 / x.sum(),
        [(1e-3, 10)] * 2,
        lambda x: np.r_[x[1] - x[0] ** 2 - 1, x[0] - 1 - (x[1] - 4) ** 2],
    )


def g12():
    return Problem(
        lambda x: np.sum((x - 5) ** 2) / 100 - 1,
        [(0, 10)] * 3,
        lambda x: np.r_[0.0625 - np.sum((x - np.clip(np.round(x), 1, 9)) ** 2)],
    )


def g13():
    def rows(x):
        return np.r_[x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1]

    return Problem(lambda x: np.exp(x.prod()), [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3, None, rows)


def g24():
    def rows(x):
        a = x[0]
        return np.r_[2 * (a * (a - 2)) ** 2 + 2, 4 * ((a - 1) * (a - 3)) ** 2] - x[1]

    return Problem(lambda x: -x.sum(), [(0, 3), (0, 4)], rows)


def pooling():
    def rows(x):
        _, _, cx, cy, px, py, q = x
        return np.r_[
            100 - px - cx,
            200 - py - cy,
            2.5 * (px + cx) - q * px - 2 * cx,
            1.5 * (py + cy) - q * py - 2 * cy,
        ]

    def balances(x):
        a, b, _, _, px, py, q = x
        return np.r_[a + b - px - py, q * (px + py) - 3 * a - b]

    prices = np.array([6, 16, 1, -5, -9, -15, 0])
    return Problem(lambda x: prices @ x, [(0, 300)] * 6 + [(1, 3)], rows, balances)


def packing(count=10):
    """Points in the unit square, as far apart as they can be."""
    return Problem(
        lambda x: -x[-1],
        [(0, 1)] * (2 * count + 1),
        lambda x: pdist(x[:-1].reshape(-1, 2), "sqeuclidean") - x[-1],
    )


def tammes(count=9):
    """The same on a sphere."""
    return Problem(
        lambda x: -x[-1],
        [(-1, 1)] * (3 * count) + [(0, 4)],
        lambda x: pdist(x[:-1].reshape(-1, 3), "sqeuclidean") - x[-1],
        lambda x: np.sum(x[:-1].reshape(-1, 3) ** 2, axis=1) - 1,
    )


def _rastrigin(x):
    return np.sum(x**2 + 10 * (1 - np.cos(2 * np.pi * x)))


def rastrigin_outside_a_ball(n=6):
    return Problem(_rastrigin, [(-5.12, 5.12)] * n, lambda x: np.r_[np.sum((x - 0.3) ** 2) - 6])


def rastrigin_on_a_plane(n=6):
    weights = np.linspace(1, 2, n)
    return Problem(_rastrigin, [(-5.12, 5.12)] * n, None, lambda x: np.r_[weights @ x - 7])


def concave_programme(n=15):
    rng = np.random.default_rng(1)
    A, centre = rng.uniform(-0.5, 1, (8, n)), rng.uniform(0.2, 0.8, n)
    return Problem(
        lambda x: -np.sum((x - centre) ** 2), [(0, 2)] * n, lambda x: A.sum(1) / 2 + 1 - A @ x
    )


def indefinite_quadratics(n=10):
    rng = np.random.default_rng(2)
    Q, b = rng.normal(size=(6, n, n)), rng.normal(size=(6, n))
    return Problem(
        lambda x: x @ Q[0] @ x + b[0] @ x, [(-1, 1)] * n, lambda x: -(Q[1:] @ x + b[1:]) @ x - 1
    )


def valve_point_dispatch(n=8):
    """Generators whose cost ripples with their output, and a demand to meet."""
    rng = np.random.default_rng(3)
    a, b, e, f = rng.uniform([1e-3, 7, 100, 0.03], [5e-3, 9, 300, 0.08], (n, 4)).T
    return Problem(
        lambda p: np.sum(a * p**2 + b * p + e * np.sin(f * (p - 50)) ** 2),
        [(50, 400)] * n,
        None,
        lambda p: np.r_[p.sum() - 5e-5 * p @ p - 220 * n],
    )


PROBLEMS = {
    make.__name__: make()
    for make in (
        g01,
        g02,
        g08,
        g12,
        g13,
        g24,
        pooling,
        packing,
        tammes,
        rastrigin_outside_a_ball,
        rastrigin_on_a_plane,
        concave_programme,
        indefinite_quadratics,
        valve_point_dispatch,
    )
}
