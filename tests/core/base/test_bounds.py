"""Box bounds."""

import math

import numpy as np
import pytest
from scipy.optimize import Bounds, lsq_linear, minimize, rosen, rosen_der
from support import (
    Recorded,
    bowl,
    bowl_jac,
    each_mode,
    each_quasi_newton,
    quadratic,
    ripples,
    ripples_jac,
    solve,
)


@pytest.mark.parametrize(
    "make",
    [
        lambda: [(None, 1), (None, 1)],
        lambda: [(-np.inf, 1)],
        lambda: np.array([[0, 1], [0, 1]]),
        lambda: np.array([[None, 1], [0, 1]]),
        lambda: Bounds(0, 1),
        lambda: Bounds([0, -np.inf], [1, 1], keep_feasible=True),
        lambda: zip([0, 0], [1, 1], strict=True),
        lambda: [(np.array([0]), np.array([1.0]))] * 2,
    ],
)
def test_every_form(make):
    assert solve(bowl, [0.5, 0.5], bounds=make()).x.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ([(1, 0), (0, 1)], "upper bound is less"),
        ([(0, 1)] * 3, "not compatible with the length"),
        ([], "not compatible with the length"),
        ((0, 1), "pairs"),
        ([(0, np.nan), (0, 1)], "NaN"),
        ([(np.inf, np.inf), (0, 1)], "no finite value"),
    ],
)
def test_bad_bounds_are_refused_before_any_call(bounds, cause):
    with pytest.raises(ValueError, match=cause):
        solve(pytest.fail, [0, 0], bounds=bounds)


@each_quasi_newton
@pytest.mark.parametrize("n", [4, 25, 60])
def test_active_bounds_agree_with_bounded_least_squares(direction, n):
    fun, jac, A, b = quadratic(n, 300, seed=n)
    root = np.linalg.cholesky(A).T
    exact = lsq_linear(root, np.linalg.solve(root.T, b), (-0.5, 0.5), method="bvls").x
    bounds = [(-0.5, 0.5)] * n
    result = solve(fun, np.zeros(n), jac, "Monotone", bounds, direction=direction)
    assert result.success
    np.testing.assert_allclose(result.x, exact, atol=1e-4)
    theirs = minimize(fun, np.zeros(n), jac=jac, bounds=bounds, options={"ftol": 0})
    unconfirmed = solve(fun, np.zeros(n), jac, "Monotone", bounds, direction=direction, gtol=1e-5)
    assert unconfirmed.nfev <= 1.5 * theirs.nfev
    assert result.nfev <= 1.5 * theirs.nfev + n


@each_mode
@each_quasi_newton
@pytest.mark.parametrize("diff", ["2-point", "3-point"])
def test_nothing_is_evaluated_outside(mode, direction, diff):
    lower, upper = np.array([[-2, 0.7, 2, 0], [0.5, 0.7, 4, 1e-10]])
    fun = Recorded(ripples)
    options = {"mode": mode, "direction": direction, "diff": diff, "maxfev": 1500}
    solve(fun, [9, 9, -9, 0], bounds=Bounds(lower, upper), **options)
    assert fun.points[0].tolist() == [0.5, 0.7, 2, 0]
    assert np.all((lower <= fun.points) & (fun.points <= upper))


@each_mode
@each_quasi_newton
def test_infinite_bounds_change_nothing(mode, direction):
    options = {"mode": mode, "direction": direction, "maxiter": 80, "return_all": True}
    free = solve(ripples, [4, -3], ripples_jac, **options)
    boxed = solve(ripples, [4, -3], ripples_jac, bounds=[(None, np.inf)] * 2, **options)
    np.testing.assert_array_equal(boxed.allvecs, free.allvecs)


def test_a_minimum_at_the_edge_of_the_domain():
    result = solve(lambda x: -x[0] + (1 - x[0]) * math.sqrt(1 - x[0]), [0.2], bounds=[(0, 1)])
    assert (result.success, result.x[0]) == (True, 1)


def test_a_start_of_minus_zero_takes_the_sign_of_its_bound():
    def fun(x):
        return math.inf if np.signbit(x).any() else bowl(x)

    assert solve(fun, -np.zeros(2), bounds=[(0, 1)] * 2).success


@pytest.mark.filterwarnings("error")
def test_equal_bounds_fix_a_variable():
    result = solve(bowl, [0, 0], bounds=[(None, None), (1, 1)])
    np.testing.assert_allclose(result.x, [3, 1], atol=1e-6)
    assert np.isfinite(result.jac).all()
    assert np.isfinite(result.hess_inv).all()


@each_mode
@pytest.mark.parametrize("jac", [None, bowl_jac])
def test_all_fixed(mode, jac):
    result = solve(bowl, [0, 0], jac, bounds=[(2, 2), (1, 1)], mode=mode)
    assert (result.status, result.nfev, result.nit, result.fun) == (0, 1, 0, 5)


def test_hess_inv_serves_code_written_for_lbfgsb():
    H = solve(rosen, [0, 0], rosen_der, bounds=[(-2, 2)] * 2).hess_inv
    assert type(H.todense()) is np.ndarray
    np.testing.assert_array_equal(H.matvec([1, 0]), H.todense()[0])


def test_the_callers_bounds_are_unchanged():
    bounds = Bounds([0], [1])
    solve(bowl, [0, 0], bounds=bounds)
    assert bounds.lb.shape == (1,)


@pytest.mark.parametrize("upper", [2.0, 50.0], ids=["reached", "never reached"])
def test_thousands_of_variables(upper):
    """The minimum of a separable function in a box is its free minimum, clipped."""
    rng = np.random.default_rng(0)
    weights, centre = rng.uniform(1, 30, 3001), rng.uniform(-1, 3, 3001)
    fun = Recorded(lambda x: weights @ (x - centre) ** 2)
    result = solve(
        fun, np.zeros(3001), lambda x: 2 * weights * (x - centre), "Monotone", [(-50, upper)]
    )
    assert result.success
    assert np.max(fun.points) <= upper
    np.testing.assert_allclose(result.x, np.minimum(centre, upper), atol=1e-5)
