"""Gauss-Newton's steps, and all that a run on residuals shares with any other."""

import numpy as np
import pytest
from fitting import (
    LOSSES,
    NOISE,
    SIGMA,
    START,
    T,
    as_dense,
    by_scipy,
    decay,
    each_form,
    errors_from,
    fit,
    in_form,
    jacobian_of,
    with_and_without_jac,
    with_outliers,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, nnls
from support import Recorded, assert_same, each_rule, each_search, equal_to_0, solve

from scipy_nmls import Monotone, SumOfSquares


@each_form
@each_search
def test_the_result_is_that_of_least_squares(form, search):
    result, expected = solve(in_form(form, decay), START, **search), by_scipy(decay)
    assert result.confirmed
    assert_allclose(result.x, expected.x, rtol=1e-5)
    assert result.fun == pytest.approx(expected.cost, rel=1e-8)
    assert_array_equal(result.residuals, decay(result.x))
    assert_allclose(as_dense(result.jacobian), expected.jac, rtol=1e-4, atol=1e-6)
    assert_allclose(result.jac, as_dense(result.jacobian).T @ result.residuals, atol=1e-9)
    assert_allclose(result.hess_inv, np.linalg.inv(expected.jac.T @ expected.jac), rtol=1e-4)
    assert_allclose(result.stderr, errors_from(expected.jac), rtol=1e-4)


@pytest.mark.parametrize("n", [1, 3, 4, 5, 9])
@pytest.mark.parametrize("m", [9, 64, 531])
def test_a_linear_fit_takes_one_step_for_any_shape(m, n):
    rng = np.random.default_rng(0)
    A, noise = rng.normal(size=(m, n)), rng.normal(0, 0.01, m)
    b = A @ np.full(n, 1.1) + noise
    result = fit(SumOfSquares(lambda x: A @ x - b, lambda x: A), np.ones(n))
    assert (result.nit, result.nfev) == (1, 3)
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=1e-9)
    assert_allclose(result.hess_inv @ (A.T @ A), np.eye(n), atol=1e-9)


def test_it_takes_far_fewer_calls_than_the_sum_alone():
    fun = SumOfSquares(decay)
    assert fit(fun).nfev < 0.6 * fit(lambda p: fun(p)).nfev


@each_rule
def test_algorithm_1_runs_on_it(rule):
    fun = in_form("jac", decay)
    result = fit(fun, rule=rule, mode="paper", direction="gauss-newton", trace=True, maxiter=100)
    assert result.fun < 1.1 * by_scipy(decay).cost
    assert (result.trace["phase"] == "explore").all()
    assert (result.trace["f"] <= result.trace["threshold"]).all()
    assert (result.trace["nu"] > 0).any() == (rule != "Monotone")
    J = result.jacobian
    assert_allclose(result.hess_inv, np.linalg.inv(J.T @ J))


def test_paper_mode_keeps_the_direction_of_the_paper():
    fun = in_form("jac", decay)
    assert_same(fit(fun, mode="paper"), fit(fun, mode="paper", direction="bfgs"))


@pytest.mark.parametrize("direction", ["bfgs", "lbfgs"])
@each_search
def test_the_other_directions_give_the_same_errors(direction, search):
    result = solve(SumOfSquares(decay), START, direction=direction, **search)
    assert_array_equal(result.residuals, decay(result.x))
    assert_allclose(result.stderr, errors_from(by_scipy(decay).jac), rtol=1e-4)


@with_and_without_jac
def test_units_change_nothing(form):
    units, start = np.array([2.0**30, 2.0**-30, 2.0**-12]), np.array([1, 1, 1.0])
    plain = fit(in_form(form, decay), start)
    scaled = fit(in_form(form, lambda z: decay(z / units) / 2.0**20), start * units)
    assert scaled.nfev == plain.nfev
    assert_allclose(scaled.x / units, plain.x, rtol=1e-9)


@with_and_without_jac
def test_large_residuals_converge_fast(form):
    """Brown and Dennis's function, on which Gauss-Newton alone takes hundreds of steps."""
    t = np.arange(1, 21) / 5

    def residuals(p):
        return (p[0] + t * p[1] - np.exp(t)) ** 2 + (p[2] + p[3] * np.sin(t) - np.cos(t)) ** 2

    result = fit(in_form(form, residuals), [25, 5, -5, -1])
    assert result.success
    assert result.nit < 40
    assert 2 * result.fun == pytest.approx(85822.2, rel=1e-6)
    assert_allclose(result.stderr, errors_from(jacobian_of(residuals)(result.x)), rtol=1e-3)


def test_a_condition_number_of_1e10_is_not_squared():
    rng = np.random.default_rng(0)
    left, right = (
        np.linalg.qr(rng.normal(size=(20, 4)))[0],
        np.linalg.qr(rng.normal(size=(4, 4)))[0],
    )
    A = left * np.geomspace(1e10, 1, 4) @ right
    b = A @ np.ones(4)
    result = fit(SumOfSquares(lambda x: A @ x - b, lambda x: A), [1.1, 0.8, 1.2, 0.9])
    assert result.nit <= 4
    assert_allclose(result.x, 1, rtol=1e-4)


@with_and_without_jac
def test_with_fewer_residuals_than_variables_it_goes_to_a_near_solution(form):
    A = np.random.default_rng(0).normal(size=(3, 8))
    b = A @ np.ones(8) + 0.1
    result = fit(in_form(form, lambda x: A @ x - b), np.ones(8), x_scale=1)
    assert result.success
    assert_allclose(result.x, 1 + np.linalg.pinv(A) @ np.full(3, 0.1), rtol=1e-4)
    assert np.isinf(result.stderr).all()
    assert np.linalg.eigvalsh(result.hess_inv).min() > 0


@pytest.mark.parametrize("loss", LOSSES)
@each_form
def test_a_robust_loss(loss, form):
    start = [2.8, 0.7, 0.5]
    result = fit(in_form(form, with_outliers, loss=loss, f_scale=1.5), start)
    expected = by_scipy(with_outliers, start, loss=loss, f_scale=1.5)
    assert_allclose(result.x, expected.x, rtol=1e-4)
    assert_array_equal(result.residuals, with_outliers(result.x))
    cost, r = SumOfSquares(lambda r: r, loss=loss, f_scale=1.5), result.residuals
    second = [(cost([a + 1e-4]) - 2 * cost([a]) + cost([a - 1e-4])) / 1e-8 for a in r]
    J = jacobian_of(with_outliers)(result.x)
    assert_allclose(result.stderr, np.diag(np.linalg.inv(J.T * second @ J)) ** 0.5, rtol=1e-3)


def test_a_loss_may_be_a_function():
    def cauchy(z):
        return [np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2]

    own, named = (fit(SumOfSquares(with_outliers, None, loss, 2)) for loss in (cauchy, "cauchy"))
    assert_allclose([own.x, own.stderr], [named.x, named.stderr], rtol=1e-5)


@pytest.mark.parametrize("seed", range(12))
@with_and_without_jac
def test_bounds_are_kept_and_reached(seed, form):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(30, 7)) + 1
    b = A @ rng.normal(size=7) + rng.normal(size=30)
    residuals, expected = Recorded(lambda x: A @ x - b), nnls(A, b)[0]
    result = fit(in_form(form, residuals, jac=lambda x: A), np.ones(7), bounds=[(0, None)] * 7)
    assert np.min(residuals.points) >= 0
    assert result.nit < 12
    assert_allclose(result.x, expected, atol=1e-6)
    assert_array_equal(result.active_mask, -1 * (expected == 0))
    assert np.isnan(result.stderr[expected == 0]).all()
    assert_allclose(result.stderr[expected > 0], errors_from(A[:, expected > 0]), rtol=1e-4)


@each_form
def test_a_fixed_variable(form):
    result = fit(in_form(form, decay), bounds=Bounds([0, 0.6, -9], [9, 0.6, 9]))
    expected = by_scipy(lambda q: decay([q[0], 0.6, q[1]]), [1, 0])
    assert_allclose(result.x[[0, 2]], expected.x, rtol=1e-6)
    assert_allclose(result.stderr, np.insert(errors_from(expected.jac), 1, 0), rtol=1e-4)
    J = jacobian_of(decay)(result.x) * [1, form not in ("differences", "pattern"), 1]
    assert_allclose(as_dense(result.jacobian), J, rtol=1e-5, atol=1e-6)


@each_form
@each_search
def test_a_constraint(form, search):
    area = equal_to_0(lambda p: p[0] / p[1] - 4)
    result = solve(in_form(form, decay), START, constraints=area, **search)
    expected = by_scipy(lambda q: decay([4 * q[0], *q]), [1, 0])
    assert_allclose(result.x[1:], expected.x, rtol=1e-4)
    assert_array_equal(result.residuals, decay(result.x))
    assert_allclose(result.stderr, errors_from(expected.jac)[[0, 0, 1]] * [4, 1, 1], rtol=1e-3)


def test_differences_keep_to_a_row_that_must_stay_feasible():
    residuals, row = Recorded(decay), LinearConstraint([1, 0, 1], ub=3.2, keep_feasible=True)
    result = fit(SumOfSquares(residuals), constraints=row)
    assert np.max(np.array(residuals.points) @ [1, 0, 1]) <= 3.2 + 1e-13
    assert_allclose(result.x[:2], by_scipy(lambda q: decay([*q, 3.2 - q[0]]), [1, 1]).x, rtol=1e-4)
    assert_allclose(result.jacobian, jacobian_of(decay)(result.x), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("form", ["differences", "jac", "pair", "pattern"])
@pytest.mark.parametrize("mode", ["escape", "global"])
def test_maxfev_is_exact(form, mode):
    for maxfev in range(1, 70, 3):
        residuals = Recorded(decay)
        fun = in_form(form, residuals, jac=jacobian_of(decay))
        result = fit(fun, rule="ModMetropolis", mode=mode, maxfev=maxfev)
        assert residuals.calls == result.nfev <= maxfev
        assert_array_equal(result.residuals, decay(result.x))
        assert np.linalg.eigvalsh(result.hess_inv).min() > 0


def test_it_steps_back_from_the_edge_of_the_domain():
    def residuals(p):
        return np.sqrt(p[0]) * T - 0.01 * T if p[0] >= 0 else T * np.nan

    assert fit(SumOfSquares(residuals), [4.0]).x == pytest.approx(1e-4)


def test_a_solver_that_is_used_again_keeps_nothing():
    fun, shorter = SumOfSquares(decay), SumOfSquares(lambda p: decay(p)[:20])
    first = Monotone(fun, START)
    for other in [shorter, SumOfSquares(with_outliers, loss="huber"), in_form("sparse", decay)] * 3:
        assert Monotone(other, START).confirmed
        assert_same(Monotone(fun, START), first)


def test_under_a_constraint_it_still_takes_fewer_steps_than_the_sum_alone():
    parts = np.exp(-np.outer(T, [0.2, 0.4, 0.8, 1.6, 3.2])) / SIGMA
    fun = SumOfSquares(lambda shares: parts @ (shares - [0.1, 0.3, 0.2, 0.1, 0.3]) - NOISE)
    ours, plain = (
        fit(one, [0.2] * 5, constraints=LinearConstraint(np.ones(5), 1, 1))
        for one in (fun, lambda shares: fun(shares))
    )
    assert ours.fun == pytest.approx(plain.fun, rel=1e-6)
    assert ours.nit < plain.nit


@with_and_without_jac
def test_a_peak_in_unix_time_under_an_idle_constraint(form):
    def peak(p):
        return p[0] * np.exp(-(((1.75e9 + 40 * T - p[1]) / p[2]) ** 2)) + p[3]

    def residuals(p):
        return (peak(p) - peak([10, 1.75e9 + 100, 17, 1]) - NOISE) / SIGMA

    start, idle = [8, 1.75e9 + 95, 14, 0], {"type": "ineq", "fun": lambda p: 2 + np.tanh(p[0])}
    free, held = (fit(in_form(form, residuals), start, constraints=c) for c in ((), idle))
    assert held.success
    assert (abs(held.x - free.x) < 0.01 * free.stderr).all()
    assert_allclose(held.stderr, free.stderr, rtol=0.01)


@with_and_without_jac
@pytest.mark.parametrize("rate", [9, 15.8])
def test_a_start_at_which_the_cost_is_astronomical(form, rate):
    fun = in_form(form, lambda p: (p[0] * np.exp(p[1] * T) - 2 * np.exp(0.6 * T) - NOISE) / SIGMA)
    assert_allclose(fit(fun, [0.7, rate]).x, [2, 0.6], rtol=0.01)


def test_a_tolerance_on_the_gradient_below_the_rounding_of_the_cost():
    result = fit(in_form("jac", decay), gtol=1e-9)
    assert result.success
    assert abs(result.jac).max() <= 1e-9
