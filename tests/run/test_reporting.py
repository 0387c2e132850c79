"""What a run shows its caller: callbacks, `disp`, and the result."""

import re
from collections import deque

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, OptimizeWarning, rosen
from support import Recorded, bowl, bowl_jac, each_mode, ripples, ripples_jac, solve

from scipy_nmls._run import observer

X0 = np.array([-1.2, 1.0])


@each_mode
def test_both_callback_forms_see_every_iterate(mode):
    points, results = deque(), []

    def by_result(intermediate_result):
        results.append(intermediate_result)
        return True  # which SciPy ignores

    options = {"mode": mode, "maxiter": 90, "return_all": True}
    result = solve(ripples, [4, -3], ripples_jac, callback=points.append, **options)
    solve(ripples, [4, -3], ripples_jac, callback=by_result, **options)
    assert len(points) == result.nit
    np.testing.assert_array_equal(points, result.allvecs[1:])
    np.testing.assert_array_equal([seen.x for seen in results], points)
    assert [seen.fun for seen in results] == [ripples(x) for x in points]


def test_disp_reports_as_bfgs_does(capsys):
    result = solve(bowl, X0, bowl_jac, disp=1)
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == "Optimization terminated successfully."
    assert f"Function evaluations: {result.nfev}" in lines
    with pytest.warns(OptimizeWarning, match="Maximum number of iterations"):
        solve(rosen, X0, disp=True, maxiter=1)


def test_the_result_is_a_plain_optimize_result(capsys):
    result = solve(bowl, X0)
    assert type(result) is OptimizeResult
    assert (type(result.success), type(result.fun), type(result.nfev)) == (bool, float, int)
    assert "hess_inv" in repr(result)
    assert capsys.readouterr().out == ""


@each_mode
def test_the_callback_gets_the_counts_and_the_best_point(mode):
    fun, seen = Recorded(ripples), []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        assert (intermediate_result.nit, intermediate_result.nfev) == (len(seen), fun.calls)

    solve(fun, [4, -3], ripples_jac, callback=callback, mode=mode, maxiter=90)
    lowest = np.minimum.accumulate([ripples(np.array([4, -3])), *(one.fun for one in seen)])[1:]
    np.testing.assert_allclose([one.best_fun for one in seen], lowest, atol=1e-9)
    assert [ripples(one.best_x) for one in seen] == [one.best_fun for one in seen]
    assert any(one.fun > one.best_fun for one in seen)


def test_disp_shows_the_budget_and_the_best_value_of_a_search(capsys):
    result = solve(ripples, [4, -3], mode="global", maxfev=500, disp=True)
    line = r"\((\d+) calls, (\d+)% of the budget\): best f = (\S+)"
    calls, percent, f = np.array(re.findall(line, capsys.readouterr().out), dtype=float).T
    np.testing.assert_allclose(percent, calls / 5, atol=0.51)
    assert np.all(np.diff(f) < 0)
    assert f[-1] == pytest.approx(result.fun, abs=1e-6)


def test_disp_breaks_a_long_silence_in_any_mode(capsys, monkeypatch):
    monkeypatch.setattr(observer, "QUIET_TIME", -1)
    result = solve(rosen, X0, rule="Monotone", disp=True)
    assert capsys.readouterr().out.count("of the budget") == result.nit


@each_mode
@pytest.mark.parametrize(("error", "status"), [(OSError("down"), 4), (SystemExit(), 99)])
@pytest.mark.parametrize("culprit", ["fun", "jac", "callback"])
def test_any_exception_carries_the_best_result(mode, error, status, culprit):
    def watched(name, function):
        def call(x):
            if name == culprit and len(iterates) == 5:
                raise error
            return function(x)

        return call

    iterates = []
    parts = {"fun": ripples, "jac": ripples_jac, "callback": iterates.append}
    with pytest.raises(type(error)) as caught:
        solve(x0=[4, -3], mode=mode, **{name: watched(name, f) for name, f in parts.items()})
    result = caught.value.result
    assert (result.status, result.success) == (status, False)
    assert result.fun == ripples(result.x) <= min(map(ripples, iterates))


def test_an_exception_keeps_a_result_of_its_own():
    class Found(Exception):
        result = "mine"

    def fun(x):
        raise Found

    with pytest.raises(Found) as caught:
        solve(fun, X0)
    assert caught.value.result == "mine"


def test_a_warning_that_is_made_an_error_carries_the_result():
    with pytest.raises(OptimizeWarning) as caught:
        solve(rosen, X0, disp=True, maxiter=1)
    assert caught.value.result.nit == 1
