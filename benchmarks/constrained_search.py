"""Global mode under constraints, beside restarts of SLSQP and differential_evolution.

No solver gets derivatives. A point costs 1, whichever functions are asked for there. A peer
scores the lowest point that it evaluated with a violation of at most 1e-6, and global mode
scores the point that it returns. A run succeeds within 1e-4 max(1, |f|) of the lowest score of any.
"""

import contextlib
import warnings
from itertools import product

import constrained_problems
import engineering_problems
import numpy as np
from common import print_shares
from joblib import Parallel, delayed
from scipy.optimize import NonlinearConstraint, differential_evolution, minimize

import scipy_nmls

PROBLEMS = constrained_problems.PROBLEMS | engineering_problems.PROBLEMS
BUDGETS = (100, 1000)  # times n + 1
SEEDS = 10


class OutOfPoints(Exception):
    pass


class Counted:
    """A problem that counts distinct points, and remembers the lowest feasible one."""

    def __init__(self, problem, budget):
        self.problem, self.budget, self.seen, self.lowest = problem, budget, {}, np.inf
        self.constraints = [
            NonlinearConstraint(lambda x, k=k: self.at(x)[k], 0, upper)
            for k, upper in ((1, np.inf), (2, 0))
            if problem[k + 1] is not None
        ]

    def at(self, x):
        key = x.tobytes()
        if key not in self.seen:
            if len(self.seen) >= self.budget:
                raise OutOfPoints
            f = self.problem.fun(x)
            above, equal = (np.zeros(1) if rows is None else rows(x) for rows in self.problem[2:])
            score = f if max(-above.min(), abs(equal).max()) <= 1e-6 else np.inf
            self.seen[key], self.lowest = (f, above, equal, score), min(self.lowest, score)
        return self.seen[key]

    def fun(self, x):
        return self.at(x)[0]

    def minimize(self, rng, method, /, **options):
        x0 = rng.uniform(*np.transpose(self.problem.bounds))
        keywords = {"bounds": self.problem.bounds, "constraints": self.constraints}
        return minimize(self.fun, x0, method=method, options=options, **keywords)


def ours(counted, rng):
    result = counted.minimize(
        rng, scipy_nmls.ModMetropolis, mode="global", maxfev=counted.budget, rng=rng
    )
    return counted.at(result.x)[3]


def slsqp(counted, rng):
    with contextlib.suppress(OutOfPoints):
        while True:
            counted.minimize(rng, "SLSQP")
    return counted.lowest


def evolution(counted, rng):
    """It gets 80% of the points, and SLSQP polishes its answer with the rest."""
    bounds, constraints = counted.problem.bounds, counted.constraints
    generations = max(int(0.8 * counted.budget / (15 * len(bounds))) - 1, 1)
    with contextlib.suppress(OutOfPoints):
        result = differential_evolution(
            counted.fun,
            bounds,
            constraints=constraints,
            maxiter=generations,
            tol=0,
            polish=False,
            seed=int(rng.integers(2**31)),
        )
        minimize(counted.fun, result.x, method="SLSQP", bounds=bounds, constraints=constraints)
    return counted.lowest


SOLVERS = {"global mode": ours, "SLSQP restarts": slsqp, "differential_evolution": evolution}


def score(name, solver, budget, seed):
    problem = PROBLEMS[name]
    with warnings.catch_warnings(action="ignore"):
        counted = Counted(problem, budget * (len(problem.bounds) + 1))
        return SOLVERS[solver](counted, np.random.default_rng(seed))


def main():
    jobs = product(PROBLEMS, SOLVERS, BUDGETS, range(SEEDS))
    scores = Parallel(-1)(delayed(score)(*job) for job in jobs)
    scores = np.reshape(scores, (len(PROBLEMS), len(SOLVERS), len(BUDGETS), SEEDS))
    best = scores.min(axis=(1, 2, 3), keepdims=True)
    tolerance = 1e-4 * np.maximum(1, abs(best))
    solved, mine = scores <= best + tolerance, scores[:, :1]
    shares = dict(zip(PROBLEMS, solved.mean(axis=3), strict=True))
    shares["all"] = solved.mean(axis=(0, 3))
    shares["global mode ends lower"] = (mine < scores - tolerance).mean(axis=(0, 3))
    shares["global mode ends higher"] = (scores < mine - tolerance).mean(axis=(0, 3))
    print_shares("% of runs, at 100 / 1000 (n + 1) points", SOLVERS, shares)


if __name__ == "__main__":
    main()
