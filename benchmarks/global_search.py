"""Global mode with gradients, beside seven global optimisers at equal cost."""

from itertools import product

import numpy as np
from common import fastest, print_table, run_parts
from global_problems import APPLICATIONS, PAPER, ROTATED, box_of
from global_solvers import BUDGETS, SOLVERS, run
from joblib import Parallel, delayed
from scipy import optimize

import scipy_nmls


def compare(family, trials):
    """Each run has the larger budget. The smaller one shows what it has if it is cut short."""
    jobs = product(family.values(), range(trials), SOLVERS, BUDGETS[-1:])
    calls = np.array(Parallel(-1)(delayed(run)(*job) for job in jobs))[:, 0]
    outcomes = calls.reshape(len(family), trials, len(SOLVERS), 1) <= BUDGETS
    shares = dict(zip(family, 100 * outcomes.mean(axis=1), strict=True))
    shares["all"] = 100 * outcomes.mean(axis=(0, 1))
    rows = [[name, *(f"{a:.0f} / {b:.0f}" for a, b in row)] for name, row in shares.items()]
    print_table(["% solved in 100 / 1000 (n + 1) calls", *SOLVERS], rows)


def paper():
    """The paper's 20 functions, 20 starts each."""
    compare(PAPER, 20)


def rotated():
    """Rotated and shifted functions, 20 instances each."""
    compare(ROTATED, 20)


def applications():
    """The three applications at two sizes, 20 instances each."""
    compare(APPLICATIONS, 20)


def wall_time():
    """The time of dual_annealing over ours, for 10,000 calls of a cheap Python function."""

    def ratios(n):
        problem = scipy_nmls.problems.get("rastrigin", n)
        x0, box = np.full(n, 3.3), box_of(problem)
        options = {"mode": "global", "maxfev": 10_000, "rng": 0}
        points = list(np.random.default_rng(0).uniform(*box.T, (10_000, n)))

        def fun(x):
            return problem(x)

        calls = {
            "ours": lambda: optimize.minimize(
                fun, x0, bounds=box, method=scipy_nmls.ModMetropolis, options=options
            ),
            "theirs": lambda: optimize.dual_annealing(
                fun, box, x0=x0, maxfun=10_000, maxiter=10_000, rng=0
            ),
        }
        counts = {name: call().nfev for name, call in calls.items()} | {"bare": len(points)}
        times = fastest(calls | {"bare": lambda: list(map(fun, points))}, 5)
        ours, theirs, bare = (times[name] / count for name, count in counts.items())
        return [n, f"{theirs / ours:.1f}", f"{(theirs - bare) / (ours - bare):.0f}"]

    print_table(["n", "time for each call", "overhead alone"], map(ratios, (2, 10, 50, 100, 200)))


if __name__ == "__main__":
    run_parts(__doc__, paper, rotated, applications, wall_time)
