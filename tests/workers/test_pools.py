"""What each kind of pool does in its own way: order, cancelling, pickling and memory."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning
from support import Recorded, assert_same, bowl, bowl_jac, ripples, solve

from scipy_nmls import Monotone, minimize_many, multistart
from scipy_nmls._workers.pools import open_pool

joblib = pytest.importorskip("joblib")
X0 = [4.0, -3.0, 2.5]


def backwards(function, items):
    return [function(item) for item in reversed(items)]


@pytest.mark.parametrize("kind", ["map", "joblib"])
def test_answers_may_come_in_any_order(kind):
    def fun(x, shift=0):
        time.sleep(0.001 * (x.tobytes()[0] % 2))
        return ripples(x - shift)

    unordered = joblib.Parallel(3, backend="threading", return_as="generator_unordered")
    workers = backwards if kind == "map" else unordered
    for call in (
        lambda **k: solve(fun, X0, rule="Monotone", **k),
        lambda **k: multistart(fun, np.eye(3), method=Monotone, **k),
        lambda **k: minimize_many(fun, X0, np.arange(3.0), method=Monotone, **k),
    ):
        assert_same(call(workers=workers), call())


class Silent(Executor):
    """Like Dask's, its futures never say that they are running, and so can all be cancelled."""

    def __init__(self, threads):
        self.threads = threads

    def submit(self, function, item):
        future, inner = Future(), self.threads.submit(function, item)
        inner.add_done_callback(lambda _: future.cancelled() or future.set_result(inner.result()))
        return future


def outlasts_maxtime(x):
    """Only at the far start, whose run is still under way when the others have ended."""
    time.sleep(4 if x[0] > 50 else 0.01)
    return -1000.0 if x[0] > 50 else x[0] ** 2


@pytest.mark.parametrize("kind", ["silent", "dask"])
def test_maxtime_keeps_the_runs_that_are_under_way(kind):
    def run(workers):
        starts = [[100.0]] + [[1.0]] * 400
        return multistart(outlasts_maxtime, starts, method=Monotone, workers=workers, maxtime=3)

    if kind == "silent":
        with ThreadPoolExecutor(2) as threads:
            assert run(Silent(threads)).fun == -1000
        return
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    settings["protocol"] = "tcp"
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **settings) as cluster,
        cluster.get_client() as client,
    ):
        assert run(client.get_executor()).fun == -1000


def test_maxtime_keeps_the_calls_that_are_under_way():
    fun = Recorded(lambda x: time.sleep(0.02) or bowl(x))
    with ThreadPoolExecutor(4) as threads:
        result = solve(fun, np.zeros(1000), workers=Silent(threads), maxtime=0.3)
    assert result.status == 1
    assert result.nfev == fun.calls < 500


def test_a_worker_whose_clock_is_ahead_loses_no_point(monkeypatch):
    later = time.time() + 1e4

    def in_the_future(function, points):
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: later)
            return list(map(function, points))

    assert_same(solve(ripples, X0, workers=in_the_future, maxtime=1e3), solve(ripples, X0))


SCRIPT = """
import threading, scipy_nmls
class LicenceError(Exception):
    def __init__(self, server, seats):
        super().__init__(f"{server} has {seats} seats")
        self.seats, self.lock = seats, threading.Lock()
def fun(x):
    if x[1] != 1:
        raise LicenceError("main", 3)
    return x @ x
try:
    scipy_nmls.Monotone(fun, [1.0, 1.0], workers=2)
except LicenceError as error:
    print(error, error.seats, error.result.fun, "in fun" in error.__notes__[0])
try:
    scipy_nmls.multistart(fun, [[1.0, 1.0]], workers=2)
except LicenceError as error:
    print(error, error.seats, error.result.fun, "in fun" in error.__notes__[0])
"""


def test_an_exception_from_a_script_keeps_its_class(tmp_path):
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, input="")
    assert done.stdout == "main has 3 seats 3 2.0 True\n" * 2, done.stderr


class Unreadable:
    def __reduce__(self):
        return int, ("no number",)


@pytest.mark.parametrize("workers", [2, joblib.Parallel(2)], ids=["count", "joblib"])
def test_what_a_worker_cannot_unpickle_is_no_death(workers):
    fun, jac, args = (lambda x, _: bowl(x)), (lambda x, _: bowl_jac(x)), (Unreadable(),)
    with pytest.warns(OptimizeWarning, match="goes on without its `workers`"):
        assert solve(fun, X0, jac, args=args, workers=workers).confirmed
    with pytest.raises(RuntimeError, match="get the function and its `args` by pickle"):
        multistart(fun, np.ones((500, 1)), args, workers=workers)


def test_a_process_that_holds_much_data_is_kept(tmp_path):
    """With psutil, loky compares a worker's memory with its first task's, once in a second."""
    pytest.importorskip("psutil")

    def fun(x, home):
        if os.getpid() != home and not hasattr(threading, "ballast"):
            threading.ballast = np.ones(42_000_000)
            time.sleep(1.1)
        (tmp_path / str(os.getpid())).touch()
        return bowl(x)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("UNLIKE_OTHER_TESTS", "1")  # so that they do not inherit these processes
        solve(fun, X0, args=(os.getpid(),), rule="Monotone", workers=2)
    assert len(list(tmp_path.iterdir())) <= 3


def test_a_count_does_not_depend_on_joblibs_backend():
    class Cluster(joblib.parallel.ThreadingBackend):
        def effective_n_jobs(self, n_jobs):
            return 64

    with joblib.parallel_config(Cluster()), open_pool(2, threads=False) as pool:
        assert pool.size == 2


def test_a_daemon_works_alone(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.warns(OptimizeWarning, match="daemon"):
        assert_same(solve(ripples, X0, workers=2), solve(ripples, X0))
