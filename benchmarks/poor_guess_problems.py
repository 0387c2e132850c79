"""Fits with many minima. `TUNED` guided the search on residuals, and `SET_ASIDE` did not."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, linspace, pi, sin
from scipy.optimize import least_squares
from scipy.special import erf, j1


class Model(NamedTuple):
    curve: Callable
    truth: list[float]
    bounds: list[tuple[float, float]]  # repeated, if there are fewer than variables
    noise: float

    def simulate(self, rng):
        """The residuals for new data, their bounds, and the cost beside the true parameters."""
        data = rng.normal(self.curve(np.array(self.truth, float)), self.noise)
        box = np.resize(np.array(self.bounds, float), (len(self.truth), 2))

        def residuals(p):
            return (self.curve(p) - data) / self.noise

        fit = least_squares(residuals, self.truth, bounds=box.T, x_scale="jac", ftol=1e-12)
        return residuals, box, fit.cost


def grid(stop, count):
    return linspace(0, stop, count)


def nights(span, count):
    return np.sort(np.random.default_rng(count).uniform(0, span, count))


def chromatogram(p):
    t = grid(30, 240)
    return sum(a * exp(-(((t - c) / w) ** 2)) for a, c, w in p.reshape(-1, 3))


def beats(p):
    t = grid(10, 150)
    return (p[0] * sin(p[1] * t + p[2]) + p[3] * sin(p[4] * t + p[5])) * exp(-t / p[6])


def variable_star(p):
    angle = 2 * pi * nights(60, 70) / p[0]
    return p[1] + p[2] * sin(angle + p[3]) + p[4] * sin(2 * angle + p[5])


def etalon(p):
    colour = linspace(0.5, 0.9, 160)
    index = p[1] + p[2] / colour**2
    return p[3] / (1 + p[4] * sin(2 * pi * index * p[0] / colour) ** 2)


def staircase(p):
    t = grid(50, 200)
    return sum(a * erf((t - c) / w) for a, c, w in p.reshape(-1, 3))


def spheres(p):
    """Small-angle scattering from two sizes, on a logarithmic scale."""
    q = linspace(0.01, 0.3, 130)
    forms = [
        a * (3 * (sin(q * r) - q * r * cos(q * r)) / (q * r) ** 3) ** 2 for a, r in (p[:2], p[2:4])
    ]
    return np.log(sum(forms) + p[4])


def resonances(p):
    w = linspace(1, 20, 150)
    z = sum(a / (c * c - w * w + 1j * damping * w) for a, c, damping in p.reshape(-1, 3))
    return np.r_[z.real, z.imag]


def fluorophores(p):
    x, y = np.mgrid[:14, :14]
    spots = (a * exp(-((x - u) ** 2 + (y - v) ** 2) / 3) for a, u, v in p.reshape(-1, 3))
    return sum(spots).ravel()


def rabi(p):
    t, detuning = np.meshgrid(grid(3, 40), [-4, 0, 5])
    rate = np.hypot(p[0], detuning - p[1])
    return (p[2] * (p[0] / rate) ** 2 * (1 - cos(rate * t) * exp(-p[3] * t))).ravel()


def dipoles(p):
    x = linspace(-20, 20, 140)
    return sum(
        m * ((x - c) * cos(dip) + depth * sin(dip)) / ((x - c) ** 2 + depth**2) ** 1.5
        for m, c, depth, dip in p.reshape(-1, 4)
    )


def double_slit(p):
    x = linspace(-10, 10, 220) - p[0]
    return p[1] * np.sinc(p[2] * x) ** 2 * (1 + p[3] * cos(p[4] * x))


def exafs(p):
    k = linspace(3, 14, 170)
    return sum(a * sin(2 * k * r + 0.5) * exp(-2 * s * k * k) for a, r, s in p.reshape(-1, 3))


def transits(p):
    t = grid(40, 500)
    offset = p[0] / pi * sin(pi * (t - p[1]) / p[0])
    return p[4] - p[2] * exp(-((offset / p[3]) ** 4))


def binary_star(p):
    """Squared visibilities of two discs, along three baselines."""
    length, angle = np.meshgrid(linspace(0.02, 1, 50), [0.2, 1.3, 2.4])
    first, second = (2 * j1(size * length) / (size * length) for size in p[:2])
    shift = length * (p[2] * cos(angle) + p[3] * sin(angle))
    return (abs(first + p[4] * second * exp(1j * shift)) ** 2).ravel() / (1 + p[4]) ** 2


def sonar(p):
    t = grid(20, 300)
    return sum(a * exp(-((t - c) ** 2)) * cos(5 * (t - c)) for a, c in p.reshape(-1, 2))


def hyperfine(p):
    """A Mössbauer sextet beside a doublet."""
    v = linspace(-10, 10, 256)[:, None]
    lines = np.r_[
        p[0] + p[1] * np.array([-1, -0.58, -0.16, 0.16, 0.58, 1]), p[2] - p[3], p[2] + p[3]
    ]
    depths = np.r_[p[4] * np.array([3, 2, 1, 1, 2, 3]), p[5], p[5]]
    return (depths / (1 + ((v - lines) / p[6]) ** 2)).sum(1)


def tides(p):
    t = nights(30, 180)
    return p[0] * (1 + p[1] * cos(p[2] * t + p[3])) * cos(p[4] * t + p[5])


def robot_arm(p):
    """The tip of three links with unknown lengths and offsets, in poses that have no order."""
    angles = np.cumsum(np.random.default_rng(0).uniform(-1, 1, (30, 3)) * p[6:] + p[3:6], axis=1)
    return np.r_[cos(angles) @ p[:3], sin(angles) @ p[:3]]


ANGLE = (-2 * pi, 2 * pi)
TUNED = [
    Model(
        chromatogram,
        [5, 6, 0.8, 2, 13, 1, 3, 15.5, 0.7, 1, 24, 1.5],
        [(0, 8), (0, 30), (0.2, 4)],
        0.05,
    ),
    Model(
        beats,
        [1, 5.2, 1, 0.6, 8.9, -2, 7],
        [(0, 3), (0.5, 15), ANGLE, (0, 3), (0.5, 15), ANGLE, (1, 50)],
        0.05,
    ),
    Model(
        variable_star,
        [7.3, 12, 0.5, 1, 0.2, -1],
        [(1.5, 1000), (10, 14), (0, 2), ANGLE, (0, 2), ANGLE],
        0.05,
    ),
    Model(
        etalon, [2.1, 1.7, 0.02, 0.9, 0.8], [(0.2, 5), (1.3, 2.2), (0, 0.05), (0, 1), (0, 3)], 0.01
    ),
    Model(
        staircase,
        [1, 9, 1, -0.7, 20, 0.6, 0.5, 24, 1, -1.2, 41, 2],
        [(-3, 3), (0, 50), (0.2, 5)],
        0.04,
    ),
    Model(spheres, [100, 62, 8, 27, 0.01], [(0.1, 1e4), (10, 150)] * 2 + [(1e-4, 1)], 0.03),
    Model(
        resonances, [3, 4.2, 0.3, -5, 9.5, 0.5, 8, 15, 0.4], [(-15, 15), (1, 20), (0.1, 3)], 0.02
    ),
    Model(
        fluorophores, [5, 3, 3.5, 3, 9, 4, 4, 10.5, 6, 2, 4, 11], [(0, 10), (0, 13), (0, 13)], 0.1
    ),
    Model(rabi, [11, 1.5, 0.45, 0.3], [(1, 40), (-15, 15), (0, 1), (0, 2)], 0.03),
]
SET_ASIDE = [
    Model(
        dipoles,
        [10, -9, 1.5, 1, 6, 2, 1, -2, 15, 11, 2.5, 2.5],
        [(0, 40), (-20, 20), (0.5, 6), ANGLE],
        0.05,
    ),
    Model(
        double_slit, [1.2, 4, 0.17, 0.8, 5.3], [(-5, 5), (0, 10), (0.02, 1), (0, 1), (0.5, 12)], 0.1
    ),
    Model(
        exafs,
        [1, 2.05, 0.004, 0.5, 3.1, 0.006, 0.4, 4.2, 0.005],
        [(0, 3), (1, 6), (0.001, 0.02)],
        0.02,
    ),
    Model(
        transits,
        [6.7, 2.2, 0.02, 0.35, 1],
        [(2, 20), (0, 20), (0, 0.1), (0.1, 1), (0.9, 1.1)],
        0.002,
    ),
    Model(
        binary_star,
        [2.5, 1.2, 17, -11, 0.4],
        [(0.2, 5), (0.2, 5), (-40, 40), (-40, 40), (0, 1)],
        0.01,
    ),
    Model(sonar, [1, 3.5, -0.7, 8.2, 0.5, 10, 0.4, 16], [(-2, 2), (0, 20)], 0.03),
    Model(
        hyperfine,
        [0.3, 7.8, 1.1, 1.4, 1, 2.5, 0.25],
        [(-2, 2), (1, 10), (-2, 2), (0, 3), (0, 5), (0, 5), (0.1, 1)],
        0.08,
    ),
    Model(
        tides, [2, 0.5, 0.43, 1, 6.1, -2], [(0, 5), (0, 1), (0.1, 2), ANGLE, (2, 14), ANGLE], 0.1
    ),
    Model(
        robot_arm,
        [1, 0.7, 0.4, 0.5, -1, 2, 2.5, -3, 4],
        [(0, 2)] * 3 + [ANGLE] * 3 + [(-5, 5)] * 3,
        0.01,
    ),
]
