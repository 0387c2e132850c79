"""`curve_fit` with no `p0` and no bounds, on everyday models in random units, beside SciPy's.

A fit is solved if its cost is within 0.1% of that of the minimum beside the true parameters.
"""

import functools
import warnings
from contextlib import suppress
from inspect import Parameter, Signature
from itertools import product

import numpy as np
from common import print_table, run_parts
from joblib import Parallel, delayed
from numpy import cos, exp, log, pi, sin, sqrt
from scipy import optimize, special

import scipy_nmls

RUNS = 20
NOISE_RANGE = 0.005, 0.05  # as shares of a curve's range
MODELS = []


def model(span, *ranges):
    """x covers `span`. A parameter's range is (low, high, its power of x's unit, that of y's)."""

    def register(curve):
        MODELS.append((curve, span, np.array(ranges, float)))
        return curve

    return register


HEIGHT, OFFSET = (0.5, 2, 0, 1), (-1, 2, 0, 1)


@model((0.01, 1), HEIGHT, (0.1, 0.5, 1, 0), (1, 4, 0, 0), OFFSET)
def hill(x, top, half, order, base):
    return base + top / (1 + (half / x) ** order)


@model((0, 1), HEIGHT, (2, 6, 0, 0), (5, 15, -1, 0))
def gompertz(x, top, lag, rate):
    return top * exp(-lag * exp(-rate * x))


@model((0.005, 1), HEIGHT, (0.1, 0.3, 1, 0), (0.4, 0.9, 0, 0))
def stretched_decay(x, a, tau, beta):
    return a * exp(-((x / tau) ** beta))


@model((0, 1), HEIGHT, (15, 40, -1, 0), (2, 5, -1, 0))
def oral_dose(x, a, uptake, clearance):
    return a * (exp(-clearance * x) - exp(-uptake * x))


@model((3, 4), (0.1, 0.3, 1, 1), (3.3, 3.7, 1, 0), (0.02, 0.04, 1, 0), (0.02, 0.04, 1, 0), OFFSET)
def voigt(x, area, centre, sigma, gamma, base):
    return area * special.voigt_profile(x - centre, sigma, gamma) + base


@model((8, 9), HEIGHT, (8.3, 8.7, 1, 0), (0.02, 0.06, 1, 0), (-3, 3, 0, 0), OFFSET)
def fano(x, a, centre, width, q, base):
    detuning = (x - centre) / width
    return base + a * (q + detuning) ** 2 / (1 + detuning**2)


@model((1, 2), HEIGHT, (1.3, 1.7, 1, 0), (0.02, 0.1, 1, 0), OFFSET)
def knife_edge(x, power, edge, waist, base):
    return base + power * special.erfc(sqrt(2) * (x - edge) / waist) / 2


@model((0.02, 1), (0.1, 0.5, 1, 1), (0.15, 0.4, 1, 0), (0.2, 0.6, 0, 0))
def log_normal(x, area, median, spread):
    return area / (x * spread) * exp(-(log(x / median) ** 2) / (2 * spread**2))


@model((0.05, 1), (0.5, 2, 5, 1), (0.7, 1.8, 1, 0))
def planck(x, a, b):
    return a / x**5 / (exp(b / x) - 1)


@model((0.02, 1), (0.5, 2, 1, 1), (0.3, 0.7, 1, 0), (4, 20, 0, 0))
def resonance(x, drive, natural, quality):
    return drive * natural / sqrt((natural**2 - x**2) ** 2 + (natural * x / quality) ** 2)


@model((-0.5, 0.5), HEIGHT, (-0.15, 0.15, 1, 0), (0.05, 0.15, 1, 0), OFFSET)
def slit(x, a, centre, width, base):
    return a * np.sinc((x - centre) / width) ** 2 + base


@model((0, 1), HEIGHT, (4, 15, -1, 0), (0.3, 1, 1, 0), OFFSET)
def ramsey(x, a, frequency, coherence, base):
    return base + a * cos(2 * pi * frequency * x) * exp(-((x / coherence) ** 2))


@model((0, 1), OFFSET, (-2, 2, -1, 1), HEIGHT, (0.08, 0.3, 1, 0), (0, 6, 0, 0))
def seasons(x, base, trend, a, period, phase):
    return base + trend * x + a * sin(2 * pi * x / period + phase)


@model((0, 1), OFFSET, (0.5, 2, -1, 1), (0.3, 0.7, 1, 0), (-4, -1, -1, 1))
def broken_stick(x, level, before, knee, after):
    return level + np.where(x < knee, before, after) * (x - knee)


@model(
    (4, 5),
    *(HEIGHT, (4.2, 4.45, 1, 0), (0.02, 0.06, 1, 0)),
    *(HEIGHT, (4.55, 4.8, 1, 0), (0.02, 0.06, 1, 0)),
    OFFSET,
)
def doublet(x, a, centre_a, width_a, b, centre_b, width_b, base):
    lines = ((a, centre_a, width_a), (b, centre_b, width_b))
    return base + sum(h / (1 + ((x - centre) / width) ** 2) for h, centre, width in lines)


@model((0, 1), HEIGHT, (20, 50, -1, 0), (10, 40, -2, 0), (0, 6, 0, 0))
def chirp(x, a, start, sweep, phase):
    return a * sin(start * x + sweep * x**2 + phase)


def draw(k, seed, noise_range=NOISE_RANGE):
    """x, y, the noise and the true parameters. Every other data set is on an even grid."""
    (curve, span, ranges), rng = MODELS[k], np.random.default_rng([k, seed])
    x_unit, y_unit = 10 ** rng.uniform(-3, 3, 2)
    m = int(rng.integers(40, 200))
    x = x_unit * (np.linspace(*span, m) if seed % 2 else rng.uniform(*span, m))
    truth = rng.uniform(*ranges.T[:2]) * x_unit ** ranges[:, 2] * y_unit ** ranges[:, 3]
    noise = rng.uniform(*noise_range) * np.ptp(curve(x, *truth))
    return x, rng.normal(curve(x, *truth), noise), noise, truth


def score(k, curve_fit, seed):
    """Whether it was solved, and its calls over n + 1."""
    curve, (x, y, noise, truth), calls = MODELS[k][0], draw(k, seed), []

    def residuals(p):
        return (curve(x, *p) - y) / noise

    @functools.wraps(curve)
    def counted(x, *p):
        calls.append(p)
        return curve(x, *p)

    with warnings.catch_warnings(action="ignore"):
        least = optimize.least_squares(lambda q: residuals(q * truth), np.ones(len(truth))).cost
        try:
            cost = np.sum(residuals(curve_fit(counted, x, y)[0]) ** 2) / 2
        except RuntimeError:
            cost = np.inf
    return cost <= 1.001 * least, len(calls) / (len(truth) + 1)


def everyday():
    """Sixteen models, each in 20 data sets."""
    jobs = product(range(len(MODELS)), (scipy_nmls.curve_fit, optimize.curve_fit), range(RUNS))
    scores = Parallel(-1)(delayed(score)(*job) for job in jobs)
    solved, calls = np.reshape(np.transpose(scores), (2, len(MODELS), 2, RUNS))

    def row(name, k):
        figures = *100 * solved[k].mean(axis=(0, 2)), *np.median(calls[k], axis=(0, 2))
        return [name, *(f"{figure:.0f}" for figure in figures)]

    rows = [row(curve.__name__, [k]) for k, (curve, *_) in enumerate(MODELS)]
    header = ["Model", "% solved", "by SciPy", "Median calls, over n + 1", "by SciPy"]
    print_table(header, [*rows, row("all", slice(None))])


def gaussians(x, floor, *peaks):
    heights, centres, widths = np.reshape(peaks, (-1, 3)).T[:, :, None]
    return floor + np.sum(heights * exp(-(((x - centres) / widths) ** 2) / 2), axis=0)


def finds_peaks(count, origin, seed):
    """Whether the fit is as good as the truth. Neighbours are two to four widths apart."""
    rng, x = np.random.default_rng([count, seed]), origin + np.linspace(0, 1, 250)
    widths = rng.uniform(0.02, 0.05, count)
    centres = origin + rng.uniform(0.1, 0.2) + np.cumsum(widths * rng.uniform(2, 4, count))
    truth = [0.1, *np.c_[rng.uniform(0.3, 1, count), centres, widths].ravel()]
    y = rng.normal(gaussians(x, *truth), 0.015)
    model = functools.partial(gaussians)
    names = ["x", *(f"p{k}" for k in range(len(truth)))]
    model.__signature__ = Signature([Parameter(one, Parameter.POSITIONAL_ONLY) for one in names])
    with warnings.catch_warnings(action="ignore"), suppress(RuntimeError):
        found = scipy_nmls.curve_fit(model, x, y)[0]
        return np.linalg.norm(model(x, *found) - y) <= np.linalg.norm(model(x, *truth) - y)
    return False


def peaks():
    """Percent of spectra of overlapping Gaussians that are solved, by the origin of x."""
    counts, origins = (2, 3, 4), (0, 10)
    jobs = product(counts, origins, range(2 * RUNS))
    solved = np.reshape(Parallel(-1)(delayed(finds_peaks)(*job) for job in jobs), (3, 2, -1))
    rows = np.c_[counts, 100 * solved.mean(axis=2)].round().astype(int)
    print_table(["Peaks", *(f"x from {origin} to {origin + 1}" for origin in origins)], rows)


if __name__ == "__main__":
    run_parts(__doc__, everyday, peaks)
