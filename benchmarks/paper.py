"""The paper's experiment: 20 functions, 360 starts each, 100 simplex gradients, tau = 1e-7.

It writes three figures and a table to benchmarks/output. To add a solver, add it to RIVALS.
"""

import argparse
import contextlib
import time
import warnings
from functools import partial

import numpy as np
from charts import OUTPUT, save
from common import print_table
from joblib import Parallel, delayed
from scipy.optimize import minimize
from tqdm import tqdm

from scipy_nmls import (
    GLL,
    Metropolis,
    ModMetropolis,
    Monotone,
    ZhangHager,
    data_profile,
    plot,
    problems,
)

STARTS, BUDGET = 360, 100


def records(counts, values):
    """Rows of (evaluations, value) for the values below all earlier ones. No other row matters."""
    lowest = np.fmin.accumulate(values)
    keep = np.flatnonzero(np.r_[True, lowest[1:] < lowest[:-1]])
    return np.array([counts[keep], values[keep]]).T


def ours(method, problem, x0, gradient_cost=0, **options):
    trace = method(problem, x0, maxfev=BUDGET * (problem.n + 1), trace=True, **options).trace
    counts = trace["nfev"] + gradient_cost * trace["njev"]
    return records(np.concatenate([[1], counts]), np.concatenate([[problem(x0)], trace["f"]]))


def every_value(method, problem, x0, **options):
    """The history of any method of minimize, with its rejected trials."""

    def fun(x):
        values.append(problem(x))
        return values[-1]

    values = []
    with warnings.catch_warnings(action="ignore"):
        minimize(fun, x0, jac=problem.jac, method=method, options=options)
    return records(np.arange(1, len(values) + 1), np.array(values))


# A solver takes a problem and a start, and returns a history for data_profile.
METHODS = {"M": Monotone, "NM1": GLL, "NM2": ZhangHager, "NM3": Metropolis, "NM4": ModMetropolis}
PAPER = {label: partial(ours, method, mode="paper", gtol=0) for label, method in METHODS.items()}
RIVALS = {
    "default mode": partial(ours, ModMetropolis),
    "SciPy's BFGS": partial(every_value, "BFGS"),
}
# Who is compared, and whether f_L is the known minimum rather than the best that they reach.
FIGURE_1 = ["M", "NM1", "NM2", "NM3"], False
FIGURE_2 = ["NM3", "NM4"], False


def one_function(name, solvers, comparisons, seed, part):
    """The profiles of each comparison on one function. `part` is where in the box to start."""
    problem = problems.get(name)
    rng = np.random.default_rng([seed, problems.names().index(name)])
    lower, upper = problem.bounds[0]
    starts = lower + (upper - lower) * rng.uniform(*part, (STARTS, problem.n))
    histories = {label: [solve(problem, x0) for x0 in starts] for label, solve in solvers.items()}
    return [
        data_profile(
            {label: histories[label] for label in labels},
            problem.n,
            f_min=problem.f_min if known else None,
        )[1]
        for labels, known in comparisons
    ]


def experiment(solvers, comparisons, seed=0, part=(0, 1)):
    """For each comparison and solver, shares with a row for each function."""
    names = problems.names()
    jobs = (delayed(one_function)(name, solvers, comparisons, seed, part) for name in names)
    found = list(tqdm(Parallel(-1, return_as="generator")(jobs), total=len(names), leave=False))
    return [
        {label: np.array([profiles[k][label] for profiles in found]) for label in labels}
        for k, (labels, _) in enumerate(comparisons)
    ]


def finals(*profiles, row=slice(None)):
    return [f"{100 * np.mean(rows[row, -1]):.1f}" for each in profiles for rows in each.values()]


def figures():
    began = time.perf_counter()
    first, second, third = experiment(PAPER, [FIGURE_1, FIGURE_2, (list(PAPER), True)])
    print(f"\n{len(PAPER) * 20 * STARTS} runs took {time.perf_counter() - began:.1f} s\n")
    third |= experiment(RIVALS, [(list(RIVALS), True)])[0]

    titles = [
        "Against the best of the four",
        "Against the better of the two",
        "Against known minima",
    ]
    for number, (profiles, title) in enumerate(zip((first, second, third), titles, strict=True), 1):
        shares = {label: rows.mean(axis=0) for label, rows in profiles.items()}
        ax = plot.profiles(np.arange(BUDGET + 1), shares)
        ax.set_title(title)
        ax.figure.set_size_inches(5.5, 3.6)
        save(ax.figure, f"figure{number}")

    header = [f"{k}: {label}" for k, each in enumerate((first, second, third), 1) for label in each]
    rows = [[name, *finals(first, second, third, row=i)] for i, name in enumerate(problems.names())]
    rows.append(["all", *finals(first, second, third)])
    with (OUTPUT / "by_function.md").open("w") as file, contextlib.redirect_stdout(file):
        print_table(["% solved in figure", *header], rows)
    print((OUTPUT / "by_function.md").read_text())


def variants():
    def changed(labels, **options):
        return PAPER | {label: partial(PAPER[label], **options) for label in labels}

    def with_trials(method, problem, x0):
        maxfev = BUDGET * (problem.n + 1)
        return every_value(method, problem, x0, mode="paper", gtol=0, maxfev=maxfev)

    cases = {
        **{f"seed {seed}": (PAPER, {"seed": seed}) for seed in range(5)},
        **{f"M = {M} for NM4": (changed(["NM4"], window=M), {}) for M in (1, 3, 100)},
        "a gradient costs one evaluation": (changed(PAPER, gradient_cost=1), {}),
        "rejected trials count": ({k: partial(with_trials, m) for k, m in METHODS.items()}, {}),
        "runs stop at gtol = 1e-5": (changed(PAPER, gtol=1e-5), {}),
        "starts in the middle tenth of each range": (PAPER, {"part": (0.45, 0.55)}),
        "starts around the upper corner": (PAPER, {"part": (0.9, 1.1)}),
    }
    comparisons = [FIGURE_1, FIGURE_2, (list(PAPER), False)]
    rows = [
        [case, *finals(*experiment(solvers, comparisons, **arguments))]
        for case, (solvers, arguments) in cases.items()
    ]
    header = [
        f"{k}: {label}"
        for k, (labels, _) in zip("12A", comparisons, strict=True)
        for label in labels
    ]
    print_table(["% solved; A takes f_L from all five", *header], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", action="store_true", help="vary the seed and the protocol")
    variants() if parser.parse_args().variants else figures()
