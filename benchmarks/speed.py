"""Speed beside SciPy and three compiled L-BFGS libraries. Run it on an idle machine."""

import contextlib
import os
import subprocess
import sys
import warnings
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import lbfgs
import nlopt
import numba
import numpy as np
import pyensmallen
from charts import draw_bars
from common import fastest, print_table, run_parts
from scipy.fft import dct, idct
from scipy.linalg import blas
from scipy.optimize import minimize

from scipy_nmls import ModMetropolis, Monotone, jit


@numba.njit
def rosenbrock(x):
    total = 0.0
    for i in range(len(x) - 1):
        total += 100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2
    return total


@numba.njit
def gradient(x):
    g = np.zeros_like(x)
    for i in range(len(x) - 1):
        bend = x[i + 1] - x[i] ** 2
        g[i] += 2 * (x[i] - 1) - 400 * x[i] * bend
        g[i + 1] += 200 * bend
    return g


def start(n):
    return np.random.default_rng(0).uniform(-0.5, 0.5, n)


def through_minimize(method, **options):
    return lambda fun, jac, x0: minimize(fun, x0, jac=jac, method=method, options=options)


def peers(limit):
    """Each takes fun, jac and x0, keeps 10 pairs, and stops after about `limit` steps."""

    def joined(fun, jac):
        def evaluate(x, out):
            out[:] = jac(x)
            return fun(x)

        return evaluate

    def with_nlopt(fun, jac, x0):
        optimiser = nlopt.opt(nlopt.LD_LBFGS, len(x0))
        optimiser.set_vector_storage(10)
        optimiser.set_maxeval(limit)
        optimiser.set_ftol_abs(1e-12)
        optimiser.set_min_objective(joined(fun, jac))
        optimiser.optimize(x0)

    def with_pylbfgs(fun, jac, x0):
        with contextlib.suppress(lbfgs.LBFGSError):
            lbfgs.fmin_lbfgs(joined(fun, jac), x0, m=10, max_iterations=limit)

    def with_ensmallen(fun, jac, x0):
        optimiser = pyensmallen.L_BFGS()
        optimiser.maxIterations = limit
        optimiser.optimize(joined(fun, jac), x0)

    return {
        "pyensmallen": with_ensmallen,
        "PyLBFGS": with_pylbfgs,
        "NLopt": with_nlopt,
        "L-BFGS-B": through_minimize("L-BFGS-B", maxiter=limit),
    }


def overheads(solvers, x0, rounds):
    """Each solver's time less that of its calls in a bare loop, for each call of fun."""

    def logged(function, log):
        return lambda x: (log.append(function), function(x))[1]

    logs, calls = {name: [] for name in solvers}, {}
    for name, solve in solvers.items():
        solve(logged(rosenbrock, logs[name]), logged(gradient, logs[name]), x0)
        calls[name] = lambda solve=solve: solve(rosenbrock, gradient, x0)
        calls[name, "bare"] = lambda log=logs[name]: all(f(x0) is not None for f in log)
    times = fastest(calls, rounds)
    return {
        name: (times[name] - times[name, "bare"]) / logs[name].count(rosenbrock) for name in solvers
    }


def overhead():
    """A peer's overhead for each call, over ours."""
    limited = through_minimize(Monotone, direction="lbfgs", maxiter=100)
    rows = []
    for n, label, ours, rounds in [
        (2, "`ModMetropolis`", through_minimize(ModMetropolis), 300),
        (10, "`ModMetropolis`", through_minimize(ModMetropolis), 300),
        (100, "`Monotone` with L-BFGS", limited, 200),
        (100_000, "`Monotone` with L-BFGS", limited, 5),
    ]:
        found = overheads({"ours": ours, **peers(100)}, start(n), rounds)
        ratios = [f"{found[name] / found['ours']:.1f}" for name in peers(0)]
        rows.append([f"{n:,} variables, {label}", *ratios])
    print_table(["", *peers(0)], rows)
    draw_bars("overhead", ["", *peers(0)], rows, "the peer's overhead for each call / ours")


def solve():
    """The time of SciPy's BFGS to converge, over ours."""
    compiled, rows = jit(rosenbrock, gradient), []
    for n in (2, 10, 100):
        x0 = start(n)
        calls = {"BFGS": lambda x0=x0: minimize(rosenbrock, x0, jac=gradient, method="BFGS")}
        for fun, jac, label in [(rosenbrock, gradient, ""), (compiled, None, ", compiled")]:
            for method in (Monotone, ModMetropolis):
                calls[f"`{method.__name__}`{label}"] = partial(minimize, fun, x0, (), method, jac)
        assert all(call().success for call in calls.values())
        times = fastest(calls, 30)
        theirs = times.pop("BFGS")
        rows.append([f"{n} variables", *(f"{theirs / time:.0f}" for time in times.values())])
    print_table(["", *times], rows)
    draw_bars("time_to_solution", ["", *times], rows, "time of SciPy's BFGS / ours")


def confirming():
    """Calls of fun and time with the check of the end point, over those with confirm=False."""
    rows = []
    for n in (2, 10, 100, 1000):
        rows.append([n])
        for method, jac in [(Monotone, gradient), (ModMetropolis, gradient), (Monotone, None)]:
            if jac is None and n > 100:
                rows[-1].append("")
                continue
            runs = {
                confirm: partial(
                    through_minimize(method, confirm=confirm), rosenbrock, jac, start(n)
                )
                for confirm in (True, False)
            }
            times = fastest(runs, 5 + 300 // n)
            calls = runs[True]().nfev / runs[False]().nfev
            rows[-1].append(f"{calls:.2f} / {times[True] / times[False]:.2f}")
    print_table(["n", "`Monotone`", "`ModMetropolis`", "`Monotone`, by differences"], rows)


def dense():
    """A dense iteration with 1000 variables."""
    x0, H = start(1000), np.eye(1000, order="F")

    def kernels():
        for _ in range(200):
            blas.dsyr2(1e-9, blas.dsymv(1, H, x0), x0, a=H, overwrite_a=True)

    run = partial(minimize, rosenbrock, x0, jac=gradient)
    calls = {
        "ours": lambda: run(method=ModMetropolis, options={"mode": "paper", "maxiter": 200}),
        "BFGS": lambda: run(method="BFGS", options={"maxiter": 10}),
        "kernels": kernels,
    }
    times = fastest(calls, 5)
    ratios = [
        f"{20 * times['BFGS'] / times['ours']:.0f}",
        f"{times['ours'] / times['kernels']:.2f}",
    ]
    print_table(["SciPy's BFGS / ours", "ours / (dsymv + dsyr2)"], [ratios])


def rotated_quadratic(n):
    """Its condition number is 1e5, and no change of units lowers that."""
    weights = np.geomspace(1, 1e5, n)
    return (
        lambda x: 1 + weights @ dct(x, norm="ortho") ** 2 / 2,
        lambda x: idct(weights * dct(x, norm="ortho"), norm="ortho"),
    )


def crossover():
    """Dense over limited memory: calls and time to converge, on two kinds of problem."""
    rows = []
    for n in (20, 50, 100, 200, 400, 800):
        row = [n]
        for fun, jac in [(rosenbrock, gradient), rotated_quadratic(n)]:
            calls = {
                name: partial(through_minimize(Monotone, direction=name), fun, jac, start(n))
                for name in ("bfgs", "lbfgs")
            }
            times = fastest(calls, 5)
            row.append(f"{calls['bfgs']().nfev / calls['lbfgs']().nfev:.2f}")
            row.append(f"{times['bfgs'] / times['lbfgs']:.2f}")
        rows.append(row)
    print_table(["n", "Rosenbrock: calls", "time", "quadratic: calls", "time"], rows)


def importing():
    """What importing the package adds to importing scipy.optimize."""
    script = (
        "import gc, time, scipy.optimize; gc.collect(); began = time.perf_counter(); "
        "import scipy_nmls; print(time.perf_counter() - began)"
    )
    command = [sys.executable, "-P", "-c", script]
    seconds = np.median([float(subprocess.check_output(command)) for _ in range(15)])
    print_table(["milliseconds"], [[f"{1e3 * seconds:.1f}"]])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, overhead, solve, confirming, dense, crossover, importing)
