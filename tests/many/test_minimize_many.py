"""minimize_many, against a loop of minimize."""

import _thread
import ctypes
import os
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import LowLevelCallable
from scipy.optimize import LinearConstraint, OptimizeWarning, minimize
from support import assert_same, at_least_0, equal_to_0, ripples, ripples_jac, tracing

import scipy_nmls
from scipy_nmls import ModMetropolis, Monotone, minimize_many

RNG = np.random.default_rng(0)
CENTRES, STARTS = RNG.normal(size=(12, 3)), RNG.uniform(-4, 4, (12, 3))


def shifted(x, centre):
    return ripples(x - centre)


def shifted_jac(x, centre):
    return ripples_jac(x - centre)


def shifted_pair(x, centre):
    u = x - centre - 1
    return np.sum(u**2 + 4 * (1 - np.cos(5 * u))), 2 * u + 20 * np.sin(5 * u)


def distance(x, y):
    return np.sum((x - y) ** 2)


def kinked(x, centre):
    return np.sum(np.abs(x - centre))


@pytest.fixture(scope="module")
def jitted():
    pytest.importorskip("numba")
    return {"pair": scipy_nmls.jit(shifted_pair, jac=True), "distance": scipy_nmls.jit(distance)}


def assert_as_loop(result, fun, starts, data, **keywords):
    for i, (x0, row) in enumerate(zip(starts, data, strict=True)):
        one = minimize(fun, x0, (row,), **{"method": ModMetropolis} | keywords)
        for name in result.keys() - {"message", "interrupted"}:
            expected = np.nan if one[name] is None else one[name]
            np.testing.assert_array_equal(result[name][i], expected, f"{name} of problem {i}")


PLANE = LinearConstraint([[1, 1, 1]], 1, 1)
KEPT = LinearConstraint([[1, 1, 0], [0, 1, -1]], 0.5, 3, keep_feasible=True)
CALLS = {
    "default": {},
    "monotone": {"method": Monotone},
    "paper": {"options": {"mode": "paper", "maxiter": 30}},
    "lbfgs": {"options": {"direction": "lbfgs"}},
    "steepest": {"method": scipy_nmls.GLL, "options": {"direction": "steepest"}},
    "limit": {"options": {"maxfev": 20}},
    "target": {"options": {"ftarget": 9.0}},
    "hess_inv0": {"options": {"hess_inv0": np.eye(3) / 50, "gtol": 1e-3}},
    "bounds": {"bounds": [(-1, 2), (0.5, 0.5), (None, 0)]},
    "decades from some starts": {"bounds": [(0, 2000), (-5, 5), (-5, 5)]},
    "linear": {"constraints": PLANE},
    "kept": {"constraints": KEPT},
    "nonlinear": {"constraints": [at_least_0(lambda x: 4 - x @ x), equal_to_0(lambda x: x[0])]},
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("fun", "jac"), [(shifted, None), (shifted, shifted_jac), (kinked, None)])
def test_each_row_is_what_minimize_gives(call, fun, jac):
    result = minimize_many(fun, STARTS, CENTRES, jac=jac, **CALLS[call])
    assert_as_loop(result, fun, STARTS, CENTRES, jac=jac, **CALLS[call])


@pytest.mark.parametrize("call", CALLS)
def test_so_is_each_row_of_a_compiled_objective(call, jitted):
    result = minimize_many(jitted["pair"], STARTS, CENTRES, **CALLS[call])
    assert_as_loop(result, jitted["pair"], STARTS, CENTRES, **CALLS[call])


@pytest.mark.parametrize("n", [140, 600])
def test_so_is_each_row_with_many_variables(n):
    data, starts = np.random.default_rng(n).normal(size=(3, n)), np.zeros((3, n))
    call = {"jac": True, "method": Monotone}
    result = minimize_many(shifted_pair, starts, data, **call)
    assert_as_loop(result, shifted_pair, starts, data, **call)
    assert ("hess_inv" in result) == (n < 200)


@pytest.mark.parametrize("constraints", [(), LinearConstraint([[1, 0, 0]], -9, 9)])
def test_global_mode_finds_each_minimum_and_no_run_affects_the_next(constraints):
    call = {"bounds": [(-5, 5)] * 3, "options": {"mode": "global"}, "constraints": constraints}
    call |= {"jac": shifted_jac, "rng": 0}
    result = minimize_many(shifted, STARTS[:4], CENTRES[:4], **call)
    np.testing.assert_allclose(result.x, CENTRES[:4] + 1, atol=1e-5)
    after_others = minimize_many(shifted, STARTS[[5, 6, 7, 3]], CENTRES[[5, 6, 7, 3]], **call)
    assert (after_others.nit[3], after_others.fun[3]) == (result.nit[3], result.fun[3])
    twins = minimize_many(shifted, STARTS[0], CENTRES[[0, 0, 0]], **call)
    assert len(set(twins.nit)) > 1


@pytest.mark.parametrize("options", [{}, {"mode": "global", "maxfev": 200}])
def test_the_result_does_not_depend_on_the_workers(options, jitted):
    pytest.importorskip("joblib")
    data = np.asfortranarray(np.random.default_rng(1).normal(size=(40, 3)))
    call = {"x0": [1, 2, 3], "data": data, "options": options, "rng": 1}
    for fun in (shifted, jitted["pair"]):
        expected = minimize_many(fun, **call)
        with ThreadPoolExecutor(3) as threads:
            for workers in (2, threads, threads.map, map):
                assert_same(minimize_many(fun, workers=workers, **call), expected)


@pytest.mark.parametrize("limit", [{"maxfev": 3}, {"maxfev": 90}, {"maxiter": 1}, {"ftarget": 1}])
@pytest.mark.parametrize("mode", ["escape", "global", "paper"])
def test_a_run_that_is_stopped_without_the_gil_ends_as_one_that_holds_it(mode, limit, jitted):
    keywords = {"options": {"mode": mode} | limit, "rng": 0}
    compiled = minimize_many(jitted["distance"], STARTS, CENTRES, **keywords)
    assert_same(compiled, minimize_many(distance, STARTS, CENTRES, **keywords))


def test_a_compiled_objective_in_other_processes(jitted):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = minimize_many(jitted["pair"], STARTS, CENTRES, workers=pool)
    assert_same(result, minimize_many(jitted["pair"], STARTS, CENTRES))


@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_tuple_of_data_and_shared_args(is_compiled):
    def misfit(x, y, count, t, weight=1.0):
        return weight * np.sum((x[0] * t[:count] - y[:count]) ** 2)

    t, counts = np.arange(1.0, 6), np.array([5, 2, 3])
    Y = np.where(t <= counts[:, None], np.outer([2, -1, 7], t), np.nan)
    fun = pytest.importorskip("numba") and scipy_nmls.jit(misfit) if is_compiled else misfit
    result = minimize_many(fun, 0, (Y, counts), args=(t,))
    np.testing.assert_allclose(result.x, [[2], [-1], [7]])


def read_only(array):
    array.flags.writeable = False
    return array


WHOLE = np.arange(24).reshape(8, 3)
FORMS = {
    "float32": WHOLE.astype("f4"),
    "float16": WHOLE.astype("f2"),
    "uint8": WHOLE.astype("u1"),
    "big-endian": WHOLE.astype(">f8"),
    "strided": np.repeat(WHOLE, 2, axis=1).astype(float)[:, ::2],
    "reversed": WHOLE[::-1].astype(float)[::-1],
    "Fortran": np.asfortranarray(WHOLE, dtype=float),
    "read-only": read_only(WHOLE.astype(float)),
    "masked": np.ma.masked_array(WHOLE),
    "list": WHOLE.tolist(),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_forms_of_data(form, jitted):
    for fun in (distance, jitted["distance"]):
        result = minimize_many(fun, [0, 0, 0], FORMS[form], method=Monotone)
        np.testing.assert_allclose(result.x, WHOLE, atol=1e-6)


def test_a_list_of_masked_rows_keeps_its_masks():
    rows = [np.ma.masked_array([1.0, 2, 99], [0, 0, 1])]
    assert minimize_many(distance, [0], rows).x[0, 0] == pytest.approx(1.5)


def test_a_data_frame_is_read_by_rows():
    frame = pytest.importorskip("pandas").DataFrame(WHOLE, index=WHOLE[::-1, 0])
    np.testing.assert_allclose(minimize_many(distance, frame * 0, frame).x, WHOLE, atol=1e-6)


def test_a_memory_map_is_never_copied_whole(tmp_path):
    data = np.memmap(tmp_path / "stack", np.float32, "w+", shape=(50_000, 400)).T
    data[:, 7] = np.arange(400)
    with tracing():
        result = minimize_many(lambda x, y: (x[0] - y[7]) ** 2, [0.0], data, method=Monotone)
        assert tracemalloc.get_traced_memory()[1] < data.nbytes / 20
    np.testing.assert_allclose(result.x[:, 0], np.arange(400), atol=1e-4)


def test_a_function_cannot_change_the_data():
    def fun(x, y):
        y[1] = -1
        return (x[0] - y[0]) ** 2

    data = np.ones((3, 2))
    assert minimize_many(fun, [0], data).success.all()
    assert (data == 1).all()


def test_a_c_function_gets_its_row_as_doubles():
    doubles = ctypes.POINTER(ctypes.c_double)
    kind = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, doubles, ctypes.c_void_p)
    fun = kind(lambda n, x, data: (x[0] - ctypes.cast(data, doubles)[2]) ** 2)
    np.testing.assert_allclose(minimize_many(fun, [0], WHOLE).x[:, 0], WHOLE[:, 2], atol=1e-6)
    for function, data in (
        (fun, (WHOLE, WHOLE)),
        (LowLevelCallable(fun, ctypes.c_void_p(8)), WHOLE),
    ):
        with pytest.raises(TypeError, match="one array"):
            minimize_many(function, [0], data)


def faulty(x, y):
    if y[0] == 5 or (y[0] == 6 and x[0] > 1):
        raise KeyError("faulty row")
    return np.sum((x - y) ** 2)


@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize("bounds", [None, [(-50, 50)]])
def test_a_bad_row_spoils_no_other(is_compiled, bounds):
    fun = pytest.importorskip("numba") and scipy_nmls.jit(faulty) if is_compiled else faulty
    data = np.array([1, np.nan, 2, 5, 3, 6, 4, 7, 8])[:, None]
    starts = np.array([0, 0, 0, 0, 0, 0, np.nan, np.inf, 0])[:, None]
    with pytest.warns(OptimizeWarning, match="2 of 9 .* problem 3, with KeyError") as caught:
        result = minimize_many(fun, starts, data, bounds=bounds)
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert result.status.tolist() == [0, 3, 0, 4, 0, 4, 3, 3, 0]
    assert result.message.startswith("4 of 9 problems were solved. 3 had no finite value")
    assert np.isnan(result.hess_inv[[1, 3, 6, 7]]).all()
    good = {name: rows[result.success] for name, rows in result.items() if np.ndim(rows)}
    assert_as_loop(good, fun, starts[result.success], data[result.success], bounds=bounds)


def test_a_constraint_that_raises_at_one_start():
    rows = at_least_0(lambda x: 1 / float(x[0]) - 0.5)
    with pytest.warns(OptimizeWarning, match="ZeroDivisionError"):
        result = minimize_many(distance, [[0], [1]], [[3], [3]], constraints=rows, method=Monotone)
    assert result.status.tolist() == [4, 0]
    assert result.x[1, 0] == pytest.approx(2)


def test_if_every_problem_raises_so_does_the_call():
    with pytest.raises(KeyError):
        minimize_many(faulty, [0], np.full((3, 1), 5))


def test_a_worker_that_dies_loses_only_its_problem():
    pytest.importorskip("joblib")

    def fun(x, y):
        return os._exit(1) if y == 17 else (x[0] - y) ** 2

    with pytest.warns(OptimizeWarning, match="problem 17"):
        result = minimize_many(fun, [0], np.arange(30), workers=2)
    assert result.status.tolist() == [4 * (i == 17) for i in range(30)]


def test_ctrl_c_returns_what_is_finished(ctrl_c_works):
    def fun(x, y):
        if y == 5:
            _thread.interrupt_main()
        return (x[0] - y) ** 2

    result = minimize_many(fun, [0], np.arange(100))
    assert result.interrupted
    assert result.status.tolist() == [0] * 5 + [99] * 95
    np.testing.assert_allclose(result.x[:, 0], [*range(5), *[np.nan] * 95], atol=1e-6)


@contextmanager
def ctrl_c_after_work(seconds):
    """The seconds are the processor's, so that a loaded machine gets as far as an idle one."""
    due, is_over = time.process_time() + seconds, threading.Event()

    def press():
        while not is_over.wait(0.02):
            if time.process_time() > due:
                _thread.interrupt_main()
                return

    thread = threading.Thread(target=press)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_reaches_the_compiled_loop(workers, jitted, ctrl_c_works):
    minimize_many(jitted["pair"], STARTS, CENTRES)
    data = np.broadcast_to(CENTRES[0], (200_000, 3))
    options = {"mode": "global", "maxfev": 1000, "rng": 0}
    with ctrl_c_after_work(1):
        result = minimize_many(jitted["pair"], STARTS[0], data, options=options, workers=workers)
    assert result.interrupted
    assert 0 < np.sum(result.status != 99) < len(data)
    assert np.array_equal(np.isnan(result.fun), result.status == 99)


def test_the_progress_bar_counts_problems(capsys):
    pytest.importorskip("tqdm")
    minimize_many(distance, STARTS, CENTRES, progress=True)
    assert "12/12" in capsys.readouterr().err


def test_no_problems_give_empty_arrays():
    result = minimize_many(pytest.fail, [0, 0], np.empty((0, 5)))
    assert (result.x.shape, result.hess_inv.shape, result.success.shape) == (
        (0, 2),
        (0, 2, 2),
        (0,),
    )


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"x0": STARTS[:5]}, "data has 12 rows, but x0 has 5"),
        ({"data": (CENTRES, CENTRES[:7])}, r"data\[0\] has 12 rows, but data\[1\] has 7"),
        ({"data": [[1, 2], [3]]}, "equal lengths"),
        ({"data": (CENTRES, 2.0)}, "`args`"),
        ({"data": ()}, "at least one"),
        ({"x0": np.zeros((12, 3, 1))}, r"\(m, n\)"),
        ({"x0": [0, np.nan, 0]}, "finite"),
        ({"x0": np.full((12, 3), "a")}, "numeric"),
        ({"method": "BFGS"}, "methods"),
        ({"options": {"trace": True}}, "`trace`"),
        ({"options": {"workers": 2}}, "`workers`"),
        ({"fun": scipy_nmls.problems.get("rastrigin", 3)}, "no `args` or data"),
        ({"x0": np.zeros(150), "data": np.broadcast_to(0.0, (10**9, 1))}, "lbfgs"),
    ],
)
def test_bad_input(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        minimize_many(**{"fun": distance, "x0": STARTS, "data": CENTRES} | keywords)


def distance_to_known(x, row):
    return np.nansum((x[0] - np.ma.filled(row, np.nan)) ** 2)


def test_lazy_data_keep_their_mask_and_need_a_known_shape():
    lazy = pytest.importorskip("dask.array")
    data = lazy.from_array(np.array([[1.0, 3, -999], [2, 4, 9]]), chunks=1)
    result = minimize_many(distance_to_known, [0], lazy.ma.masked_equal(data, -999))
    assert result.x.ravel() == pytest.approx([2, 5])
    with pytest.raises(ValueError, match=r"shape of data is not known.*compute_chunk_sizes"):
        minimize_many(distance_to_known, [0], data[data[:, 0] > 0])


def test_a_frame_with_missing_values_arrives_as_floats_with_nan():
    pytest.importorskip("numba")
    frame = pytest.importorskip("pandas").DataFrame([[1, 3, None], [2, 4, 9]], dtype="Float64")
    fun = scipy_nmls.jit(lambda x, rows: np.nansum((x[0] - rows) ** 2))
    for one in (fun, distance_to_known):
        assert minimize_many(one, [0], frame).x.ravel() == pytest.approx([2, 5])
    assert Monotone(fun, [0], (frame,)).x == pytest.approx([3.8])
