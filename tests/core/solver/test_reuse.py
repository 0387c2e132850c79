"""From its third time on, a plain call runs on the solver that an earlier one has left."""

import gc
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, minimize
from support import Script, assert_same, bowl, bowl_jac, ripples, ripples_jac, tracing

from scipy_nmls import ModMetropolis, problems
from scipy_nmls._core.extension import solve_plainly
from scipy_nmls._core.interface import Objective

STARTS = np.random.default_rng(0).uniform(-4, 4, (6, 3))


def on_a_new_solver(fun, x0, jac=None, **options):
    return minimize(fun, x0, jac=jac, method=ModMetropolis.with_options(), options=options)


@pytest.mark.parametrize(
    "options", [{}, {"direction": "lbfgs"}, {"mode": "paper"}, {"maxfev": 9}, {"tol": 1e-3}]
)
def test_no_call_affects_another(options):
    method = ModMetropolis.with_options()
    calls = [
        (fun, x0, jac)
        for x0 in STARTS
        for fun, jac in [
            (ripples, None),
            (ripples, ripples_jac),
            (lambda x: (ripples(x), ripples_jac(x)), True),
            (lambda x: np.float32(ripples(x)), None),
            (lambda x: np.nan, None),
            (lambda x: np.abs(x - 1).sum(), None),
            (problems.get("rastrigin", 3), None),
        ]
    ]
    results = [minimize(fun, x0, (), method, jac, options=options) for fun, x0, jac in calls]
    for result, call in zip(results, calls, strict=True):
        assert_same(result, on_a_new_solver(*call, **options))


def test_nested_calls_and_threads():
    def outer(x):
        return ModMetropolis(bowl, x).fun + ripples(x)

    def fresh_outer(x):
        return on_a_new_solver(bowl, x).fun + ripples(x)

    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda x0: ModMetropolis(outer, x0[:1]), STARTS))
    for result, x0 in zip(results, STARTS, strict=True):
        assert_same(result, on_a_new_solver(fresh_outer, x0[:1]))


def test_an_idle_solver_holds_nothing_of_the_users():
    def fails(x, data):
        return {0.0: 1.0}[x[0]]

    for fun in (lambda x, data: bowl(x), fails) * 3:
        data = np.ones(1)
        watched = weakref.ref(data)
        try:
            ModMetropolis(fun, [0.0], (data,))
        except KeyError as error:
            assert error.result.fun == 1
        del data
        gc.collect()
        assert watched() is None


def test_a_part_may_keep_objects_and_take_memory_during_a_run():
    class Watched(Script):
        def apply(self, g, last):
            held.append(last is not None)
            d = -g / 4
            given.append(weakref.ref(d))
            return d

    def run():
        held.clear()
        given.clear()
        outcome = solve_plainly(np.zeros(2), Objective(bowl, bowl_jac, ()), settings)
        assert held == [False] + [True] * (len(held) - 1)
        return outcome.fields["x"].tolist(), given[-1]

    held, given = [], []
    settings = ModMetropolis._settings({}, 2, None, False).replace(
        direction="scripted", hess_inv0=Watched(), idle_solvers={}
    )
    with tracing():
        first = [run() for _ in range(3)]
        before = tracemalloc.get_traced_memory()[0]
        later = [run() for _ in range(20)]
        assert tracemalloc.get_traced_memory()[0] - before < 20_000  # one step takes 8000
    assert all(x == first[0][0] for x, _ in first + later)
    assert [kept() is None for _, kept in later] == [True] * 19 + [False]


def test_remembered_options_are_checked_and_warned_of_each_time():
    for _ in range(3):
        assert ModMetropolis(bowl, [0], tol=np.array([1e-3])).success
        with pytest.warns(OptimizeWarning, match="eta"):
            ModMetropolis(bowl, [0], eta=0.5)
        with pytest.raises(TypeError, match="gtol"):
            ModMetropolis(bowl, [0], gtol="small")
