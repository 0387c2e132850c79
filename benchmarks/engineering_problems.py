"""Constrained problems from process design and geometry: badly scaled, or with many equalities.

The G problems are from the same report as those of constrained_problems.py. The reactors are
Ryoo and Sahinidis's (Comput. Chem. Eng. 19, 1995). The others were made up for this benchmark.
"""

import numpy as np
from constrained_problems import Problem
from numpy import cos, exp, log, pi, sin
from scipy.spatial.distance import pdist


def g03(n=8):
    return Problem(
        lambda x: -(n ** (n / 2)) * x.prod(), [(0, 1)] * n, None, lambda x: np.r_[x @ x - 1]
    )


def g10():
    def rows(x):
        a, b, c, d, e, f, g, h = x
        return np.r_[
            1 - 0.0025 * (d + f),
            1 - 0.0025 * (e + g - d),
            1 - 0.01 * (h - e),
            a * f - 833.33252 * d - 100 * a + 83333.333,
            b * g - 1250 * e - b * d + 1250 * d,
            c * h - 1250000 - c * e + 2500 * e,
        ]

    return Problem(lambda x: x[:3].sum(), [(100, 1e4)] + [(1e3, 1e4)] * 2 + [(10, 1e3)] * 5, rows)


def g17():
    def fun(x):
        return (30 if x[0] < 300 else 31) * x[0] + (28 + (x[1] >= 100) + (x[1] >= 200)) * x[1]

    def rows(x):
        p, q, u, v, r, angle = x
        both, own = u * v / 131.078, 0.90798 / 131.078
        return np.r_[
            300 - p - both * cos(1.48477 - angle) + own * u * u * cos(1.47588),
            -q - both * cos(1.48477 + angle) + own * v * v * cos(1.47588),
            -r - both * sin(1.48477 + angle) + own * v * v * sin(1.47588),
            200 - both * sin(1.48477 - angle) + own * u * u * sin(1.47588),
        ]

    bounds = [(0, 400), (0, 1000), (340, 420), (340, 420), (-1000, 1000), (0, 0.5236)]
    return Problem(fun, bounds, None, rows)


def g21():
    def rows(x):
        _, b, c, d, e, f, g = x
        return np.r_[
            -300 * c + 7500 * e - 7500 * f - 25 * d * e + 25 * d * f + c * d,
            100 * b + 155.365 * d + 2500 * g - b * d - 25 * d * g - 15536.5,
            log(900 - d) - e,
            log(d + 300) - f,
            log(700 - 2 * d) - g,
        ]

    bounds = [(0, 1000), (0, 40), (0, 40), (100, 300), (6.3, 6.7), (5.9, 6.4), (4.5, 6.25)]
    return Problem(lambda x: x[0], bounds, lambda x: np.r_[x[0] - 35 * np.sum(x[1:3] ** 0.6)], rows)


def reactors():
    k = 0.09755988 * np.array([1, 0.99]), 0.0391908 * np.array([1, 0.9])

    def rows(x):
        a1, a2, b1, b2, v1, v2 = x
        return np.r_[
            a1 - 1 + k[0][0] * a1 * v1,
            a2 - a1 + k[0][1] * a2 * v2,
            b1 + a1 - 1 + k[1][0] * b1 * v1,
            b2 - b1 + a2 - a1 + k[1][1] * b2 * v2,
        ]

    bounds = [(0, 1)] * 4 + [(1e-5, 16)] * 2
    return Problem(lambda x: -x[3], bounds, lambda x: np.r_[4 - np.sqrt(x[4:]).sum()], rows)


def concave_transport(sources=4, sinks=5):
    """Costs with economies of scale, so that every vertex is a local minimum."""
    rng = np.random.default_rng(4)
    prices, flows = rng.uniform(1, 9, sources * sinks), rng.uniform(5, 40, (sources, sinks))

    def rows(x):
        excess = x.reshape(flows.shape) - flows
        return np.r_[excess.sum(0), excess.sum(1)[1:]]

    return Problem(lambda x: prices @ (x + 0.01) ** 0.6, [(0, 120)] * flows.size, None, rows)


def blending(feeds=4, pools=2, products=3):
    rng = np.random.default_rng(5)
    sulphur, limits = rng.uniform(0.5, 4, feeds), rng.uniform(1.5, 3, products)
    costs, prices = 18 - 3.5 * sulphur + rng.normal(size=feeds), 20 - 3.3 * limits
    cut = feeds * pools

    def flows(x):
        return x[:cut].reshape(feeds, pools) @ x[cut:].reshape(pools, products)

    return Problem(
        lambda x: costs @ flows(x).sum(1) - prices @ flows(x).sum(0),
        [(0, 1)] * cut + [(0, 200)] * (pools * products),
        lambda x: np.r_[
            limits * flows(x).sum(0) - sulphur @ flows(x),
            200 - flows(x).sum(0),
            250 - flows(x).sum(1),
        ],
        lambda x: x[:cut].reshape(feeds, pools).sum(0) - 1,
    )


def stirred_tanks():
    """Two exothermic reactors in series, each with several steady states."""

    def rows(x):
        c, T, times = np.r_[1, x[:2]], np.r_[300, x[2:4]], x[4:6]
        turnover = times * 3e9 * exp(-9000 / T[1:]) * c[1:]
        return np.r_[np.diff(c) + turnover, np.diff(T) - 180 * turnover + x[6:] * (T[1:] - 290)]

    return Problem(
        lambda x: 100 * x[1] + np.sum(x[4:6] ** 0.7) + 0.05 * x[2:4].max() + x[6:].sum(),
        [(0, 1)] * 2 + [(290, 450)] * 2 + [(0.1, 100)] * 2 + [(0, 3)] * 2,
        None,
        rows,
    )


def arm_among_obstacles(links=6):
    obstacles = np.array([2 + 0.6j, 1 + 2.4j, 3 - 1.2j, 3.2 + 2j])

    def joints(x):
        return np.cumsum(exp(1j * np.cumsum(x)))

    return Problem(
        lambda x: np.linspace(2, 1, links) @ x**2,
        [(-pi, pi)] * links,
        lambda x: abs(joints(x)[:, None] - obstacles).ravel() ** 2 - 0.8,
        lambda x: np.array([joints(x)[-1] - 3.6 - 0.7j]).view(float),
    )


def unequal_discs(count=8):
    radii = np.arange(1.0, count + 1)
    touching = pdist(radii[:, None], lambda a, b: a[0] + b[0])

    def rows(x):
        centres = x[:-1].reshape(-1, 2)
        inside = (x[-1] - radii) ** 2 - np.sum(centres**2, axis=1)
        return np.r_[pdist(centres, "sqeuclidean") - touching**2, inside]

    return Problem(lambda x: x[-1], [(-20, 20)] * (2 * count) + [(count, 30)], rows)


def switching_angles(count=9):
    """Of an inverter, with a given fundamental and the least distortion."""
    orders, signs = np.r_[5:50:6, 7:50:6], (-1) ** np.arange(count)
    return Problem(
        lambda x: np.linalg.norm(cos(np.outer(orders, x)) @ signs / orders**2),
        [(0, pi / 2)] * count,
        lambda x: np.diff(x) - 0.01,
        lambda x: np.r_[cos(x) @ signs - 0.6],
    )


def complementarity(n=9):
    rng = np.random.default_rng(6)
    M, q, target = rng.normal(size=(n, n)), rng.normal(size=n), rng.uniform(0, 3, 2 * n)
    return Problem(
        lambda x: np.sum((x - target) ** 2),
        [(0, 10)] * (2 * n),
        lambda x: np.r_[1e-3 - x[:n] * x[n:], 3 + q + M @ x[:n] - x[n:]],
    )


def polynomial_roots(n=8):
    """Equalities that leave only isolated points."""
    rng = np.random.default_rng(7)
    Q, b, root = rng.normal(size=(n, n, n)), rng.normal(size=(n, n)), rng.normal(size=n)
    offsets, slope = (Q @ root + b) @ root, rng.normal(size=n)
    return Problem(lambda x: slope @ x, [(-10, 10)] * n, None, lambda x: (Q @ x + b) @ x - offsets)


def largest_polygon(corners=8):
    def fun(x):
        r, angles = x.reshape(2, -1)
        return -np.sum(r[1:] * r[:-1] * sin(np.diff(angles))) / 2

    def rows(x):
        r, angles = x.reshape(2, -1)
        return np.r_[
            1 - pdist(np.c_[r * cos(angles), r * sin(angles)], "sqeuclidean"), np.diff(angles)
        ]

    return Problem(fun, [(0, 1)] * (corners - 1) + [(0, pi)] * (corners - 1), rows)


def exchangers(count=3):
    """Heat loads and areas with economies of scale, between bounds that span decades."""
    inlets, transfer = np.array([420, 480, 560]), np.array([0.12, 0.08, 0.04])

    def rows(x):
        areas, loads, cold = x.reshape(3, -1)
        before = np.r_[300, cold[:-1]]
        driving = inlets - loads / 200 - (before + cold) / 2
        return np.r_[
            loads - 100 * (cold - before), loads - transfer * areas * driving, cold[-1] - 470
        ]

    return Problem(
        lambda x: np.sum((x[:count] + 1e-3) ** 0.6),
        [(0, 1e5)] * count + [(0, 1e5)] * count + [(300, 500)] * count,
        None,
        rows,
    )


PROBLEMS = {
    make.__name__: make()
    for make in (
        g03,
        g10,
        g17,
        g21,
        reactors,
        concave_transport,
        blending,
        stirred_tanks,
        arm_among_obstacles,
        unequal_discs,
        switching_angles,
        complementarity,
        polynomial_roots,
        largest_polygon,
        exchangers,
    )
}
