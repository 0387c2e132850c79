"""Global mode and its peers, behind one way of counting. A call of fun or jac costs 1."""

import contextlib
import warnings

import numpy as np
from scipy import optimize

import scipy_nmls

BUDGETS = np.array([100, 1000])  # times n + 1


class Finished(BaseException):
    """Ends a run from inside its objective."""


class Counted:
    """A task that records each new lowest value in the box, and ends at its target or budget."""

    def __init__(self, task, budget):
        self.task, self.bounds = task, task.bounds
        self.lower, self.upper = task.bounds.T
        self.budget = int(budget * (len(task.bounds) + 1))
        self.calls, self.lowest, self.records = 0, np.inf, []
        self.jac = None if task.jac is None else lambda x: self.pay(task.jac, x)
        self.local = {"method": "L-BFGS-B", "jac": self.jac, "bounds": self.bounds}

    @property
    def finished(self):
        return self.lowest <= self.task.target or self.calls == self.budget

    def cost_of(self, target):
        """The calls that it took to reach this value, in multiples of n + 1."""
        calls = next((calls for calls, f in self.records if f <= target), np.inf)
        return calls / (len(self.bounds) + 1)

    def pay(self, function, x):
        if self.finished:
            raise Finished
        self.calls += 1
        return function(x)

    def fun(self, x):
        f = self.pay(self.task.fun, x)
        if f < self.lowest and np.all((self.lower <= x) & (x <= self.upper)):
            self.lowest = f
            self.records.append((self.calls, f))
        return f

    def fun_for_cpp(self, x):
        """For solvers in C++, which take neither an exception nor NaN."""
        f = np.nan if self.finished else self.fun(np.asarray(x))
        return f if np.isfinite(f) else 1e100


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


def biteopt(task, x0, rng):
    from fcmaes.bitecpp import minimize

    box = optimize.Bounds(task.lower, task.upper)
    while not task.finished:
        minimize(task.fun_for_cpp, box, max_evaluations=task.budget - task.calls, rg=rng)


def in_minion(algorithm):
    def solve(task, x0, rng):
        from minionpy import Minimizer

        def generation(points):
            return list(map(task.fun_for_cpp, points))

        box = list(map(tuple, task.bounds))
        while not task.finished:
            # With fewer calls than a first population takes, it would not start.
            calls, seed = max(200, task.budget - task.calls), int(rng.integers(1, 2**31))
            Minimizer(generation, box, algo=algorithm, maxevals=calls, seed=seed).optimize()

    return solve


SOLVERS = {
    "`ModMetropolis`": in_global_mode(scipy_nmls.ModMetropolis),
    "`Monotone`": in_global_mode(scipy_nmls.Monotone),
    "`dual_annealing`": annealing,
    "`basinhopping`": hopping,
    "L-BFGS-B restarts": restarts,
    "`differential_evolution`": evolution,
    "BiteOpt": biteopt,
    "RCMAES": in_minion("RCMAES"),
    "ARRDE": in_minion("ARRDE"),
}


def run(make_task, seed, solver, budget):
    """Solve this seed's instance from its start, and return the `Counted` task."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    task = Counted(make_task(rng), budget)
    x0 = rng.uniform(task.lower, task.upper)
    with contextlib.suppress(Finished):
        SOLVERS[solver](task, x0, rng)
    return task
