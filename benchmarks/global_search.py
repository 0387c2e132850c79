"""Global mode with gradients, beside seven global optimisers at equal cost."""

from itertools import product

import numpy as np
from charts import draw_bars, draw_profiles
from common import fastest, print_shares, print_table, run_parts
from global_problems import APPLICATIONS, PAPER, ROTATED, box_of
from global_solvers import BUDGETS, SOLVERS, run
from joblib import Parallel, delayed
from scipy import optimize

import scipy_nmls


def cost(*job):
    counted = run(*job)
    return counted.cost_of(counted.task.target)


def compare(title, family, trials=20):
    """Each run has the larger budget. The smaller one shows what it has if it is cut short."""
    jobs = product(family.values(), range(trials), SOLVERS, BUDGETS[-1:])
    costs = np.reshape(Parallel(-1)(delayed(cost)(*job) for job in jobs), (len(family), trials, -1))
    solved = costs[..., None] <= BUDGETS
    shares = dict(zip(family, solved.mean(axis=1), strict=True)) | {"all": solved.mean(axis=(0, 1))}
    print_shares(f"{title}: % solved in 100 / 1000 (n + 1) calls", SOLVERS, shares)
    return dict(zip(SOLVERS, costs.T, strict=True))


def minima():
    """The paper's 20 functions, nine of them rotated, and three applications, 20 times each."""
    families = {"The paper's functions": PAPER, "Rotated": ROTATED, "Applications": APPLICATIONS}
    panels = {title: compare(title, family) for title, family in families.items()}
    draw_profiles("global_search", panels, "calls / (n + 1)", "runs at the global minimum (%)")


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
        return [f"{n} variables", f"{theirs / ours:.1f}", f"{(theirs - bare) / (ours - bare):.0f}"]

    table = ["", "time for each call", "overhead alone"], [*map(ratios, (2, 10, 50, 100, 200))]
    print_table(*table)
    draw_bars("global_time", *table, "time of dual_annealing / time of global mode")


if __name__ == "__main__":
    run_parts(__doc__, minima, wall_time)
