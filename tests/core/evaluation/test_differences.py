"""Gradients by differences."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import Recorded, bowl, solve

X0 = np.array([-1.2, 1.0, 0.4])


@pytest.mark.parametrize(
    ("diff", "calls", "tolerance"), [("2-point", 4, 1e-6), ("3-point", 7, 1e-9), ("cs", 4, 1e-14)]
)
def test_accuracy_and_cost(diff, calls, tolerance):
    fun = Recorded(rosen)
    result = solve(fun, X0, diff=diff, maxiter=0)
    np.testing.assert_allclose(result.jac, rosen_der(X0), rtol=tolerance)
    assert (result.nfev, result.njev, fun.calls) == (calls, 1, calls)


def test_central_differences_keep_their_order_at_a_bound():
    result = solve(rosen, X0, bounds=[(-1.2, 0), (0, 1), (0, 1)], diff="3-point", maxiter=0)
    np.testing.assert_allclose(result.jac, rosen_der(X0), rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"eps": 1e-3}, [1e-3] * 3),
        ({"eps": [1e-3, 1e-4, 1e-5]}, [1e-3, 1e-4, 1e-5]),
        ({"finite_diff_rel_step": 1e-3}, 1e-3 * np.abs(X0)),
    ],
)
def test_given_steps(options, steps):
    fun = Recorded(rosen)
    solve(fun, X0, maxiter=0, **options)
    np.testing.assert_allclose(np.abs(fun.points[1:] - X0), np.diag(steps), atol=1e-15)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.float32(bowl(x)),
        lambda x: float(bowl(x.astype("f4"))),
        lambda x: 1e10 + bowl(x),
    ],
)
def test_rounding_does_not_pass_for_a_zero_gradient(fun):
    np.testing.assert_allclose(solve(fun, [0, 0]).x, 3, atol=1e-2)


def test_central_differences_take_over_before_precision_is_lost():
    result = solve(lambda x: 1e8 * ((x[0] - 0.3) ** 2 + (x[0] - x[1]) ** 2), [2, 1])
    assert result.success
    np.testing.assert_allclose(result.x, 0.3, atol=1e-9)


def test_steps_are_fitted_anew_after_a_long_way_down():
    weights = np.arange(1, 11)

    def fun(x):
        return np.sum((x - 1) ** 2) + (weights @ (x - 1)) ** 2 + (weights @ (x - 1)) ** 4

    result = solve(fun, 100 - 10 * weights, rule="Monotone", gtol=1e-5)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_a_huge_variable_gets_a_step_that_it_can_feel():
    assert solve(lambda x: 3 * x[0], [1e12], maxiter=0).jac[0] == pytest.approx(3, rel=1e-3)


def test_a_probe_that_overflows_is_not_made():
    fun = Recorded(lambda x: x[0] / 4)
    result = solve(fun, [np.finfo(float).max], diff="3-point", maxiter=0)
    assert result.nfev == fun.calls
    assert np.isfinite(fun.points).all()


@pytest.mark.parametrize("eps", [1e-30, 0.5])
def test_a_given_complex_step_is_used(eps):
    result = solve(lambda x: np.exp(x[0]), [0], diff="cs", eps=eps, maxiter=0)
    assert result.jac[0] == pytest.approx(np.sin(eps) / eps, rel=1e-14)


def test_a_complex_step_needs_a_complex_value():
    with pytest.raises(TypeError, match="complex"):
        solve(lambda x: bowl(x.real), X0, diff="cs")


@pytest.mark.parametrize("bounds", [None, [(-5, 5)] * 2])
@pytest.mark.parametrize("factor", [1e2, 1e4, 1e6])
def test_no_run_crawls_where_differences_are_too_coarse_for_gtol(factor, bounds):
    for x0 in np.random.default_rng(0).uniform(-5, 5, (12, 2)):
        result = solve(lambda x: factor * rosen(x), x0, bounds=bounds, maxfev=10_000)
        assert result.nfev < 5000
        np.testing.assert_allclose(result.x, 1, atol=1e-4)
