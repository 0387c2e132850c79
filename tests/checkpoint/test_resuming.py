"""A run goes on from its checkpoint: after a kill, with another budget, and with noise."""

import itertools
import json
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest
from support import Recorded, assert_same, at_least_0, each_mode, ripples, ripples_jac, solve

from scipy_nmls import multistart, problems

X0, BOUNDS = [4.0, -3.0, 2.5], [(-5, 5)] * 3
SEARCH = {"x0": X0, "bounds": BOUNDS, "mode": "global"}
# Two as the file is opened, and one if the result is a point on record.
CHECKING_CALLS = 3
KILLED = 1 if os.name == "nt" else -signal.SIGKILL

SCRIPT = """
import os, pickle, sys, time
import numpy as np
import scipy_nmls

def fun(x):
    with open("calls", "ab") as file:
        file.write(b".")
    time.sleep(0.001)
    return np.sum((x - 1) ** 2 + 4 * (1 - np.cos(5 * (x - 1))))

kind, workers, checkpoint = sys.argv[1], int(sys.argv[2]), sys.argv[3]
common = {"bounds": [(-5, 5)] * 3, "workers": workers, "checkpoint": checkpoint, "rng": 1}
if kind == "multistart":
    result = scipy_nmls.multistart(fun, 8, method=scipy_nmls.Monotone, **common)
else:
    result = scipy_nmls.ModMetropolis(fun, [4, -3, 2.5], mode=kind, maxfev=500, **common)
with open(checkpoint + ".result", "wb") as file:
    pickle.dump(result, file)
"""


@pytest.mark.parametrize(
    ("kind", "workers"), [("escape", 1), ("global", 2), ("multistart", 1), ("multistart", 2)]
)
def test_a_process_that_is_killed_goes_on_to_the_same_result(kind, workers, tmp_path):
    if workers > 1:
        pytest.importorskip("joblib")
    calls = tmp_path / "calls"

    def run(name, workers, kill_at=np.inf):
        command = [sys.executable, "-c", SCRIPT, kind, str(workers), name]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None and calls.stat().st_size < kill_at:
                time.sleep(0.002)
            process.kill()
        return process.returncode

    calls.touch()
    assert run("whole", 1) == 0
    total = calls.stat().st_size
    calls.write_bytes(b"")
    for share in np.sort(np.random.default_rng(workers).uniform(0.05, 0.6, 2)):
        assert run("cut", workers, share * total) == KILLED
    assert run("cut", workers) == 0
    whole, cut = (pickle.loads((tmp_path / f"{n}.result").read_bytes()) for n in ("whole", "cut"))
    assert_same(cut, whole)
    assert calls.stat().st_size <= total + 2 * (CHECKING_CALLS + 8 * workers)


@each_mode
@pytest.mark.parametrize("jac", [None, ripples_jac])
def test_a_file_that_is_cut_at_any_byte_loses_only_what_was_cut(mode, jac, tmp_path):
    path, call = tmp_path / "run", SEARCH | {"mode": mode, "maxfev": 200, "jac": jac}
    whole = solve(ripples, checkpoint=path, **call)
    content = path.read_bytes()
    for size in [0, 5, 60, *np.random.default_rng(0).integers(len(content), size=8), len(content)]:
        path.write_bytes(content[:size])
        kept = sum(b'"fun","call"' in line for line in content[:size].split(b"\n")[:-1])
        fun = Recorded(ripples)
        assert_same(solve(fun, checkpoint=path, **call), whole)
        assert 0 <= fun.calls - (whole.nfev - kept) <= CHECKING_CALLS
        assert path.read_bytes() == content


def test_without_rng_the_seed_comes_from_the_file(tmp_path):
    call = SEARCH | {"maxfev": 300, "rng": None, "checkpoint": tmp_path / "run"}
    assert_same(solve(ripples, **call), solve(ripples, **call))
    first, again = (multistart(ripples, 3, bounds=BOUNDS, checkpoint=tmp_path / "m") for _ in "ab")
    assert_same(again, first)


@pytest.mark.parametrize("mode", ["escape", "paper"])
def test_a_larger_budget_ends_as_if_it_had_been_given_at_first(mode, tmp_path):
    fun, call = Recorded(ripples), {"x0": X0, "mode": mode, "checkpoint": tmp_path / "run"}
    assert solve(fun, maxfev=30, **call).status == 1
    longer = solve(fun, maxfev=400, **call)
    assert_same(longer, solve(ripples, X0, mode=mode, maxfev=400))
    assert 0 < fun.calls - longer.nfev <= CHECKING_CALLS


@pytest.mark.parametrize("constraints", [(), at_least_0(lambda x: x[0] - x[1] - 2)])
def test_a_search_spends_only_what_a_larger_budget_adds(constraints, tmp_path):
    fun, call = Recorded(ripples), SEARCH | {"checkpoint": tmp_path / "run"}
    call["constraints"] = constraints
    results = [solve(fun, maxfev=maxfev, **call) for maxfev in (100, 400, 2000)]
    assert results[0].fun + 1e-7 >= results[1].fun >= results[2].fun - 1e-7
    assert results[2].success
    assert 0 < fun.calls - results[2].nfev <= 2 * CHECKING_CALLS
    assert 1500 < results[2].nfev <= 2000

    calls = fun.calls
    assert_same(solve(fun, maxfev=2000, **call), results[2])
    assert fun.calls <= calls + CHECKING_CALLS


@pytest.mark.parametrize("mode", ["escape", "global"])
@pytest.mark.parametrize("limit", [{"maxfev": 40}, {"maxiter": 2}, {"maxtime": 1e-6}])
def test_a_smaller_budget_keeps_the_best_point(mode, limit, tmp_path):
    call = SEARCH | {"mode": mode, "checkpoint": tmp_path / "run"}
    best = solve(ripples, maxfev=1000, **call).fun
    assert solve(ripples, **call, **limit).fun <= best + 1e-9


def test_a_new_leg_can_confirm_the_minimum_of_0_that_it_starts_at(tmp_path):
    problem = problems.get("schaffer1")
    call = {"bounds": problem.bounds, "mode": "global", "checkpoint": tmp_path / "run"}
    for maxfev in (3000, 4000):
        result = solve(problem, [1e-3, 2e-3], maxfev=maxfev, **call)
        assert (result.fun, result.success) == (pytest.approx(0), True)
        assert maxfev / 2 < result.nfev <= maxfev


@pytest.mark.parametrize("changed", ["objective", "constraint"])
@pytest.mark.parametrize("many", [False, True])
def test_a_change_that_shows_only_at_the_result_is_noticed(changed, many, tmp_path):
    def run(weight):
        def fun(x):
            return np.sum((x - 1) ** 2) + 1 + (changed == "objective") * weight * near(x)

        rows = at_least_0(lambda x: 50 - x[0] - (changed == "constraint") * weight * near(x))
        call = {"constraints": rows, "checkpoint": tmp_path / "run"}
        return multistart(fun, [X0, X0], **call) if many else solve(fun, X0, **call)

    def near(x):
        return 0 if best is None else np.abs(x - best).max() < 1e-7

    best = None
    best = run(0).x
    content = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match="model or its data have changed") as caught:
        run(100)
    assert not caught.value.result.success
    assert (tmp_path / "run").read_bytes() == content


def test_a_random_function_is_replayed_as_it_was(tmp_path):
    rng, call = np.random.default_rng(0), SEARCH | {"maxfev": 300, "checkpoint": tmp_path / "run"}

    def noisy(x):
        return ripples(x) + 1e-3 * rng.normal()

    assert_same(solve(noisy, **call), solve(noisy, **call))


@pytest.mark.filterwarnings("ignore:The checkpoint .* is used")
@pytest.mark.parametrize("kind", ["counts", "rare penalty", "rare NaN"])
def test_a_function_with_rare_or_discrete_noise_is_not_taken_for_another(kind, tmp_path):
    rng = np.random.default_rng(0)

    def noisy(x):
        if kind == "counts":
            return rng.poisson(1 + x @ x / 10)
        surprise = 50 if kind == "rare penalty" else np.nan
        return ripples(x) + (surprise if rng.random() < 0.1 else 0)

    for k in range(20):
        call = SEARCH | {"maxfev": 60, "checkpoint": tmp_path / str(k)}
        assert solve(noisy, **call).nfev > 0 < solve(noisy, **call).nfev


def test_an_error_that_ended_the_run_is_tried_again(tmp_path):
    def flaky(x):
        if next(count) == 7:
            raise ValueError("a passing fault")
        return ripples(x)

    count = itertools.count()
    with pytest.raises(ValueError, match="passing"):
        solve(flaky, X0, checkpoint=tmp_path / "run")
    assert_same(solve(flaky, X0, checkpoint=tmp_path / "run"), solve(ripples, X0))


@pytest.mark.parametrize("failure", [lambda: float(""), lambda: np.nan])
@pytest.mark.filterwarnings("ignore:After the first descent")
def test_an_outage_leaves_no_trace(failure, tmp_path):
    count, call = itertools.count(), SEARCH | {"maxfev": 900, "checkpoint": tmp_path / "run"}
    solve(lambda x: ripples(x) if next(count) < 200 else failure(), **call)
    assert_same(solve(ripples, **call), solve(ripples, **call | {"checkpoint": None}))


def test_a_value_that_ctrl_c_may_have_spoilt_is_not_kept(ctrl_c_works, tmp_path):
    def simulation(x):
        if threading.current_thread() is threading.main_thread() or next(count) != 50:
            return ripples(x)
        signal.raise_signal(signal.SIGINT)
        return 1e10

    count, call = itertools.count(), SEARCH | {"maxfev": 300, "checkpoint": tmp_path / "run"}
    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        solve(simulation, workers=pool, **call)
    assert str(1e10) not in (tmp_path / "run").read_text()


def test_a_new_leg_forgives_errors_from_its_start(tmp_path):
    def fenced(x):
        """A minimum near 4, and lower values at the edge of the domain, which is at 1."""
        return min((x[0] - 4) ** 2 + 1, math.sqrt(x[0] - 1) + (x[0] - 1) / 2)

    call = {"x0": [4.1], "bounds": [(0, 5)], "mode": "global", "checkpoint": tmp_path / "run"}
    first, second = (solve(fenced, maxfev=maxfev, **call) for maxfev in (1000, 3000))
    assert second.fun <= first.fun < 0.1


def test_an_error_that_was_forgiven_is_not(tmp_path):
    def fenced(x):
        if x[1] > 2:
            raise ZeroDivisionError
        return ripples(x)

    fun, call = Recorded(fenced), SEARCH | {"maxfev": 500, "checkpoint": tmp_path / "run"}
    first = solve(fenced, **call)
    assert_same(solve(fun, **call), first)
    assert first.nfail > 10 > fun.calls


@pytest.mark.parametrize("workers", [1, 2])
def test_compiled_runs_are_those_without_a_checkpoint(workers, tmp_path):
    problem = problems.get("rastrigin", 3)
    call = {"bounds": BOUNDS, "rng": 0, "workers": workers}
    for _ in range(2):
        recorded = multistart(problem, 10, checkpoint=tmp_path / "run", **call)
        assert_same(recorded, multistart(problem, 10, **call))


def test_a_worker_that_cannot_see_the_file_sends_its_lines_back(tmp_path, monkeypatch):
    def elsewhere(job, chunks):
        size = path.stat().st_size
        with monkeypatch.context() as patch:
            patch.setattr("builtins.open", Mock(side_effect=FileNotFoundError))
            reports = list(map(job, chunks))
        assert path.stat().st_size == size
        return reports

    path = tmp_path / "run"
    result = multistart(ripples, 4, bounds=BOUNDS, workers=elsewhere, checkpoint=path, rng=0)
    _, *records = map(json.loads, path.read_text().splitlines())
    counts = np.bincount([record["start"] for record in records])
    assert counts.tolist() == [run.nfev for run in result.results]
