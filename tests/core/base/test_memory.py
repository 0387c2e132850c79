"""Memory: how much a run takes, and that all of it comes back."""

import contextlib
import gc
import sys
import tracemalloc

import numpy as np
import pytest
from support import bowl_jac, solve, tracing

import scipy_nmls


def peak_doubles(*arguments, **options):
    with tracing():
        solve(*arguments, **options)
        return tracemalloc.get_traced_memory()[1] / 8


@pytest.mark.parametrize("maxcor", [1, 10])
@pytest.mark.parametrize("bounds", [None, [(-2, 4)]])
@pytest.mark.parametrize(("confirm", "vectors"), [(False, 19), (True, 33)])
@pytest.mark.parametrize(("rule", "for_hops"), [("Monotone", 0), ("ModMetropolis", 24)])
def test_limited_memory(maxcor, bounds, confirm, vectors, rule, for_hops):
    n = 100_000
    problem = scipy_nmls.problems.get("rastrigin", n)
    options = {"bounds": bounds, "maxcor": maxcor, "confirm": confirm, "maxiter": 30}
    peak = peak_doubles(problem, np.linspace(-2, 4, n), rule=rule, **options)
    assert 2 * maxcor * n < peak <= (2 * maxcor + vectors + for_hops) * n


def test_a_dense_run_holds_one_matrix():
    n = 600
    problem = scipy_nmls.problems.get("rastrigin", n)
    assert n * n < peak_doubles(problem, np.linspace(-2, 4, n), direction="bfgs") < 1.2 * n * n


@pytest.mark.parametrize(("n", "vectors"), [(100, 3400), (1000, 2200), (1001, 170), (20_000, 170)])
def test_global_mode_takes_less_for_each_variable_when_there_are_many(n, vectors):
    problem = scipy_nmls.problems.get("rastrigin", n)
    options = {"bounds": [(1e-6, 4)], "mode": "global", "maxfev": 100}
    assert peak_doubles(problem, np.linspace(1, 4, n), **options) < vectors * n


def test_global_mode_does_not_grow_with_the_budget():
    problem = scipy_nmls.problems.get("rastrigin")
    _, small, large = (
        peak_doubles(problem, np.full(10, 3.3), mode="global", maxfev=maxfev)
        for maxfev in (5000, 5000, 200_000)
    )
    assert large < small + 500


def test_nothing_leaks_over_a_hundred_thousand_solves():
    def fun(x, shift):
        return (x[0] - shift[0]) ** 2

    def stop(x):
        raise StopIteration

    def raising(x, shift):
        return fun(x, shift) if x[0] < 0.5 else {}["missing"]

    def interrupted(x):
        raise KeyboardInterrupt

    def ten_solves():
        method(fun, x0, (shift,))
        method(fun, x0, (shift,), bounds=bounds, trace=True, return_all=True)
        method(fun, x0, (shift,), direction="lbfgs", maxfev=5)
        method(fun, x0, (shift,), callback=stop)
        method(problem, x0, mode="global", maxfev=30, rng=0)
        method(problem, x0 + 0.2, mode="paper", maxiter=3)
        for function, jac, callback in [
            (raising, None, None),
            (fun, lambda x, shift: [1, 2], None),
            (lambda x, shift: None, None, None),
            (fun, lambda x, shift: bowl_jac(x), interrupted),
        ]:
            with contextlib.suppress(KeyError, ValueError, TypeError, KeyboardInterrupt):
                method(function, x0, (shift,), jac, callback=callback)

    def usage():
        gc.collect()
        watched = (fun, stop, raising, x0, shift, bounds, problem, method)
        return tracemalloc.get_traced_memory()[0], [sys.getrefcount(item) for item in watched]

    method, problem = scipy_nmls.ModMetropolis, scipy_nmls.problems.get("rastrigin", 1)
    x0, shift, bounds = np.zeros(1), [3.0], np.array([[0.0, 2.0]])
    with tracing():
        for _ in range(200):
            ten_solves()
        bytes_before, references_before = usage()
        for _ in range(10_000):
            ten_solves()
        bytes_after, references_after = usage()
    assert references_after == references_before
    assert bytes_after - bytes_before < 80_000  # less than one word for each ten solves
