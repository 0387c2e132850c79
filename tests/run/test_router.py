"""The result does not depend on how points are evaluated: in turn, on workers, or all at once."""

import os
import pickle
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, OptimizeWarning
from support import Recorded, assert_same, at_least_0, bowl, bowl_jac, each_mode, solve

from scipy_nmls import jit, problems

X0, BOUNDS = [3.0, -4.0, 1.0], [(-5, 5)] * 3


# Written without sums, so that a column and a vector round alike.
def wells(x):
    return sum((x[i] * x[i] - 4) * (x[i] * x[i] - 4) + (i + 1) * x[i] for i in range(3))


def wells_jac(x):
    return np.array([4 * x[i] * (x[i] * x[i] - 4) + i + 1 for i in range(3)])


def fenced(x):
    if np.any(np.real(x[1]) > 2.5):
        raise ValueError("outside the domain")
    return wells(x)


def disc(x):
    return np.array([9 - x[0] * x[0] - x[1] * x[1], x[2] + 1])


CASES = {
    "differences": {"fun": wells},
    "central": {"fun": wells, "diff": "3-point"},
    "complex": {"fun": wells, "diff": "cs"},
    "jac": {"fun": wells, "jac": wells_jac},
    "pair": {"fun": lambda x: (wells(x), wells_jac(x)), "jac": True},
    "float32": {"fun": lambda x: np.float32(wells(x))},
    "steps": {"fun": lambda x: np.floor(wells(x))},
    "errors": {"fun": fenced, "x0": [2.0, -2.0, 2.0]},
    "target": {"fun": wells, "ftarget": -9},
    "constraints": {"fun": wells, "constraints": at_least_0(disc)},
    "constraints and jac": {
        "fun": wells,
        "jac": wells_jac,
        "constraints": [at_least_0(disc), LinearConstraint([1, 1, 1], ub=2)],
    },
}


@pytest.mark.parametrize("mode", ["escape", "global"])
@pytest.mark.parametrize("case", CASES)
def test_every_way_of_evaluating_gives_the_same_result(case, mode, tmp_path):
    with ThreadPoolExecutor(3) as pool:
        for maxfev in (2, 23, 58, 700):
            call = {"x0": X0, "bounds": BOUNDS, "mode": mode, "maxfev": maxfev} | CASES[case]
            plain, path = solve(**call), tmp_path / str(maxfev)
            for way in (
                {"workers": pool},
                {"workers": map},
                {"vectorized": True},
                {"vectorized": True, "workers": pool},
                {"checkpoint": path, "workers": pool},
                {"checkpoint": path},
            ):
                assert_same(solve(**call, **way), plain)


@each_mode
@pytest.mark.parametrize("jac", [None, wells_jac])
def test_nfev_counts_the_points_of_a_vectorized_function(mode, jac):
    fun = Recorded(wells)
    result = solve(fun, X0, jac, bounds=BOUNDS, mode=mode, maxfev=301, vectorized=True)
    assert {x.shape[:-1] for x in fun.points} == {(3,)}
    assert sum(x.shape[1] for x in fun.points) == result.nfev <= 301
    assert fun.calls < result.nfev or (jac and mode == "paper")


@pytest.mark.parametrize(
    ("fun", "cause"),
    [
        (bowl, r"shape \(S,\).*S = 3 it returned shape \(\)"),
        (lambda x: x * x, r"shape \(S,\)"),
        (lambda x: x[0] if x[0] > 0 else -x[0], "for any S"),
        (problems.get("rastrigin", 3), "compiled"),
    ],
)
def test_a_function_that_is_not_vectorized_is_told_so(fun, cause):
    with pytest.raises(ValueError, match=cause):
        solve(fun, X0, vectorized=True)


def test_the_check_sends_its_gradients_to_the_workers():
    def jac(x):
        threads.append(threading.current_thread())
        return bowl_jac(x)

    threads = []
    with ThreadPoolExecutor(2) as pool:
        result = solve(bowl, np.zeros(7), jac, rule="Monotone", workers=pool)
    assert result.confirmed
    assert (len(threads), threads.count(threading.main_thread())) == (result.njev, result.njev - 7)


def test_a_function_may_return_the_same_array_each_time():
    out = np.empty(3)

    def jac(x):
        out[:] = wells_jac(x)
        return out

    assert_same(solve(wells, X0, jac, workers=map), solve(wells, X0, wells_jac))


def test_a_compiled_objective_runs_on_threads_to_the_same_result():
    problem, call = problems.get("rastrigin", 3), {"bounds": BOUNDS, "mode": "global"}
    assert_same(solve(problem, X0, workers=2, **call), solve(problem, X0, **call))


def test_an_error_of_a_compiled_objective_comes_back_from_its_thread():
    pytest.importorskip("numba")

    def fun(x):
        if x[1] > -4:
            raise KeyError("moved")
        return np.sum(x * x)

    with pytest.raises(KeyError, match="moved"):
        solve(jit(fun), X0, workers=2)


class Heavy:
    """Stands for a large argument, and counts its journeys."""

    journeys = 0

    def __reduce__(self):
        Heavy.journeys += 1
        return Heavy, ()


def leaves_its_pid(x, heavy, folder):
    (folder / str(os.getpid())).touch()
    return wells(x)


@pytest.mark.parametrize("kind", ["count", "executor", "map"])
def test_processes_last_for_the_run_and_get_the_args_about_once(kind, tmp_path):
    pytest.importorskip("joblib")
    Heavy.journeys, call = 0, {"bounds": BOUNDS, "mode": "global", "maxfev": 400}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        workers = {"count": 2, "executor": pool, "map": lambda *call: pool.map(*call)}[kind]
        result = solve(leaves_its_pid, X0, args=(Heavy(), tmp_path), workers=workers, **call)
    assert_same(result, solve(wells, X0, **call))
    assert 1 <= Heavy.journeys <= 12
    assert 2 <= len(list(tmp_path.iterdir())) <= 3


def test_processes_follow_the_folder_and_the_environment(tmp_path, monkeypatch):
    pytest.importorskip("joblib")

    def fun(x):
        return (x[0] - int(os.environ["CASE"])) ** 2 + (x[1] - int(os.getcwd()[-1])) ** 2

    for case, folder in [(1, 1), (2, 1), (2, 3)]:
        monkeypatch.setenv("CASE", str(case))
        (tmp_path / str(folder)).mkdir(exist_ok=True)
        monkeypatch.chdir(tmp_path / str(folder))
        assert solve(fun, [0, 0], rule="Monotone", workers=2).x == pytest.approx([case, folder])


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_a_process_that_died_between_two_calls_is_replaced(tmp_path):
    pytest.importorskip("joblib")
    call = {"args": (None, tmp_path), "rule": "Monotone", "workers": 2}
    first = solve(leaves_its_pid, X0, **call)
    pid = min({int(path.name) for path in tmp_path.iterdir()} - {os.getpid()})
    os.kill(pid, signal.SIGKILL)
    with pytest.raises(ProcessLookupError):
        for _ in range(3000):  # until it has been waited for
            os.kill(pid, 0)
            time.sleep(0.01)
    time.sleep(0.5)
    assert_same(solve(leaves_its_pid, X0, **call), first)


def test_a_batch_too_large_for_memory_goes_in_parts():
    def fun(x):
        sizes.append(x.size)
        return np.sum(x * x, axis=0)

    sizes = []
    solve(fun, np.ones(3000), vectorized=True, maxiter=0, confirm=False)
    assert sum(sizes) == 3000 * 3001
    assert max(sizes) <= 2**22


def by_pickle(function, points):
    return map(pickle.loads(pickle.dumps(function)), points)


def test_a_function_that_cannot_be_sent_is_an_error_only_without_a_gradient():
    with pytest.raises((pickle.PicklingError, AttributeError), match="lambda"):
        solve(lambda x: wells(x), X0, workers=by_pickle)
    with pytest.warns(OptimizeWarning, match="goes on without its `workers`"):
        result = solve(lambda x: wells(x), X0, wells_jac, workers=by_pickle)
    assert_same(result, solve(wells, X0, wells_jac))


def test_a_map_that_drops_points_is_an_error():
    with pytest.raises(ValueError, match="given 3 items but returned 2"):
        solve(wells, X0, workers=lambda function, points: map(function, points[1:]))


def test_a_worker_that_dies_leaves_the_best_point():
    pytest.importorskip("joblib")
    home = os.getpid()
    with pytest.raises(BrokenExecutor) as caught:
        solve(lambda x: wells(x) if os.getpid() == home else os._exit(1), X0, workers=2)
    assert caught.value.result.fun == wells(X0)


def test_maxtime_ends_a_batch_and_counts_the_calls_that_were_made():
    def slow(x):
        time.sleep(0.02)
        return bowl(x)

    fun = Recorded(slow)
    with ThreadPoolExecutor(2) as pool:
        result = solve(fun, np.zeros(1000), workers=pool, maxtime=0.2)
    assert result.status == 1
    assert result.nfev == fun.calls < 500


def test_workers_keep_quiet_where_the_run_would(recwarn):
    with ThreadPoolExecutor(2) as pool:
        solve(lambda x: x[0] - np.log(x[0]), [1.5], mode="global", maxfev=300, workers=pool)
    assert not recwarn.list
