"""Sums of squares from J. J. Moré, B. S. Garbow and K. E. Hillstrom, ACM TOMS 7 (1981).

These are the 29 that their formulas define without a table of data. Each function returns
the residuals, and takes complex x, so that a complex step gives the exact gradient.
"""

import numpy as np
from numpy import arange, cos, exp, sin, sqrt

PROBLEMS = {}


class SumOfSquares:
    def __init__(self, residuals, x0):
        self.residuals, self.x0 = residuals, np.array(x0, dtype=float)

    def fun(self, x):
        return np.sum(np.square(self.residuals(x)))

    def jac(self, x):
        return np.array([self.fun(point).imag for point in x + 1e-100j * np.eye(len(x))]) * 1e100


def start(*x0):
    def register(residuals):
        PROBLEMS[residuals.__name__.replace("_", " ")] = SumOfSquares(residuals, x0)
        return residuals

    return register


GRID = arange(1, 11) / 11


@start(-1.2, 1)
def Rosenbrock(x):
    return np.r_[10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]


@start(0.5, -2)
def Freudenstein_and_Roth(x):
    a, b = x
    return [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]


@start(0, 1)
def Powell_badly_scaled(x):
    return [1e4 * x[0] * x[1] - 1, exp(-x).sum() - 1.0001]


@start(1, 1)
def Brown_badly_scaled(x):
    return [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]


@start(1, 1)
def Beale(x):
    return [1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** arange(1, 4))


@start(0.3, 0.4)
def Jennrich_and_Sampson(x):
    i = arange(1, 11)
    return 2 + 2 * i - exp(i * x[0]) - exp(i * x[1])


@start(-1, 0, 0)
def helical_valley(x):
    turns = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0].real < 0)
    return [10 * (x[2] - 10 * turns), 10 * (sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]]


@start(5, 2.5, 0.15)
def Gulf(x):
    t = arange(1, 11) / 100
    gap = 25 + (-50 * np.log(t)) ** (2 / 3) - x[1]
    return exp(-((gap * np.sign(gap.real)) ** x[2]) / x[0]) - t


@start(0, 10, 20)
def Box(x):
    t = arange(1, 11) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


@start(3, -1, 0, 1)
def Powell_singular(x):
    a, b, c, d = x.reshape(-1, 4).T
    return np.r_[a + 10 * b, sqrt(5) * (c - d), (b - 2 * c) ** 2, sqrt(10) * (a - d) ** 2]


@start(-3, -1, -3, -1)
def Wood(x):
    a, b, c, d = x
    valleys = [10 * (b - a**2), 1 - a, sqrt(90) * (d - c**2), 1 - c]
    return [*valleys, sqrt(10) * (b + d - 2), (b - d) / sqrt(10)]


@start(25, 5, -5, -1)
def Brown_and_Dennis(x):
    t = arange(1, 21) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2


@start(1, 2, 1, 1, 1, 1)
def Biggs_EXP6(x):
    t = arange(1, 14) / 10
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y


@start(*[0] * 9)
def Watson(x):
    powers = np.vander(arange(1, 30) / 29, len(x), increasing=True)
    slope = powers[:, :-1] @ (arange(1, len(x)) * x[1:])
    return np.r_[slope - (powers @ x) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1]


@start(*[-1.2, 1] * 5)
def extended_Rosenbrock(x):
    return Rosenbrock(x)


@start(*[3, -1, 0, 1] * 3)
def extended_Powell_singular(x):
    return Powell_singular(x)


@start(*range(1, 11))
def penalty_I(x):
    return np.r_[sqrt(1e-5) * (x - 1), np.sum(x**2) - 0.25]


@start(*[0.5] * 10)
def penalty_II(x):
    i, e = arange(1, 11), exp(x / 10)
    y = exp(i / 10) + exp((i - 1) / 10)
    small = sqrt(1e-5) * np.r_[e[1:] + e[:-1] - y[1:], e[1:] - exp(-0.1)]
    return np.r_[x[0] - 0.2, small, i[::-1] @ x**2 - 1]


@start(*1 - arange(1, 11) / 10)
def variably_dimensioned(x):
    total = arange(1, 11) @ (x - 1)
    return np.r_[x - 1, total, total**2]


@start(*[0.1] * 10)
def trigonometric(x):
    return 10 - cos(x).sum() + arange(1, 11) * (1 - cos(x)) - sin(x)


@start(*[0.5] * 10)
def Brown_almost_linear(x):
    return np.r_[x[:-1] + x.sum() - 11, x.prod() - 1]


@start(*GRID * (GRID - 1))
def discrete_boundary_value(x):
    return (x + GRID + 1) ** 3 / (2 * 11**2) - np.diff(np.r_[0, x, 0], 2)


@start(*GRID * (GRID - 1))
def discrete_integral_equation(x):
    kernel = np.minimum.outer(GRID, GRID) * (1 - np.maximum.outer(GRID, GRID))
    return x + kernel @ (x + GRID + 1) ** 3 / 22


@start(*[-1] * 10)
def Broyden_tridiagonal(x):
    padded = np.r_[0, x, 0]
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


@start(*[-1] * 10)
def Broyden_banded(x):
    band = np.tri(10, k=1) - np.tri(10, k=-6) - np.eye(10)
    return x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))


@start(*[1] * 10)
def linear_of_full_rank(x):
    return np.r_[x, np.zeros(10)] - x.sum() / 10 - 1


@start(*[1] * 10)
def linear_of_rank_1(x):
    return arange(1, 21) * (arange(1, 11) @ x) - 1


@start(*[1] * 10)
def linear_with_zero_columns(x):
    return np.r_[0:19, 0] * (arange(2, 10) @ x[1:-1]) - 1


@start(*arange(1, 9) / 9)
def Chebyquad(x):
    integrals = [0 if i % 2 else -1 / (i**2 - 1) for i in range(1, 9)]
    return np.polynomial.chebyshev.chebvander(2 * x - 1, 8)[:, 1:].mean(axis=0) - integrals
