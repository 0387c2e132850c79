"""Global mode beside five global optimisers, at equal cost. A call of fun or jac costs 1."""

import contextlib
import warnings
from itertools import product

import cma
import numpy as np
from common import fastest, print_table, run_parts
from global_problems import APPLICATIONS, BBOB, PAPER, ROTATED, box_of
from joblib import Parallel, delayed
from scipy import optimize

import scipy_nmls

BUDGETS = np.array([100, 1000])  # times n + 1


class Finished(BaseException):
    """Ends a run from inside its objective."""


class Counted:
    """A task that ends the run when it is solved or the budget is spent."""

    def __init__(self, task):
        self.task, self.bounds = task, task.bounds
        self.lower, self.upper = task.bounds.T
        self.budget = int(BUDGETS[-1] * (len(task.bounds) + 1))
        self.calls, self.solved = 0, False
        self.jac = None if task.jac is None else lambda x: self.pay(task.jac, x)
        self.local = {"method": "L-BFGS-B", "jac": self.jac, "bounds": self.bounds}

    def pay(self, function, x):
        if self.calls == self.budget:
            raise Finished
        self.calls += 1
        return function(x)

    def fun(self, x):
        f = self.pay(self.task.fun, x)
        if f <= self.task.target and np.all((self.lower <= x) & (x <= self.upper)):
            self.solved = True
            raise Finished
        return f


def in_global_mode(method):
    def solve(task, x0, rng):
        options = {"mode": "global", "maxfev": task.budget, "rng": rng}
        optimize.minimize(task.fun, x0, **task.local | {"method": method}, options=options)

    return solve


def annealing(task, x0, rng):
    optimize.dual_annealing(
        task.fun, task.bounds, x0=x0, maxiter=task.budget, minimizer_kwargs=task.local, rng=rng
    )


def hopping(task, x0, rng):
    step = np.mean(task.upper - task.lower) / 10
    optimize.basinhopping(
        task.fun, x0, niter=task.budget, stepsize=step, minimizer_kwargs=task.local, rng=rng
    )


def restarts(task, x0, rng):
    optimize.minimize(task.fun, x0, **task.local)
    while True:
        optimize.minimize(task.fun, rng.uniform(task.lower, task.upper), **task.local)


def evolution(task, x0, rng):
    while True:
        optimize.differential_evolution(task.fun, task.bounds, rng=rng)


def ipop_cma(task, x0, rng):
    seed = int(rng.integers(1, 2**31))
    options = {"bounds": [list(task.lower), list(task.upper)], "seed": seed, "verbose": -9}
    spread = np.mean(task.upper - task.lower) / 4
    cma.fmin2(task.fun, lambda: rng.uniform(task.lower, task.upper), spread, options, restarts=20)


SOLVERS = {
    "ModMetropolis": in_global_mode(scipy_nmls.ModMetropolis),
    "Monotone": in_global_mode(scipy_nmls.Monotone),
    "dual_annealing": annealing,
    "basinhopping": hopping,
    "L-BFGS-B restarts": restarts,
    "differential_evolution": evolution,
    "IPOP-CMA-ES": ipop_cma,
}


def trial(make_task, seed, solver):
    """Whether the solver solves this seed's instance, from its start, within each budget."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    task = Counted(make_task(rng))
    x0 = rng.uniform(task.lower, task.upper)
    with contextlib.suppress(Finished):
        SOLVERS[solver](task, x0, rng)
    return task.solved & (task.calls <= BUDGETS * (len(x0) + 1))


def compare(family, trials):
    jobs = (delayed(trial)(*job) for job in product(family.values(), range(trials), SOLVERS))
    outcomes = np.reshape(Parallel(-1)(jobs), (len(family), trials, len(SOLVERS), len(BUDGETS)))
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


def bbob():
    """The multimodal BBOB functions without gradients, to 0.01, 10 instances each."""
    compare(BBOB, 10)


def wall_time():
    """The time of dual_annealing over ours, for 10,000 calls of a cheap Python function."""

    def ratio(n):
        problem = scipy_nmls.problems.get("rastrigin", n)
        x0, box = np.full(n, 3.3), box_of(problem)
        options = {"mode": "global", "maxfev": 10_000, "rng": 0}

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
        each = {name: time / calls[name]().nfev for name, time in fastest(calls, 5).items()}
        return f"{each['theirs'] / each['ours']:.0f}"

    print_table(["n", "dual_annealing / ours, per call"], [[n, ratio(n)] for n in (2, 10, 50)])


if __name__ == "__main__":
    run_parts(__doc__, paper, rotated, applications, bbob, wall_time)
