"""Random fits whose minimum and standard errors are known by other means.

Each function of a generator returns a `Fit`. Its objective is minus a log-likelihood or half of χ².
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, special

INF, NAN = np.inf, np.nan


class Fit(NamedTuple):
    fun: Callable
    x0: np.ndarray
    excess: Callable  # of the exact objective over its minimum
    errors: np.ndarray  # inf for a variable that is not determined, and NaN if it has no error
    jac: Callable | None = None
    lower: float | np.ndarray = -INF
    rows: tuple = ()
    is_smooth: bool = True


def derivative(fun):
    """By complex steps."""
    return lambda x: np.transpose([fun(x + 1e-60j * axis).imag / 1e-60 for axis in np.eye(len(x))])


def smooth(fun, x0, lowest, errors, **more):
    x0, errors = np.array(x0, float), np.array(errors, float)
    return Fit(fun, x0, lambda x: fun(x) - lowest, errors, derivative(fun), **more)


def curve(model, truth, sigma, x0, rng):
    """Least squares. The residuals are small, so the Jacobian gives the errors."""
    truth = np.array(truth, float)
    data = rng.normal(model(truth), sigma)

    def residuals(p):
        return (model(p) - data) / sigma

    best = optimize.least_squares(residuals, truth, derivative(residuals), method="lm")
    _, values, vectors = np.linalg.svd(best.jac * truth, full_matrices=False)
    errors = np.linalg.norm(vectors.T / values, axis=1) * abs(truth)
    return smooth(lambda p: residuals(p) @ residuals(p) / 2, x0, best.cost, errors)


def newton(fun, x, sizes):
    """The minimum near x, and the errors there."""
    gradient = derivative(lambda z: fun(z * sizes))
    z = optimize.minimize(lambda z: fun(z * sizes), x / sizes, jac=gradient, tol=1e-9).x
    hessian = [(gradient(z + step) - gradient(z - step)) / 2e-5 for step in 1e-5 * np.eye(len(z))]
    return fun(z * sizes), sizes * np.sqrt(np.diag(np.linalg.inv(hessian)))


# Regular minima that are hard to reach or to measure.


def lifetimes(rng):
    """Weibull's law for censored hours."""
    hours = np.minimum(2e4 * rng.weibull(1.6, 120), 2.5e4)

    def fun(p):
        log_hazard = np.log(p[0] / p[1]) + (p[0] - 1) * np.log(hours / p[1])
        return np.sum((hours / p[1]) ** p[0] - (hours < 2.5e4) * log_hazard)

    x0 = rng.uniform(0.5, 6), 10 ** rng.uniform(2.5, 5)
    return smooth(fun, x0, *newton(fun, np.array([1.6, 2e4]), np.array([1, 1e4])), lower=1e-6)


def diode(rng):
    volts = np.linspace(0.4, 0.65, 25)
    x0 = 10 ** rng.uniform(-14, -9), rng.uniform(0.8, 1.6)
    return curve(lambda p: p[0] * np.expm1(volts / 0.02585 / p[1]), [2e-12, 1.15], 2e-5, x0, rng)


def positioning(rng):
    """Ranges to satellites in metres, and a clock's error in seconds."""
    satellites = rng.normal([1, 0, 0], 0.5, (8, 3))
    satellites *= 2.66e7 / np.linalg.norm(satellites, axis=1, keepdims=True)

    def ranges(p):
        return np.sqrt(np.sum((satellites - p[:3]) ** 2, axis=1)) + 299792458 * p[3]

    return curve(ranges, [6.3e6, 7e5, 4e5, 1e-3], 3, [6.4e6, 1e5, 1e5, 1e-4], rng)


def power_law(rng):
    """The guess of the exponent makes f up to 1e48."""
    sizes, x0 = np.geomspace(1, 1e6, 30), rng.uniform([0.5, 0.8], [5, 4])
    return curve(lambda p: p[0] * sizes ** p[1], [3, 0.5], 2, x0, rng)


def calibration(rng):
    """A cubic in kelvins, over a narrow range."""
    powers = np.vander(np.linspace(290, 300, 30), 4)
    truth = np.poly(rng.uniform(290, 300, 3))
    return curve(lambda p: powers @ p, truth, 0.5, np.ones(4), rng)


def flare(rng):
    """A peak in Unix time."""
    t = 1.7e9 + np.linspace(0, 600, 80)
    truth, x0 = [5, t[40], 40, 1], [4, rng.normal(t[40], 15), 50, 0.8]
    return curve(lambda p: p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2)) + p[3], truth, 0.05, x0, rng)


# Variables that the data do not determine.


def league(rng):
    """The strengths of six teams have no origin. The advantage of playing at home has."""
    home, away = np.nonzero(1 - np.eye(6))
    strengths = rng.normal(0, 0.5, 6)
    wins = rng.binomial(8, special.expit(strengths[home] - strengths[away] + 0.3))

    def fun(p):
        odds = p[home] - p[away] + p[6]
        return np.sum(8 * np.log(1 + np.exp(odds)) - wins * odds)

    lowest, errors = newton(lambda p: fun(np.r_[0, p]), np.zeros(6), np.ones(6))
    return smooth(fun, np.zeros(7), lowest, [INF] * 6 + [errors[-1]])


def decay(rng):
    t, x0 = np.linspace(0, 5, 50), rng.uniform(0.5, 2, 3)
    return curve(lambda p: p[0] * np.exp(-p[1] * t) + p[2], [3, 0.7, 0.5], 0.05, x0, rng)


def gain_and_source(rng):
    """Only the product of the first two variables is seen."""
    fit = decay(rng)

    def fun(p):
        return fit.excess(np.array([p[0] * p[1], p[2], p[3]])) + 25

    return smooth(fun, rng.uniform(0.5, 2, 4), 25, [INF, INF, *fit.errors[1:]])


def meta_analysis(rng):
    """The studies agree so well that the logarithm of their spread runs off."""
    sigma = rng.uniform(0.5, 1, 20)
    effects, weights = rng.normal(1, sigma / 2), sigma**-2

    def fun(p):
        variances = sigma**2 + np.exp(p[1])
        return np.sum(np.log(variances) + (effects - p[0]) ** 2 / variances) / 2

    lowest = fun([np.average(effects, weights=weights), -INF])
    return smooth(fun, rng.normal(size=2), lowest, [weights.sum() ** -0.5, INF])


# Bounds and constraints.


def unmixing(rng):
    """Some of the abundances end at 0."""
    spectra = rng.uniform(0, 1, (40, 6))
    data = rng.normal(spectra @ [3, 2, 1, 0, 0, 0], 1)
    best, misfit = optimize.nnls(spectra, data)
    errors, used = np.full(6, NAN), spectra[:, best > 0]
    errors[best > 0] = np.sqrt(np.diag(np.linalg.inv(used.T @ used)))

    def fun(p):
        return np.sum((spectra @ p - data) ** 2) / 2

    return smooth(fun, np.ones(6), misfit**2 / 2, errors, lower=0)


def shares(rng):
    """Probabilities that sum to 1."""
    counts = rng.integers(5, 60, 5)
    best, total = counts / counts.sum(), {"type": "eq", "fun": lambda p: p.sum() - 1}
    lowest, errors = -counts @ np.log(best), np.sqrt(best * (1 - best) / counts.sum())
    more = {"lower": 1e-9, "rows": (total,)}
    return smooth(lambda p: -counts @ np.log(p), np.full(5, 0.2), lowest, errors, **more)


# Noise and kinks.


def growth(rng):
    """The logistic equation, from an adaptive solver with a tolerance of 1e-5."""
    t, x0 = np.linspace(0, 10, 30), rng.uniform([7, 0.5], [14, 1.4])

    def exact(p):
        return p[0] / (1 + (2 * p[0] - 1) * np.exp(-p[1] * t))

    seed = rng.integers(2**32)
    fit = curve(exact, [10, 0.9], 0.1, x0, np.random.default_rng(seed))
    data = np.random.default_rng(seed).normal(exact([10, 0.9]), 0.1)

    def fun(p):
        sizes = integrate.odeint(lambda u, _: p[1] * u * (1 - u / p[0]), 0.5, t, rtol=1e-5)
        return np.sum((sizes[:, 0] - data) ** 2) / 0.02

    return fit._replace(fun=fun, jac=None, lower=0.01)


def single_precision(rng):
    fit = decay(rng)
    return fit._replace(fun=lambda p: fit.fun(p.astype(np.float32).astype(float)), jac=None)


def simulation(rng):
    """The value differs at each call, by up to 0.003."""
    fit, scatter = decay(rng), 10 ** rng.uniform(-5, -2.5)
    return fit._replace(fun=lambda p: rng.normal(fit.fun(p), scatter), jac=None)


def quantile(rng):
    """The eighth decile of spending, as a line in income."""
    X = np.c_[np.ones(40), rng.uniform(20, 90, 40)]
    y = X @ [3, 0.4] * rng.lognormal(0, 0.15, 40)
    lowest = -optimize.linprog(-y, A_eq=X.T, b_eq=[0, 0], bounds=(-0.2, 0.8)).fun

    def weights(b):
        return np.where(y > X @ b, 0.8, -0.2)

    fit = smooth(lambda b: weights(b) @ (y - X @ b), [1, 0.1], lowest, [NAN, NAN])
    return fit._replace(jac=lambda b: -weights(b) @ X, is_smooth=False)


GROUPS = {
    "Regular, but badly scaled": [lifetimes, diode, positioning, power_law, calibration, flare],
    "Undetermined variables": [league, gain_and_source, meta_analysis],
    "Bounds and constraints": [unmixing, shares],
    "Noise": [growth, single_precision, simulation],
    "Kinks": [quantile],
}
