"""Compiled objectives: their throughput, where the time goes, and how it grows with size."""

import os
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numba
import numpy as np
from common import fastest, peak_bytes, print_table, run_parts
from scipy.optimize import minimize
from speed import gradient, rosenbrock, start

from scipy_nmls import Monotone, jit, minimize_many, multistart, problems


@numba.njit
def bare_loop(points, values, gradients):
    total = 0.0
    for k in range(values):
        total += rosenbrock(points[k % len(points)])
    for k in range(gradients):
        total += gradient(points[k % len(points)])[0]
    return total


def throughput():
    """Solves of Rosenbrock's function by multistart with Monotone and jit."""
    compiled, rows = jit(rosenbrock, gradient), []
    for n, count in [(2, 10_000), (10, 4000), (100, 100)]:
        starts = np.random.default_rng(0).uniform(-2, 2, (count, n))
        calls = {
            w: partial(multistart, compiled, starts, method=Monotone, workers=w) for w in (1, 2)
        }
        result = calls[1]()
        times = fastest(calls | {"bare": partial(bare_loop, starts, result.nfev, result.njev)}, 7)
        rates = [f"{float(f'{count / times[workers]:.2g}'):,.0f}" for workers in (1, 2)]
        rows.append([n, *rates, f"{times['bare'] / times[1]:.0%}"])
    print_table(["n", "solves a second", "with two workers", "share in the objective"], rows)


def profile():
    """Where the time of a compiled Monotone solve of Rosenbrock's function goes."""
    compiled, rows = jit(rosenbrock, gradient), []
    with_data = jit(lambda x, _: rosenbrock(x), lambda x, _: gradient(x))

    def in_a_loop(starts, method, **options):
        return [minimize(compiled, x0, method=method, options=options) for x0 in starts]

    def stacked(starts, method, **options):
        return minimize_many(with_data, starts, starts[:, 0], (), method, options=options)

    for n, count in [(2, 2000), (10, 1000), (100, 20)]:
        starts = np.random.default_rng(0).uniform(-0.5, 0.5, (count, n))
        result = stacked(starts, Monotone)
        for label, solve in [("`minimize`", in_a_loop), ("`minimize_many`", stacked)]:
            calls = {
                "whole": partial(solve, starts, Monotone),
                "fixed": partial(solve, starts, Monotone, gtol=np.inf),
                "SciPy": partial(in_a_loop, starts, lambda *_, **__: None),
                "objective": partial(bare_loop, starts, result.nfev.sum(), result.njev.sum()),
            }
            times = fastest(calls, 15)
            in_scipy = times["SciPy"] if solve is in_a_loop else 0
            rest = times["whole"] - times["fixed"] - times["objective"]
            parts = in_scipy, times["fixed"] - in_scipy, rest, times["objective"]
            rows.append([label, n, *(f"{part / times['whole']:.0%}" for part in parts)])
    print_table(["call", "n", "SciPy", "set-up and result", "iterations", "objective"], rows)


def growth():
    """Time and peak memory at ten times the size, over those at the smaller size."""
    shubert = problems.get("shubert")

    def starts(count):
        return partial(multistart, shubert, count, bounds=shubert.bounds, rng=0)

    def variables(n):
        return partial(Monotone, problems.get("neumaier3", n), start(n), maxiter=50)

    def bare_passes(n):
        vectors = np.ones((15, 2, n))
        return lambda: [a @ b for _ in range(20) for a, b in vectors]

    rows = []
    for label, make, size in [
        ("10,000 to 100,000 starts", starts, 10**4),
        ("100,000 to 1,000,000 variables", variables, 10**5),
    ]:
        calls = {"small": make(size), "large": make(10 * size)}
        times = fastest(calls, 3)
        small, large = map(peak_bytes, calls.values())
        ratios = f"{times['large'] / times['small']:.1f}", f"{large / small:.1f}"
        rows.append([label, *ratios, f"{large / (10 * size):.0f}"])
    times = fastest({n: bare_passes(n) for n in (10**5, 10**6)}, 3)
    rows.append(["Dot products over as much memory", f"{times[10**6] / times[10**5]:.1f}", "", ""])
    print_table(["from", "time", "memory", "bytes for each"], rows)


if __name__ == "__main__":
    run_parts(__doc__, throughput, profile, growth)
