"""Escape mode, global mode and multistart under constraints."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import NonlinearConstraint
from support import RULES, Recorded, at_least_0, equal_to_0, ripples, ripples_jac, solve

from scipy_nmls import Monotone, multistart

BOX = [(-4, 4)] * 2
CIRCLE = equal_to_0(lambda x: x @ x - 9, lambda x: 2 * x)
ANGLES = np.linspace(0, 2 * np.pi, 100_000, endpoint=False)
ON_CIRCLE = 3 * np.c_[np.cos(ANGLES), np.sin(ANGLES)]
VALUES = np.sum((ON_CIRCLE - 1) ** 2 + 4 * (1 - np.cos(5 * (ON_CIRCLE - 1))), axis=1)
MINIMA = VALUES[(np.roll(VALUES, 1) >= VALUES) & (np.roll(VALUES, -1) >= VALUES)]
STARTS = np.random.default_rng(0).uniform(-4, 4, (20, 2))
# Feasible only near x = 3. The violation has local minima at the other peaks.
ISLAND = at_least_0(lambda x: np.cos(4 * (x[0] - 3)) - 0.1 * (x[0] - 3) ** 2 - 0.9)


def assert_minima_on_the_circle(result):
    assert len(result.xl) >= 3
    assert_allclose(np.sum(result.xl**2, axis=1), 9, atol=1e-7)
    assert abs(result.funl[:, None] - MINIMA).min(axis=1).max() < 1e-4


@pytest.mark.parametrize("rule", RULES[1:])
def test_the_default_mode_often_ends_below_the_nearest_minimum_and_never_above(rule):
    def ends(rule):
        runs = [solve(ripples, x0, ripples_jac, rule, BOX, constraints=CIRCLE) for x0 in STARTS]
        assert all(run.success for run in runs)
        return np.array([run.fun for run in runs])

    gains = ends("Monotone") - ends(rule)
    assert gains.min() > -1e-6
    assert np.sum(gains > 0.01) >= 8


def test_the_rule_relaxes_the_test_on_the_merit():
    result = solve(ripples, [3.0, 0], rule="Metropolis", constraints=CIRCLE, sigma=50, trace=True)
    steps = result.trace[result.trace["phase"] == "explore"]
    assert steps["nu"][0] == 50
    assert np.all(steps["nu"] <= 50 / np.arange(1, len(steps) + 1) ** 2)
    assert np.all(steps["step"] <= 1)


@pytest.mark.parametrize("jac", [None, ripples_jac])
@pytest.mark.parametrize("seed", range(3))
def test_global_mode_finds_the_lowest_and_lists_only_feasible_minima(jac, seed):
    result = solve(
        ripples, STARTS[seed], jac, bounds=BOX, constraints=CIRCLE, mode="global", rng=seed
    )
    assert result.success
    assert result.fun == pytest.approx(VALUES.min(), abs=1e-5)
    assert_minima_on_the_circle(result)


def test_global_mode_finds_a_feasible_island_that_a_descent_misses():
    problem = {"fun": lambda x: x[0], "x0": [-3.0], "bounds": [(-4, 4)], "constraints": ISLAND}
    assert solve(rule="Monotone", **problem).status == 5
    result = solve(mode="global", **problem)
    assert result.success
    assert 2.8 < result.x[0] < 3
    assert ISLAND["fun"](result.x) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("maxfev", [1, 9, 30, 70, 150, 400])
@pytest.mark.parametrize("mode", ["escape", "global"])
def test_a_run_that_is_cut_short_returns_a_feasible_point_if_it_met_one(mode, maxfev):
    fun, ring = Recorded(ripples), NonlinearConstraint(np.linalg.norm, 2.5, 3)
    result = solve(fun, [0.0, 2.7], bounds=BOX, constraints=ring, mode=mode, maxfev=maxfev)
    assert result.nfev == fun.calls <= maxfev
    assert 2.5 - 1e-8 <= np.linalg.norm(result.x) <= 3 + 1e-8
    assert result.fun == ripples(result.x) <= ripples(fun.points[0])


def test_multistart_lists_the_minima_on_any_workers():
    pytest.importorskip("joblib")
    alone, shared = (
        multistart(ripples, 30, (), Monotone, None, BOX, None, w, 0, constraints=iter([CIRCLE]))
        for w in (1, 2)
    )
    assert alone.fun == pytest.approx(VALUES.min(), abs=1e-5)
    assert_minima_on_the_circle(alone)
    assert_array_equal(shared.xl, alone.xl)


def test_multistart_prefers_a_feasible_run_to_a_lower_one():
    def best(starts, upper):
        keywords = {"method": Monotone, "bounds": [(-4, upper)], "constraints": ISLAND}
        return multistart(lambda x: x[0], starts, **keywords)

    result = best([[-3.0], [3.0]], 4)
    assert [run.status for run in result.results] == [5, 0]
    assert (result.status, len(result.xl)) == (0, 1)
    result = best([[-3.3], [1.0]], 2)
    assert (result.status, len(result.xl)) == (5, 0)
    assert result.maxcv == min(run.maxcv for run in result.results)
