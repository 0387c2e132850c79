"""Workers that compute another function than the calling process are renewed or refused."""

import importlib
import itertools
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import pytest
from support import assert_same, at_least_0, bowl, solve

from scipy_nmls import Monotone, curve_fit, intervals, minimize_many, multistart

pytest.importorskip("joblib")

SOURCE = """
import numpy as np
AIM, RIDGE, LIMIT = {}, 0.0, 9.0
def fun(x, shift=0):
    return np.sum((x - AIM - shift) ** 2) + 1 + RIDGE * x @ x
def jac(x):
    return 2 * (x - AIM) + 2 * RIDGE * x
def room(x):
    return LIMIT - x[0]
def line(t, a, b):
    return a + b * t + AIM
"""
X0, T = np.zeros(3), np.arange(5.0)
CALLS = {
    "one run": lambda m, **k: solve(m.fun, X0, rule="Monotone", **k),
    "with jac": lambda m, **k: solve(m.fun, X0, m.jac, rule="Monotone", **k),
    "starts": lambda m, **k: multistart(m.fun, [X0] * 4, method=Monotone, **k),
    "data": lambda m, **k: minimize_many(m.fun, X0, np.arange(4.0), method=Monotone, **k),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(path := tmp_path_factory.mktemp("models"))
        patch.setenv("PYTHONDONTWRITEBYTECODE", "1")
        patch.setattr(sys, "dont_write_bytecode", True)
        yield path, itertools.count()


@pytest.fixture
def model(folder):
    """A module that no worker has imported yet."""
    path, numbers = folder
    name = f"model_{next(numbers)}"
    (path / f"{name}.py").write_text(SOURCE.format(1.0))
    importlib.invalidate_caches()
    return importlib.import_module(name)


@pytest.fixture(scope="module")
def pool(folder):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


@each_call
@pytest.mark.parametrize("name", ["AIM", "RIDGE"], ids=["at once", "hidden by a start of 0"])
def test_a_variable_that_was_set_in_a_module_is_an_error(model, pool, call, name):
    setattr(model, name, 4.0)
    with pytest.raises(RuntimeError, match="worker computes other values"):
        call(model, workers=pool)


def test_constraints_fits_and_intervals_are_compared_too(model, pool):
    rows = at_least_0(model.room)
    model.LIMIT = 0.5
    with pytest.raises(RuntimeError, match=r"constraints\[0\] gives 0.5 here and 9 there"):
        solve(model.fun, X0, constraints=rows, workers=pool)
    with pytest.raises(RuntimeError, match=r"constraints\[0\] gives 0.5 here and 9 there"):
        multistart(model.fun, [X0], constraints=rows, workers=pool)
    model.RIDGE = 1.0
    result = solve(model.fun, X0)
    with pytest.raises(RuntimeError, match="other values"):
        intervals(model.fun, result, options={"workers": pool})
    model.AIM = 2.0
    with pytest.raises(RuntimeError, match="other values"):
        curve_fit(model.line, T, T * T, [0, 0], workers=pool)


@pytest.mark.parametrize("call", ["one run", "starts"])
def test_our_own_processes_are_renewed_after_a_reload(model, call):
    CALLS[call](model, workers=2)
    with open(model.__file__, "w") as file:
        file.write(SOURCE.format(4.0))
    importlib.reload(model)
    result = CALLS[call](model, workers=2)
    assert_same(result, CALLS[call](model))
    assert result.x == pytest.approx([4, 4, 4])


def test_so_they_are_after_an_edit_that_the_start_hides(model):
    CALLS["one run"](model, workers=2)
    with open(model.__file__, "a") as file:
        file.write("RIDGE = 1.0\n")
    importlib.reload(model)
    with pytest.raises(RuntimeError, match="call again"):
        CALLS["one run"](model, workers=2)
    assert CALLS["one run"](model, workers=2).x == pytest.approx([0.5] * 3)


def set_aim(name):
    importlib.import_module(name).AIM = 4.0


def test_many_starts_trust_workers_that_an_initializer_has_prepared(model):
    with ProcessPoolExecutor(1, get_context("spawn"), set_aim, (model.__name__,)) as pool:
        assert CALLS["starts"](model, workers=pool).x == pytest.approx([4] * 3)


def inexact(x, home):
    """As from an inner solver, whose last digits depend on where it was before."""
    return np.sum((x - 3 + 1e-9 * (os.getpid() == home)) ** 2)


def test_a_minimum_of_0_needs_no_digits_of_its_own(pool):
    assert multistart(inexact, [X0], (os.getpid(),), workers=pool).fun < 1e-15


def test_renewing_does_not_hide_a_variable_that_was_set(model):
    CALLS["one run"](model, workers=2)
    model.AIM = 4.0
    with pytest.raises(RuntimeError, match="gives 49 here and 4 there") as caught:
        CALLS["one run"](model, workers=2)
    assert caught.value.result.status == 4


@cache
def stream(kind, is_home):
    """Each kind has its own, whatever tests ran before, and a worker has another."""
    return np.random.default_rng([is_home, *kind.encode()])


def noisy(x, kind, home):
    rng = stream(kind, os.getpid() == home)
    rare = rng.random() < 0.1
    if kind == "counts":
        return rng.poisson(1 + bowl(x))
    if kind == "rounding":  # the value is nothing but the error of rounding, at the start
        return np.sum((x * 0.1 - 0.3 if os.getpid() == home else x / 10 - 0.3) ** 2)
    return bowl(x) + {"normal": rng.normal(), "outliers": -50 * rare}[kind]


@pytest.mark.parametrize("kind", ["normal", "counts", "outliers", "rounding"])
def test_noise_is_not_taken_for_another_function(pool, kind):
    x0, args = [3.0, 3.0], (kind, os.getpid())
    for _ in range(15):
        assert solve(noisy, x0, args=args, workers=pool, maxfev=9).nfev > 1
        assert multistart(noisy, [x0] * 2, args, workers=pool, options={"maxfev": 9}).nfev > 1


def only_on_workers(x, home):
    if os.getpid() == home:
        raise ImportError("the simulator is not installed here")
    return bowl(x)


def test_many_starts_need_no_function_that_runs_in_this_process(pool):
    assert multistart(only_on_workers, [X0] * 2, (os.getpid(),), workers=pool).success


def test_a_first_start_that_crashes_is_not_tried_in_this_process():
    def fun(x):
        return os._exit(1) if x[0] == 7 else bowl(x)

    with pytest.warns(UserWarning, match="1 of 3 starts failed"):
        assert multistart(fun, [[7.0], [0.0], [1.0]], method=Monotone, workers=2).success
