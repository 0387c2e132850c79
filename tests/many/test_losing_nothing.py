"""Many starts, when workers die, Ctrl-C is pressed, or time or memory runs out."""

import _thread
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning
from support import assert_same, bowl, bowl_jac, ripples, solve

from scipy_nmls import Monotone, multistart, problems
from scipy_nmls._many import starts_job, summary

STARTS = np.linspace(0, 1, 30)[:, None]
DEADLY = 17


def crashing(delay=0.0):
    deadly = STARTS[DEADLY, 0]

    def fun(x):
        if x[0] == deadly:
            time.sleep(delay)
            os._exit(1)
        return (x[0] - 3) ** 2

    return fun


def statuses(fun, workers, starts=STARTS, **keywords):
    with pytest.warns(OptimizeWarning, match="starts failed"):
        result = multistart(fun, starts, method=Monotone, workers=workers, **keywords)
    assert result.success
    return [run.status for run in result.results]


def test_our_own_pool_loses_only_the_start_that_kills_its_worker():
    pytest.importorskip("joblib")
    assert statuses(crashing(), 2) == [4 * (i == DEADLY) for i in range(30)]


def test_so_does_a_map_that_returns_all_or_nothing():
    joblib = pytest.importorskip("joblib")

    assert statuses(crashing(), joblib.Parallel(2), STARTS[DEADLY - 1 : DEADLY + 1]) == [0, 4]


def crashes_late(x):
    return crashing(1.0)(x)


def test_a_pool_that_breaks_keeps_the_runs_that_had_finished():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = statuses(crashes_late, pool)
    assert found == sorted(found)
    assert (len(found), found[DEADLY]) == (30, 4)
    assert found.count(0) > DEADLY - 3


def test_a_dask_cluster_goes_on_after_a_death_and_shares_a_checkpoint(tmp_path):
    distributed = pytest.importorskip("distributed")
    import dask

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    search = {"x0": [4, -3], "mode": "global", "maxfev": 100}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        cluster.get_client() as client,
    ):
        executor, fun = client.get_executor(), lambda x: np.sum(np.sin(3 * x) + x * x)
        assert_same(solve(fun, workers=executor, **search), solve(fun, **search))
        found = statuses(crashing(0.5), executor, checkpoint=tmp_path / "run")
    assert (len(found), found[DEADLY]) == (30, 4)
    assert found.count(0) >= 25

    calls = []
    again = multistart(
        lambda x: calls.append(x) or (x[0] - 3) ** 2,
        STARTS,
        method=Monotone,
        checkpoint=tmp_path / "run",
    )
    assert len(calls) <= 3 + sum(run.nfev for run, s in zip(again.results, found, strict=True) if s)


def test_ctrl_c_keeps_the_best_points_of_our_processes(ctrl_c_works, tmp_path):
    pytest.importorskip("joblib")

    def hangs_near_the_minimum(x):
        if abs(x[0] - 3) < 0.5:
            (tmp_path / str(os.getpid())).touch()
            time.sleep(60)
        return (x[0] - 3) ** 4

    def press():
        while len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.01)
        _thread.interrupt_main()

    threading.Thread(target=press, daemon=True).start()
    result = multistart(hangs_near_the_minimum, STARTS, method=Monotone, workers=2)
    assert (result.interrupted, result.results) == (True, [])
    assert result.fun == (result.x[0] - 3) ** 4 < 16


@pytest.mark.parametrize(
    ("module", "name"), [(starts_job, "conclude"), (summary, "_distinct_minima")]
)
def test_ctrl_c_while_results_are_built_loses_no_run_that_has_ended(
    ctrl_c_works, monkeypatch, module, name
):
    def pressing(*arguments):
        monkeypatch.undo()
        _thread.interrupt_main()
        return original(*arguments)

    original = getattr(module, name)
    monkeypatch.setattr(module, name, pressing)
    result = multistart(problems.get("rastrigin", 1), np.ones((400, 1)), method=Monotone)
    assert result.interrupted
    assert len(result.results) == 400 if module is summary else 1 < len(result.results) < 400


def test_a_run_that_raises_leaves_its_best_point_with_its_error():
    def fun(x):
        if 2 < x[0] < 4:
            raise KeyError
        return (x[0] - 3) ** 4

    with pytest.raises(KeyError) as caught:
        multistart(fun, [[-20], [1.9]], method=Monotone)
    assert caught.value.result.fun <= 1.1**4
    with pytest.warns(OptimizeWarning, match="lower value") as warned:
        multistart(
            lambda x: fun(x) if x[0] > -9 else 5 + (x[0] + 20) ** 2, [[-20], [1.9]], method=Monotone
        )
    assert warned[0].filename == __file__


@pytest.mark.parametrize("kind", ["here", "threads"])
def test_maxtime_bounds_the_whole_call(kind):
    def slow(x):
        calls.append(x)
        time.sleep(0.01)
        return ripples(x)

    calls, starts = [], np.random.default_rng(0).uniform(-5, 5, (500, 2))
    with ThreadPoolExecutor(2) as pool:
        workers = pool if kind == "threads" else 1
        result = multistart(
            slow, starts, workers=workers, maxtime=0.5, options={"return_all": True}
        )
    assert result.nfev == len(calls) <= 2 * 52
    assert "of the 500 starts" in result.message
    for run, x0 in zip(result.results, starts, strict=False):
        np.testing.assert_array_equal(run.get("allvecs", [run.x])[0], x0)


def test_a_maxtime_that_is_over_at_once_still_gives_a_point():
    def slow(x):
        time.sleep(0.02)  # longer than a tick of Windows's clock
        return bowl(x)

    assert multistart(slow, STARTS, maxtime=1e-9).fun == 9


@pytest.mark.parametrize("by_map", [False, True])
def test_every_worker_of_a_large_pool_gets_a_start(by_map):
    everyone, seen = threading.Barrier(64, timeout=30), threading.local()

    def fun(x):
        if not vars(seen):
            seen.waited = everyone.wait()
        return bowl(x)

    with ThreadPoolExecutor(64) as pool:
        workers = (lambda *arguments: pool.map(*arguments)) if by_map else pool
        result = multistart(fun, np.zeros((64, 1)), method=Monotone, workers=workers)
    assert all(run.success for run in result.results)


def test_read_only_memory_maps_will_do_for_starts_and_bounds():
    joblib = pytest.importorskip("joblib")

    mapper = joblib.Parallel(2, max_nbytes=0)
    call = {"jac": bowl_jac, "bounds": [(0, 2)], "options": {"x_scale": 2}}
    assert_same(multistart(bowl, STARTS, workers=mapper, **call), multistart(bowl, STARTS, **call))


def test_a_mapped_file_goes_to_our_processes_by_its_name(tmp_path):
    pytest.importorskip("joblib")
    np.save(tmp_path / "data.npy", np.array([5.0, 7.0]))
    data = np.load(tmp_path / "data.npy", mmap_mode="r")

    def fun(x, whole, view):
        return (x[0] - whole[0] - view[0]) ** 2 if whole.filename else np.nan

    result = multistart(fun, STARTS, (data, data[1:]), workers=2)
    assert result.x[0] == pytest.approx(12)


def test_listing_minima_compares_few_pairs_if_one_lies_far_away(monkeypatch):
    class Counting(summary.KDTree):
        def query_ball_point(self, *arguments, **keywords):
            found = super().query_ball_point(*arguments, **keywords)
            pairs.append(len(found))
            return found

    pairs, starts = [], np.random.default_rng(0).uniform(-30, 30, (2000, 2))
    starts[0] = 1e6
    monkeypatch.setattr(summary, "KDTree", Counting)
    result = multistart(problems.get("rastrigin", 2), starts, method=Monotone)
    wells = {tuple(run.x.round()) for run in result.results if run.success}
    assert len(result.xl) == len(wells) > 300
    assert sum(pairs) <= len(starts)


def test_a_request_beyond_memory_names_the_option_to_change(monkeypatch):
    monkeypatch.setattr("scipy_nmls._inputs.memory._memory_limit", lambda: 8e9)
    with pytest.raises(MemoryError, match=r"8\.0 GB.*Lower `starts`"):
        multistart(pytest.fail, 10**9, bounds=[(0, 1)] * 2)
    with pytest.raises(MemoryError, match=r"16\.0 GB.*Lower `maxcor`"):
        solve(pytest.fail, np.zeros(10**6), maxcor=1000)


def test_the_machines_memory_is_found():
    with pytest.raises(MemoryError, match="`starts`"):
        multistart(pytest.fail, 10**14, bounds=[(0, 1)])
