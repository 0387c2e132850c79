"""Local solves under constraints, beside SLSQP. Every solver has its default options."""

import warnings
from functools import cache
from itertools import product

import numpy as np
from charts import draw_bars, draw_profiles
from common import fastest, print_table, run_parts
from joblib import Parallel, delayed
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_nmls import ModMetropolis, Monotone

METHODS = {"`ModMetropolis`": ModMetropolis, "`Monotone`": Monotone, "SLSQP": "SLSQP"}
MOST_POINTS = 3000  # a run that needs more counts as a failure
# Each of their points takes S2MPJ over ten times as long as is usual.
SLOW = {"DIXCHLNG", "DIXCHLNV", "HS67", "HS88", "HS89", "HS90", "HS91", "HS92", "HS105"}


class OutOfPoints(Exception):
    pass


def run(name, method, exact):
    """The value (infinite unless feasible to 1e-6), the claim of success, and the points."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    problem = s2mpj_load(name)

    @cache
    def values(key):
        if values.cache_info().currsize >= MOST_POINTS:
            raise OutOfPoints
        x = np.frombuffer(key)
        return problem.fun(x), problem.cub(x), problem.ceq(x)

    def part(k):
        return lambda x: values(x.tobytes())[k]

    rows = []
    if problem.m_linear_ub:
        rows.append(LinearConstraint(problem.aub, ub=problem.bub))
    if problem.m_linear_eq:
        rows.append(LinearConstraint(problem.aeq, problem.beq, problem.beq))
    if problem.m_nonlinear_ub:
        rows.append(NonlinearConstraint(part(1), -np.inf, 0, problem.jcub if exact else "2-point"))
    if problem.m_nonlinear_eq:
        rows.append(NonlinearConstraint(part(2), 0, 0, problem.jceq if exact else "2-point"))
    keywords = {"jac": problem.grad if exact else None, "bounds": Bounds(problem.xl, problem.xu)}
    try:
        with warnings.catch_warnings(action="ignore"):
            result = minimize(part(0), problem.x0, method=method, constraints=rows, **keywords)
    except OutOfPoints:
        return np.inf, False, MOST_POINTS
    f = problem.fun(result.x) if problem.maxcv(result.x) <= 1e-6 else np.inf
    return f if f == f else np.inf, result.success, values.cache_info().currsize


def cutest():
    """S2MPJ's problems with general constraints, up to 10 variables and up to 30 rows."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_select

    names = sorted(set(s2mpj_select({"ptype": "ln", "maxdim": 10, "maxcon": 30})) - SLOW)
    jobs = product(names, (True, False), METHODS.values())
    runs = Parallel(-1)(delayed(run)(name, method, exact) for name, exact, method in jobs)
    f, success, points = np.reshape(runs, (len(names), 2, len(METHODS), 3)).T
    best = f.min(axis=(0, 1))
    solved, success = (f < np.inf) & (f <= best + 1e-5 * np.maximum(1, abs(best))), success > 0
    rows = []
    for (j, derivatives), (i, name) in product(enumerate(("yes", "no")), enumerate(METHODS)):
        there, claimed, both = solved[i, j], success[i, j], solved[i, j] & solved[-1, j]
        ratio = np.median(points[i, j, both] / points[-1, j, both])
        counts = there.sum(), (claimed > there).sum(), (there > claimed).sum()
        rows.append([name, derivatives, *counts, f"{ratio:.2f}"])
    header = ["Derivatives", "Solved", "Success elsewhere", "Solved without success", "Points"]
    print_table([f"Of {len(names)}", *header], rows)
    costs = np.where(solved, points, np.inf)
    panels = {
        title: dict(zip(METHODS, costs[:, j], strict=True))
        for j, title in enumerate(["With derivatives", "Without derivatives"])
    }
    draw_profiles("cutest", panels, "points evaluated", "problems solved (%)")


def nearest_on_an_ellipsoid(n):
    """Without derivatives."""
    axes = np.linspace(1, 3, n)
    surface = {"type": "eq", "fun": lambda x: axes @ (x * x) - 1}
    return {"fun": lambda x: (x - 2) @ (x - 2), "x0": np.ones(n), "constraints": surface}


def portfolio(n):
    """The least variance for a given mean return, with a gradient and a cap on each holding."""
    rng = np.random.default_rng(n)
    returns = rng.normal(size=(2 * n, n)) + rng.normal(size=(2 * n, 1)) * rng.uniform(0, 2, n)
    covariance, means = np.cov(returns.T), rng.uniform(0, 1, n)
    return {
        "fun": lambda w: w @ covariance @ w,
        "jac": lambda w: 2 * covariance @ w,
        "x0": np.full(n, 1 / n),
        "bounds": Bounds(0, np.full(n, 8 / n)),
        "constraints": LinearConstraint([np.ones(n), means], [1, 0.7], [1, 0.7]),
    }


def wall_time():
    """SLSQP's time over Monotone's."""

    def row(make, n):
        problem = make(n)
        calls = {m: lambda m=m: minimize(method=m, **problem) for m in ("SLSQP", Monotone)}
        theirs, ours = (call() for call in calls.values())
        assert ours.success and (ours.fun <= theirs.fun * (1 + 1e-5) or not theirs.success)
        theirs, ours = fastest(calls, 30 if n < 100 else 2).values()
        return [f"{make.__name__.replace('_', ' ')}, {n} variables", f"{theirs / ours:.1f}"]

    rows = [row(nearest_on_an_ellipsoid, n) for n in (4, 20, 100)]
    rows += [row(portfolio, n) for n in (20, 200, 500)]
    header = ["", "time of SLSQP / time of Monotone"]
    print_table(header, rows)
    draw_bars("constrained_time", header, rows, header[1])


if __name__ == "__main__":
    run_parts(__doc__, cutest, wall_time)
