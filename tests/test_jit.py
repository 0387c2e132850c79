"""scipy_nmls.jit."""

import os
import pickle
import subprocess
import sys
import types
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning
from support import assert_same, each_mode, ripples, ripples_jac, solve

from scipy_nmls import SumOfSquares, jit, minimize_many, multistart
from scipy_nmls._jit.frozen import LARGEST_COPIED

numba = pytest.importorskip("numba")
X0 = np.array([4.0, -3.0])


@pytest.fixture(scope="module")
def compiled():
    return jit(ripples, ripples_jac)


@each_mode
def test_it_gives_the_run_of_the_python_functions(compiled, mode):
    ours = solve(compiled, X0, mode=mode, maxiter=8)
    np.testing.assert_allclose(ours.x, solve(ripples, X0, ripples_jac, mode=mode, maxiter=8).x)


def test_python_can_call_it_and_pickle_it(compiled):
    for fun in (compiled, pickle.loads(pickle.dumps(compiled))):
        assert fun([4, -3]) == pytest.approx(ripples(X0))
        np.testing.assert_allclose(fun.jac([4, -3]), ripples_jac(X0))
    assert solve(compiled, X0, compiled.jac).fun == solve(compiled, X0).fun


def test_without_a_gradient_and_with_a_changed_argument():
    def fun(x):
        x -= 3
        return x[0] ** 2 + x[1] ** 2

    np.testing.assert_allclose(solve(jit(fun), X0).x, 3, atol=1e-6)


def test_a_function_that_does_not_compile():
    with pytest.raises(TypeError, match="could not compile fun"):
        jit(lambda x: pickle.dumps(x))
    with pytest.raises(TypeError, match="jac=True"):
        jit(lambda x: (x[0], x))
    with pytest.raises(TypeError, match="one-dimensional array"):
        jit(lambda x: x[0], lambda x: 1.0)


def test_an_exception_reaches_the_caller_or_is_forgiven_as_in_python():
    def fun(x):
        if x[0] < 0:
            raise ValueError("negative")
        return 100 * (x[0] - 30) ** 2

    compiled = jit(fun)
    with pytest.raises(ValueError, match="negative"):
        solve(compiled, [-1.0])
    assert solve(compiled, [31.0]).nfail == solve(fun, [31.0]).nfail > 0


def test_an_index_out_of_range():
    with pytest.raises(IndexError):
        solve(jit(lambda x: x[2]), X0)


def test_a_gradient_of_the_wrong_length():
    with pytest.raises(ValueError, match="must have 2 elements"):
        solve(jit(lambda x: x[0] ** 2, lambda x: x[:1]), X0)


def weighted(x, y, weight):
    return weight * np.sum((x - y) ** 2)


def weighted_jac(x, y, weight):
    return 2 * weight * (x - y)


def weighted_pair(x, y, weight):
    return weight * np.sum((x - y) ** 2), 2 * weight * (x - y)


@pytest.mark.parametrize(
    ("fun", "jac"), [(weighted, None), (weighted, weighted_jac), (weighted_pair, True)]
)
def test_args_give_the_run_of_the_python_functions_and_compile_once(fun, jac):
    compiled = jit(fun, jac)
    for args in ((np.array([1.0, 2.0]), 2.0), (np.array([5.0, -1.0]), 0.5)):
        expected = solve(fun, X0, jac, args=args)
        for given_jac in (None, True) if jac is True else (None, compiled.jac):
            assert_same(solve(compiled, X0, given_jac, args=args), expected)
        assert_same(solve(compiled, X0, args=args, workers=map), expected)
        np.testing.assert_equal(pickle.loads(pickle.dumps(compiled))(X0, *args), fun(X0, *args))
    assert len(compiled._entries) == 1


def test_the_kinds_of_args():
    def fun(x, matrix, flag, count, z, single, record, rows, empty):
        centre = matrix[1, 0] + flag + count + z.imag + single + record["a"] + rows[1] + len(empty)
        return (x[0] - centre) ** 2

    matrix, record = np.arange(20.0).reshape(4, 5)[::-2, 1::2], np.array([(1, 64)], "i1,f8")
    record.dtype.names = "b", "a"
    args = matrix, True, 8, 16j, np.float32(32), record[0], [0, 128], np.empty(0)
    assert solve(jit(fun), [0], args=args).x[0] == pytest.approx(6 + 1 + 8 + 16 + 32 + 64 + 128)


@pytest.mark.parametrize(
    ("args", "cause"),
    [((X0,), "cannot take x and 1 more"), ((X0, None), "arrays and numbers"), ((X0, X0), "real")],
)
def test_wrong_args(args, cause):
    with pytest.raises(TypeError, match=cause):
        solve(jit(weighted), X0, args=args)


def test_an_array_that_has_changed_is_compiled_in_again():
    y = np.array([1.0])
    fun = jit(lambda x: (x[0] - y[0]) ** 2)
    y[0] = 5
    with pytest.warns(OptimizeWarning, match="`y` has changed.*`args`"):
        assert solve(fun, [0]).x[0] == pytest.approx(5)
    assert fun([5]) == 0


def test_a_large_array_is_read_where_it_lies():
    y = np.zeros(LARGEST_COPIED // 8 + 1)
    fun = jit(lambda x: (x[0] - y[0]) ** 2)
    y[0] = 5
    assert solve(fun, [0]).x[0] == pytest.approx(5)


def test_a_name_with_another_value_keeps_the_old_one_and_warns():
    centre = 1.0
    fun = jit(lambda x, weight: weight * (x[0] - centre) ** 2)
    centre = 5.0
    with pytest.warns(OptimizeWarning, match="`centre` has changed.*old value"):
        assert solve(fun, [0], args=(2.0,)).x[0] == pytest.approx(1)


def test_a_change_is_seen_in_a_module_and_through_a_compiled_helper():
    module = types.ModuleType("data")
    module.y, y = np.array([1.0]), np.array([1.0])
    helper = numba.njit(lambda x: x[0] - y[0])
    fun = jit(lambda x: helper(x) ** 2 + (x[1] - module.y[0]) ** 2)
    module.y[0] = 3
    with pytest.warns(OptimizeWarning, match="`module.y`"):
        assert solve(fun, X0).x[1] == pytest.approx(3)
    y[0] = 3
    with pytest.warns(OptimizeWarning, match="`y` has changed.*old value"):
        fun(X0)


def test_a_stale_helper_is_reported_to_every_function_that_calls_it():
    y = np.array([1.0])
    for helper in (numba.njit(lambda: y[0]), numba.extending.register_jitable(lambda: y[0])):
        make = partial(lambda helper: jit(lambda x: x[0] - helper()), helper)
        make()
        y[0] += 1
        with pytest.warns(OptimizeWarning, match="`y` has changed"):
            make()


def test_a_worker_sees_a_change_to_an_array_that_is_read_where_it_lies():
    y = np.ones((3, 2))[:, 0]
    fun = jit(lambda x: x[0] - y[1])
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for y[1] in (2, 3):
            assert pool.submit(fun, [0]).result() == -y[1]


def test_late_names_starred_args_and_defaults():
    starred = jit(lambda x, *rest: (x[0] - rest[0] - rest[1] - late) ** 2)
    late = 4
    assert solve(starred, [0], args=(1, 2)).x[0] == pytest.approx(7)
    assert solve(jit(lambda x, a, b=X0: (x[0] - a - b[0]) ** 2), [0], args=(1,)).x == pytest.approx(
        5
    )
    assert solve(jit(lambda x, w=None: (x[0] - 2) ** 2), [0]).x == pytest.approx(2)


def test_threads_never_share_an_array_that_the_function_writes_to():
    pytest.importorskip("joblib")

    def fun(x, y, work):
        work[0] = x[0] - y[0]
        return work[0] ** 2

    compiled, data, work = jit(fun), np.arange(4.0)[:, None], np.zeros(1)
    np.testing.assert_allclose(
        minimize_many(compiled, [9], data, (work,), workers=2).x, data, 0, 1e-6
    )
    assert multistart(compiled, data, (data[1], work), workers=2).x == pytest.approx(1)
    assert work[0] == 0
    assert not compiled._changes_args((data[0], work), 2)
    assert not jit(weighted)._changes_args((X0, 2.0), 0)


def test_with_numba_turned_off_the_functions_run_in_python(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    args = np.array([1.0, 2.0]), 2.0
    for fun, jac in ((weighted, None), (weighted, weighted_jac), (weighted_pair, True)):
        copied = pickle.loads(pickle.dumps(jit(fun, jac)))
        assert_same(solve(copied, X0, args=args), solve(fun, X0, jac, args=args))


PARALLEL = """
from concurrent.futures import ThreadPoolExecutor
import numba, numpy as np, scipy_nmls
@numba.njit(parallel=True)
def total(x, t):
    return np.sum((np.sin(x[0] * t) - np.sin(3 * t)) ** 2)
fun, args = scipy_nmls.jit(lambda x, t: total(x, t)), (np.linspace(0, 1, 3000),)
with ThreadPoolExecutor(4) as pool:
    print(scipy_nmls.multistart(fun, 40, args, bounds=[(2, 4)], workers=pool, rng=0).x.round(3))
"""


def test_threads_take_turns_in_a_parallel_helper(tmp_path):
    variables = os.environ | {"NUMBA_THREADING_LAYER": "workqueue", "NUMBA_NUM_THREADS": "2"}
    command = [sys.executable, "-c", PARALLEL]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, input=b"")
    assert done.stdout.strip() == b"[3.]", done.stderr


@pytest.mark.parametrize("wrap", [lambda f: f, SumOfSquares])
def test_an_exception_arrives_without_the_hook_for_unraisable_ones(wrap):
    def fun(x):
        if x[0] > 2:
            raise KeyError("too far", len(x))
        return (x[0] - 3) ** 2

    hook, hooks = sys.unraisablehook, []
    with pytest.raises(KeyError, match="'too far', 1"):
        solve(jit(wrap(fun)), [0.0], callback=lambda x: hooks.append(sys.unraisablehook))
    solve(jit(lambda x: (x[0] - 3) ** 4), [0], callback=lambda x: hooks.append(sys.unraisablehook))
    assert set(hooks) == {hook}
