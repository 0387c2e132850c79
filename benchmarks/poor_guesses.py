"""Fits with many minima from random starts, beside least_squares. No solver gets a Jacobian.

A run is solved if it returns a cost within 0.1% of that of the minimum beside the true parameters.
"""

import contextlib
import warnings
from itertools import product

import numpy as np
from common import print_table
from joblib import Parallel, delayed
from poor_guess_problems import SET_ASIDE, TUNED
from scipy.optimize import least_squares, minimize

import scipy_nmls

RUNS = 20
BUDGETS = (100, 300, 1000)  # times n + 1


class OutOfCalls(Exception):
    pass


def ours(residuals, box, rng, budget):
    options = {"mode": "global", "maxfev": budget, "rng": rng} if budget else {}
    fun, x0 = scipy_nmls.SumOfSquares(residuals), rng.uniform(*box.T)
    result = minimize(fun, x0, bounds=box, method=scipy_nmls.ModMetropolis, options=options)
    return result.fun, result.nfev


def scipys(residuals, box, rng, budget):
    """With a budget it is restarted, with a loose tolerance, and scores its lowest call."""
    costs = []

    def counted(x):
        if budget and len(costs) == budget:
            raise OutOfCalls
        r = residuals(x)
        costs.append(r @ r / 2)
        return r

    options = {"x_scale": "jac", "ftol": 1e-4, "max_nfev": 100} if budget else {}
    with contextlib.suppress(OutOfCalls):
        while budget or not costs:
            least_squares(counted, rng.uniform(*box.T), bounds=box.T, **options)
    return np.nanmin(costs), len(costs)


def score(model, budget, solver, seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):
        residuals, box, least = model.simulate(rng)
        cost, calls = solver(residuals, box, rng, budget * (len(box) + 1))
    return cost <= 1.001 * least, calls


def report(title, models):
    jobs = product(models, (0, *BUDGETS), (ours, scipys), range(RUNS))
    scores = Parallel(-1)(delayed(score)(*job) for job in jobs)
    solved, calls = np.reshape(np.transpose(scores), (2, len(models), -1, 2, RUNS))
    ratios = calls[:, 0, 0] / calls[:, 0, 1]

    def row(name, k):
        shares = 100 * solved[k].mean(axis=(0, 3))
        return [name, *(f"{a:.0f} ({b:.0f})" for a, b in shares), f"{np.median(ratios[k]):.1f}"]

    rows = [row(model.curve.__name__, [k]) for k, model in enumerate(models)]
    header = [title, "One call", *(f"{b} (n + 1)" for b in BUDGETS), "Ratio of calls, in one call"]
    print_table(header, [*rows, row("all", slice(None))])


if __name__ == "__main__":
    print("Percent solved by ModMetropolis, and in brackets by least_squares.\n")
    report("Tuned", TUNED)
    report("Set aside", SET_ASIDE)
