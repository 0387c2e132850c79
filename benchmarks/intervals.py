"""Profile-likelihood intervals at 95%: their ends beside MINOS and lmfit, and their coverage."""

import warnings
from itertools import product

import lmfit
import numpy as np
from common import print_table, run_parts
from iminuit import Minuit
from joblib import Parallel, delayed
from no_guess import MODELS, NOISE_RANGE, draw
from scipy import optimize, stats

from scipy_nmls import Monotone, SumOfSquares, intervals

LEVEL = 0.95
Z = stats.norm.isf((1 - LEVEL) / 2)
RUNS, DATA_SETS = 10, 4000
NOISES = NOISE_RANGE, (0.1, 0.3)
# An end is right within this share of its distance from the best fit.
TOLERANCE = 0.01
# The reference: the most that the root of chi-square may rise in a step, and its most steps.
# Close to the level, its steps shrink to a hundredth of that.
STRIDE, MOST_STEPS = 0.1, 500


class Fit:
    """Scaled so that chi-square equals its degrees of freedom, as lmfit's F test assumes."""

    def __init__(self, k, seed, noise_range):
        self.curve = MODELS[k][0]
        self.x, self.y, self.noise, self.truth = draw(k, seed, noise_range)
        self.calls, self.n = 0, len(self.truth)
        self.best = self.truth * self.refit(np.ones(self.n), np.full(self.n, True))[0]
        freedom = len(self.y) - self.n
        self.noise *= np.sqrt(2 * self.cost(self.best) / freedom)
        self.least = self.cost(self.best)
        self.lmfit_level = stats.f.cdf(Z**2, 1, freedom)  # which gives the same threshold

    def residuals(self, p):
        self.calls += 1
        return (self.curve(self.x, *p) - self.y) / self.noise

    def cost(self, p):
        return np.sum(self.residuals(p) ** 2) / 2

    def refit(self, shares, free):
        """By SciPy, in units of the true parameters."""
        shares = shares.copy()

        def residuals(z):
            shares[free] = z
            return self.residuals(shares * self.truth)

        tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-12)
        found = optimize.least_squares(residuals, shares[free], "3-point", x_scale="jac", **tight)
        shares[free] = found.x
        return shares, found.cost

    def reference(self, i, side):
        """By many small steps. NaN if the profile does not rise steadily to the level."""
        held, shares, height, step = np.arange(self.n) == i, self.best / self.truth, 0, 1e-5
        for _ in range(MOST_STEPS):
            try:
                new, cost = self.refit(shares + side * step * held / np.sign(self.truth), ~held)
            except ValueError:
                return np.nan
            rise = np.sqrt(2 * max(cost - self.least, 0)) - height
            if rise < -STRIDE / 10:
                return np.nan
            if rise > max(STRIDE / 100, min(STRIDE, 2 * (Z - height))):
                step /= 2
            elif height + rise >= Z:
                return self.truth[i] * (shares + (Z - height) / rise * (new - shares))[i]
            else:
                shares, height, step = new, height + rise, step * (2 if rise < STRIDE / 3 else 1)
        return np.nan


def ours(fit, fun):
    result = optimize.minimize(fun, fit.best, method=Monotone)
    fit.calls = 0
    found = intervals(fun, result, level=LEVEL)
    return np.c_[found.lower, found.upper]


def minos(fit):
    minuit = Minuit(fit.cost, fit.best)
    minuit.errordef = Minuit.LIKELIHOOD
    minuit.migrad().hesse()
    fit.calls = 0
    errors = [
        [e.lower if e.lower_valid else np.nan, e.upper if e.upper_valid else np.nan]
        for e in minuit.minos(cl=LEVEL).merrors.values()
    ]
    return np.array(minuit.values)[:, None] + errors


def conf_interval(fit):
    start = lmfit.create_params(**{f"p{i}": value for i, value in enumerate(fit.best)})
    minimizer = lmfit.Minimizer(lambda p: fit.residuals([*p.valuesdict().values()]), start)
    result = minimizer.leastsq()
    fit.calls = 0
    found = lmfit.conf_interval(minimizer, result, sigmas=[fit.lmfit_level])
    return np.array([[rows[0][1], rows[-1][1]] for rows in found.values()])


SOLVERS = {
    "`intervals`, on residuals": lambda fit: ours(fit, SumOfSquares(fit.residuals)),
    "`intervals`, on their sum": lambda fit: ours(fit, fit.cost),
    "MINOS, on the sum": minos,
    "lmfit's `conf_interval`, on residuals": conf_interval,
}


def on_all_cores(function, jobs):
    def quietly(*job):
        with warnings.catch_warnings(action="ignore"):
            return function(*job)

    return np.array(Parallel(-1)(delayed(quietly)(*job) for job in jobs))


def score(*problem):
    """For each solver: the counts of right, wider, narrower and missing ends, and the calls."""
    try:
        fit, rows = Fit(*problem), []
    except ValueError:  # SciPy finds no best fit, so no end is known
        return [[0, 0, 0, 0, np.nan]] * len(SOLVERS)
    right = np.array([[fit.reference(i, side) for side in (-1, 1)] for i in range(fit.n)])
    is_known = ~np.isnan(right)
    for solve in SOLVERS.values():
        try:
            ends = solve(fit)
        except (RuntimeError, ValueError, lmfit.minimizer.MinimizerException):
            ends, fit.calls = np.full(right.shape, np.nan), np.nan
        excess = (ends - right) / (right - fit.best[:, None])
        kinds = abs(excess) <= TOLERANCE, excess > TOLERANCE, excess < -TOLERANCE, np.isnan(ends)
        rows.append(
            [*(kind[is_known].sum() for kind in kinds), fit.calls / ends.size / (fit.n + 1)]
        )
    return rows


def peers():
    """The ends for all parameters of 16 everyday models in random units, with no derivatives."""
    for noise_range in NOISES:
        jobs = product(range(len(MODELS)), range(RUNS), [noise_range])
        report(on_all_cores(score, jobs), "{:.1%} to {:.1%} of noise".format(*noise_range))


def report(scores, title):
    rows = []
    for name, (*counts, calls) in zip(SOLVERS, scores.transpose(1, 2, 0), strict=True):
        shares = 100 * np.sum(counts, axis=1) / np.sum(counts)
        rows.append([name, *(f"{figure:.1f}" for figure in (*shares, np.nanmedian(calls)))])
    header = [
        f"{np.sum(counts):.0f} ends, with {title}",
        "% right",
        "% wider",
        "% narrower",
        "% missing",
    ]
    print_table([*header, "Median calls for an end, over n + 1"], rows)


def misses(seed):
    """For each kind of interval and parameter: if it lies below the truth, above it, or is NaN."""
    dose, truth, noise = np.linspace(0.1, 1.5, 12), np.array([1.0, 1.0]), 0.08

    def rate(p):
        return p[0] * dose / (p[1] + dose)

    measured = np.random.default_rng(seed).normal(rate(truth), noise)
    fun, bounds = SumOfSquares(lambda p: (rate(p) - measured) / noise), [(0, None)] * 2
    result = optimize.minimize(fun, truth, method=Monotone, bounds=bounds)
    found = intervals(fun, result, bounds=bounds, level=LEVEL)
    kinds = (found.lower, found.upper), (result.x - Z * result.stderr, result.x + Z * result.stderr)
    return [
        [upper < truth, lower > truth, np.isnan([lower, upper]).any(0)] for lower, upper in kinds
    ]


def coverage():
    """Of a saturation curve, V x / (K + x), that is measured at 12 points up to x = 1.5 K."""
    shares = 100 * on_all_cores(misses, product(range(DATA_SETS))).mean(axis=0)
    rows = [
        [f"{name}, by {kind}", *(f"{share:.1f}" for share in (100 - sum(row), *row))]
        for name, table in zip("VK", shares.transpose(2, 0, 1), strict=True)
        for kind, row in zip(("`intervals`", f"{Z:.2f} `stderr`"), table, strict=True)
    ]
    header = ["% that hold the truth", "% wholly below it", "% wholly above it", "% missing"]
    print_table([f"Of {DATA_SETS} data sets", *header], rows)


if __name__ == "__main__":
    run_parts(__doc__, peers, coverage)
