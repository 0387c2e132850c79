"""Many starts, on every kind of worker."""

import ctypes
import multiprocessing
import signal
import threading
import time
import tracemalloc
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning
from support import bowl, ripples, ripples_jac, solve, tracing

from scipy_nmls import Monotone, jit, multistart, problems
from scipy_nmls._many import starts_job

SHUBERT = problems.get("shubert")
STARTS = np.random.default_rng(0).uniform(-3, 5, (12, 2))


def digest(result):
    return [(run.x.tobytes(), run.nfev) for run in result.results], result.xl.tobytes()


def searches(fun, workers, **arguments):
    options = {"mode": "global", "maxfev": 150}
    return digest(multistart(fun, STARTS, options=options, workers=workers, rng=3, **arguments))


def test_the_runs_are_those_of_minimize_in_order():
    result = multistart(ripples, STARTS, jac=ripples_jac)
    runs = [solve(ripples, x0, ripples_jac) for x0 in STARTS]
    assert [run.fun for run in result.results] == [run.fun for run in runs]
    assert result.fun == min(run.fun for run in runs)
    for count in ("nit", "nfev", "njev"):
        assert result[count] == sum(run[count] for run in runs)
    assert (result.success, result.interrupted) == (True, False)


def test_the_distinct_minima_of_a_double_well():
    result = multistart(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 4, 30, bounds=[(-2, 2)], rng=0,
                        method=Monotone)  # fmt: skip
    np.testing.assert_allclose(result.xl[:, 0], np.sort(np.roots([4, 0, -4, 0.25]))[::2], atol=1e-5)
    assert result.funl[0] == result.fun < result.funl[1]


def test_lone_and_repeated_minima_are_each_listed_once():
    rastrigin = problems.get("rastrigin", 3)
    result = multistart(rastrigin, 600, bounds=[(-4.3, 4.3)] * 3, rng=0, method=Monotone)
    wells = [run.x.round() for run in result.results if run.success]
    wells, visits = np.unique(wells, axis=0, return_counts=True)
    assert min(np.sum(visits == 1), np.sum(visits > 1)) > 64
    assert sorted(result.xl.round().tolist()) == wells.tolist()


def test_minima_far_from_the_origin_stay_distinct():
    result = multistart(lambda x: (x[0] - 2000) ** 2 * (x[0] - 2001) ** 2, [[1999.9], [2001.1]],
                        method=Monotone)  # fmt: skip
    assert sorted(result.xl[:, 0]) == pytest.approx([2000, 2001])


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_minima_are_merged_alike_in_any_units(unit):
    starts = np.random.default_rng(0).uniform(-2, 2, (30, 2)) * [unit, 1]
    result = multistart(
        lambda x: ((x[0] / unit) ** 2 - 1) ** 2 + x[1] ** 2 + 1, starts, method=Monotone
    )
    assert sorted(result.xl[:, 0] / unit) == pytest.approx([-1, 1], rel=1e-4)


def test_a_chunk_that_times_out_is_not_dropped_in_silence():
    class Late(ThreadPoolExecutor):
        def submit(self, job, chunk):
            if chunk[0] > 0:
                return super().submit(job, chunk)
            future = Future()
            future.set_exception(TimeoutError())
            return future

    with Late(1) as pool, pytest.warns(OptimizeWarning, match="TimeoutError"):
        result = multistart(bowl, STARTS, workers=pool)
    assert (result.results[0].status, result.results[-1].status) == (4, 0)


def test_drawn_starts_fill_the_box_evenly():
    result = multistart(bowl, 8, bounds=[(0, 8), (-8, 0)], options={"maxiter": 0}, rng=0)
    cells = np.sort(np.floor([run.x for run in result.results]), axis=0)
    assert cells.T.tolist() == [list(range(8)), list(range(-8, 0))]


def test_each_start_has_its_own_seed():
    options = {"mode": "global", "maxfev": 200, "return_all": True}
    first, second = multistart(ripples, [[4, 4]] * 2, options=options, rng=0).results
    assert not np.array_equal(first.allvecs, second.allvecs)


def test_threads_and_maps_change_nothing():
    with ThreadPoolExecutor(2) as pool:
        for workers in (2, -1, map, pool.map, pool):
            assert searches(SHUBERT, workers) == searches(SHUBERT, 1)


def test_a_process_pool_changes_nothing():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert searches(SHUBERT, pool) == searches(SHUBERT, 1)


def test_processes_take_a_closure():
    pytest.importorskip("joblib")
    shift = 2

    def fun(x, scale):
        return scale * np.sum(np.sin(3 * x) + (x - shift) ** 2)

    assert searches(fun, 2, args=3) == searches(fun, 1, args=3)


def test_a_dask_cluster_changes_nothing():
    distributed = pytest.importorskip("distributed")
    pytest.importorskip("numba")

    def fun(x):
        return np.sin(3 * x[0]) + x[0] ** 2 + x[1] ** 2

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        cluster.get_client() as client,
    ):
        for objective in (fun, jit(fun), SHUBERT):
            assert searches(objective, client.get_executor()) == searches(objective, 1)


def test_starts_go_in_chunks():
    def mapper(function, chunks):
        sent[:] = chunks
        return map(function, sent)

    sent = []
    result = multistart(SHUBERT, 5000, bounds=SHUBERT.bounds, workers=mapper, rng=0)
    assert len(result.results) == 5000
    assert 1 < len(sent) <= max(500, 10 * multiprocessing.cpu_count())
    assert len(sent[-1][1]) == 1 < len(sent[0][1])


def picky(x):
    if x[0] == 0:
        raise KeyError("zero")
    return bowl(x)


def test_a_start_that_raises_is_recorded_and_the_rest_are_kept():
    with pytest.warns(OptimizeWarning, match="1 of 3 starts failed"):
        result = multistart(picky, [[1], [0], [2]])
    assert [run.status for run in result.results] == [0, 4, 0]
    assert isinstance(result.results[1].error, KeyError)
    assert result.x[0] == pytest.approx(3)


def test_a_failed_run_does_not_keep_its_matrix():
    n, starts = 150, np.zeros((100, 150))
    starts[0] = 1
    with tracing():
        with pytest.warns(OptimizeWarning, match="99 of 100"):
            result = multistart(picky, starts, method=Monotone)
        held = tracemalloc.get_traced_memory()[0]
    assert held / len(result.results) < 8 * n**2 / 4


def test_if_all_starts_raise_so_does_multistart():
    with pytest.raises(KeyError, match="zero"):
        multistart(picky, [[0], [0]])


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("n", [2, 40])
def test_compiled_runs_that_end_in_different_ways_are_those_of_minimize(n, workers):
    problem, bounds = problems.get("rastrigin", n), [(-2, None)] * n
    starts = np.random.default_rng(0).uniform(-3, 3, (200, n))
    starts[::7], starts[::11] = 1e200, 0
    limit = int(np.median([solve(problem, x0, bounds=bounds).nit for x0 in starts]))
    options = {"maxiter": limit, "ftarget": 1e-3, "return_all": True}
    results = multistart(problem, starts, bounds=bounds, options=options, workers=workers).results
    assert {run.status for run in results} >= {0, 3}
    assert limit in {run.nit for run in results}
    for x0, run in zip(starts, results, strict=True):
        np.testing.assert_equal(dict(run), dict(solve(problem, x0, bounds=bounds, **options)))


def with_a_surprise_at_start_5(surprise, **options):
    """Compiled runs from 400 starts, of which the first ten are assembled together."""
    starts = np.random.default_rng(0).uniform(-3, 5, (400, 2))

    def jac(x):
        if np.array_equal(x, starts[5]):
            surprise()
        return SHUBERT.jac(x)

    return multistart(SHUBERT, starts, method=Monotone, jac=jac, options=options)


def test_a_compiled_run_that_raises_spares_its_neighbours():
    with pytest.warns(OptimizeWarning, match="1 of 400 starts failed"):
        result = with_a_surprise_at_start_5(lambda: 1 / 0)
    assert [i for i, run in enumerate(result.results) if "error" in run] == [5]


def test_an_interrupt_keeps_the_compiled_runs_just_before_it():
    def interrupt():
        raise KeyboardInterrupt

    result = with_a_surprise_at_start_5(interrupt)
    assert (result.interrupted, len(result.results)) == (True, 5)


def test_ctrl_c_keeps_the_runs_that_end_before_it_is_seen(ctrl_c_works):
    pytest.importorskip("numba")
    press = ctypes.cast(ctypes.pythonapi.PyErr_SetInterrupt, ctypes.CFUNCTYPE(None))

    def fun(x):
        if x[0] == 7:
            press()
        return np.sum(x**2)

    starts = np.ones((2000, 2))
    starts[5] = 7
    result = multistart(jit(fun), starts, method=Monotone)
    assert result.interrupted
    assert 5 <= len(result.results) < 100


def test_waiting_for_its_turn_does_not_count_against_a_runs_maxtime():
    result = with_a_surprise_at_start_5(lambda: time.sleep(1.1), maxtime=1)
    assert [i for i, run in enumerate(result.results) if run.status == 1] == [5]


def test_a_run_that_cannot_be_assembled_spares_its_neighbours(monkeypatch):
    def assemble(x0, *arguments):
        if x0[0] == STARTS[1, 0]:
            raise MemoryError
        return original(x0, *arguments)

    expected = [solve(SHUBERT, x0).fun for x0 in STARTS]
    expected[1] = np.nan
    original = starts_job.assemble
    monkeypatch.setattr(starts_job, "assemble", assemble)
    with pytest.warns(OptimizeWarning, match="MemoryError"):
        np.testing.assert_equal([run.fun for run in multistart(SHUBERT, STARTS).results], expected)


def test_an_interrupt_returns_the_finished_runs():
    def fun(x):
        if x[0] == 5:
            raise KeyboardInterrupt
        return bowl(x)

    result = multistart(fun, [[1], [2], [5], [4]], method=Monotone)
    assert (result.interrupted, result.status, len(result.results)) == (True, 99, 2)
    assert result.x[0] == pytest.approx(3)


def test_ctrl_c_stops_the_threads(ctrl_c_soon):
    before = set(threading.enumerate())  # in a count, the fixture's timer would hide one thread
    result = multistart(SHUBERT, STARTS, options={"mode": "global", "maxtime": 30}, workers=2)
    assert (result.interrupted, result.results) == (True, [])
    assert result.fun == SHUBERT(result.x)
    assert set(threading.enumerate()) <= before


class Pressing(ThreadPoolExecutor):
    """Runs each chunk at once, and gets Ctrl-C in the midst of taking the second."""

    def __init__(self, presses):
        super().__init__(4)
        self.presses, self.finished = presses, []

    def submit(self, job, chunk):
        if len(self.finished) == 1:
            for _ in range(self.presses):
                signal.raise_signal(signal.SIGINT)
        future = Future()
        future.set_result(job(chunk))
        self.finished.append(len(chunk[1]))
        return future


@pytest.mark.parametrize(("presses", "chunks"), [(1, 2), (2, 1)])
def test_only_a_second_ctrl_c_breaks_into_an_executors_code(ctrl_c_works, presses, chunks):
    executor = Pressing(presses)
    result = multistart(bowl, STARTS, workers=executor)
    assert len(executor.finished) == chunks
    assert (result.interrupted, len(result.results)) == (True, executor.finished[0])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_programs_own_handler_for_ctrl_c_is_left_alone(ctrl_c_works):
    seen = []
    signal.signal(signal.SIGINT, lambda number, frame: seen.append(number))
    assert not multistart(bowl, STARTS, workers=Pressing(1)).interrupted
    assert seen == [signal.SIGINT]


def test_workers_can_be_started_from_another_thread(ctrl_c_works):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(searches, SHUBERT, 2).result() == searches(SHUBERT, 1)


def test_the_progress_bar_shows_the_best_value(capsys):
    pytest.importorskip("tqdm")
    multistart(SHUBERT, 200, bounds=SHUBERT.bounds, rng=0, progress=True)
    shown = capsys.readouterr().err
    assert "200/200" in shown
    assert "best=-187" in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"starts": 5}, "bounds"),
        ({"starts": 5, "bounds": [(0, None)]}, "finite `bounds`"),
        ({"starts": [1, 2]}, "starts"),
        ({"starts": [[np.nan]]}, "starts"),
        ({"workers": 0}, "workers"),
        ({"method": "BFGS"}, "method"),
        ({"options": {"theta": -1}}, "theta"),
    ],
)
def test_bad_input_is_refused_before_any_call(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        multistart(pytest.fail, **{"starts": STARTS} | arguments)
