"""Ordinary smooth problems beside BFGS and L-BFGS-B, and many minima beside BFGS."""

import warnings
from collections import defaultdict

import numpy as np
from charts import draw_profiles
from common import print_table, run_parts
from global_problems import near
from mgh import PROBLEMS
from scipy.optimize import minimize

from scipy_nmls import ModMetropolis, Monotone, problems


def calls(result):
    return result.nfev + result.njev


def side(ours, theirs, tolerance):
    """-1 if ours ends lower, 1 if it ends higher, and 0 for a tie."""
    change = ours.fun - theirs.fun
    return np.sign(change) if abs(change) > tolerance * max(1, abs(theirs.fun)) else 0


def summary(pairs, tolerance=1e-6):
    sides = np.array([side(*pair, tolerance) for pair in pairs])
    return [
        len(pairs),
        np.sum(sides < 0),
        np.sum(sides > 0),
        sum(ours.success and not theirs.success for ours, theirs in pairs),
        sum(theirs.success and not ours.success for ours, theirs in pairs),
        f"{np.median([calls(ours) / calls(theirs) for ours, theirs in pairs]):.2f}",
    ]


HEADER = ["", "runs", "lower", "higher", "only ours succeeds", "only SciPy's", "median calls"]


def mgh_runs(method, exact=True, boxed=False, **options):
    """From the standard start, and from 10 and 100 times it where that is finite."""
    results = []
    for problem in PROBLEMS.values():
        for x0 in np.unique(np.outer([1, 10, 100], problem.x0), axis=0):
            if np.isfinite(problem.jac(x0)).all():
                bounds = cutting_box(problem, x0) if boxed else None
                jac = problem.jac if exact else None
                results.append(
                    minimize(problem.fun, x0, (), method, jac, bounds=bounds, options=options)
                )
    return results


def cutting_box(problem, x0):
    """Bounds that stop every other variable a fifth short of the free minimum."""
    end = minimize(problem.fun, x0, jac=problem.jac).x
    limits = zip(x0, x0 + 0.8 * (end - x0), strict=True)
    return [
        (None, None) if i % 2 else (None, limit) if limit >= start else (limit, None)
        for i, (start, limit) in enumerate(limits)
    ]


def smooth():
    """Moré, Garbow and Hillstrom's problems. L-BFGS-B gets ftol=0, so it stops on gtol."""
    rows = []
    for label, peer, case, direction in [
        ("BFGS", "BFGS", {}, "auto"),
        ("BFGS, by differences", "BFGS", {"exact": False}, "auto"),
        ("L-BFGS-B, with bounds", "L-BFGS-B", {"boxed": True}, "auto"),
        ("L-BFGS-B, with bounds and `lbfgs`", "L-BFGS-B", {"boxed": True}, "lbfgs"),
    ]:
        theirs = mgh_runs(peer, **case, **({} if peer == "BFGS" else {"ftol": 0}))
        for method in (Monotone, ModMetropolis):
            pairs = list(zip(mgh_runs(method, **case, direction=direction), theirs, strict=True))
            rows.append([f"`{method.__name__}` against {label}", *summary(pairs)])
        if peer == "BFGS":
            pairs = list(zip(mgh_runs(Monotone, **case, confirm=False), theirs, strict=True))
            rows.append([f"`Monotone` with `confirm=False` against {label}", *summary(pairs)])
    print_table(HEADER, rows)


def each():
    """The final value and the calls of fun from each standard start; * marks a failure."""
    rows = []
    for name, p in PROBLEMS.items():
        runs = [
            minimize(p.fun, p.x0, jac=p.jac, method=m) for m in ("BFGS", Monotone, ModMetropolis)
        ]
        cells = [f"{run.fun:.3g} ({run.nfev}){'' if run.success else ' *'}" for run in runs]
        rows.append([name, len(p.x0), *cells])
    print_table(["", "n", "BFGS", "`Monotone`", "`ModMetropolis`"], rows)


def escape():
    """The default call against BFGS on the paper's 20 functions, from 100 starts in each box."""
    methods = {"`ModMetropolis`": ModMetropolis, "`Monotone`": Monotone, "BFGS": "BFGS"}
    rng, results, costs = np.random.default_rng(0), defaultdict(list), defaultdict(list)
    for problem in map(problems.get, problems.names()):
        for x0 in rng.uniform(*np.transpose(problem.bounds), (100, problem.n)):
            for name, method in methods.items():
                # A bound method is an ordinary callable, so both sides count their calls alike.
                result = minimize(problem.__call__, x0, jac=problem.jac, method=method)
                found = result.fun <= near(problem.f_min)
                results[name].append(result)
                costs[name].append(calls(result) / (problem.n + 1) if found else np.inf)
    pairs = list(zip(results["`ModMetropolis`"], results["BFGS"], strict=True))
    print_table(HEADER, [["`ModMetropolis` against BFGS", *summary(pairs, 1e-4)]])
    found = [[name, f"{np.isfinite(cost).mean():.0%}"] for name, cost in costs.items()]
    print_table(["", "runs at the global minimum"], found)
    panels = {"The paper's functions, from random starts": costs}
    draw_profiles("default_mode", panels, "calls / (n + 1)", "runs at the global minimum (%)")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, escape, smooth, each)
