"""`stderr` and `active_mask`, beside closed forms."""

import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, nnls
from support import bowl, bowl_jac, each_search, equal_to_0, solve

import scipy_nmls

each_gradient = pytest.mark.parametrize("exact", [True, False])


def linear_fit(A, b):
    return lambda x: np.sum((A @ x - b) ** 2) / 2, lambda x: (A @ x - b) @ A


def errors_of(A):
    return np.linalg.norm(np.linalg.pinv(A), axis=1)


def regression(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(5 * n, n)), rng.normal(size=5 * n)


@each_gradient
@pytest.mark.parametrize("degree", [2, 3])
def test_a_polynomial_in_a_variable_that_is_far_from_0(degree, exact):
    t, y = np.linspace(1990, 2000, 30), 20 * np.random.default_rng(0).normal(size=30)
    fun, jac = linear_fit(np.vander(t, degree + 1), y)
    result = solve(fun, np.zeros(degree + 1), jac if exact else None, "Monotone")
    # The same polynomials in t - 1995, each written out in powers of t.
    shifted = np.vander(t - 1995, degree + 1)
    powers = np.polynomial.Polynomial([-1995, 1])
    back = [np.pad((powers**k).coef[::-1], (degree - k, 0)) for k in range(degree, -1, -1)]
    assert result.fun == pytest.approx(np.linalg.lstsq(shifted, y, rcond=None)[1][0] / 2, abs=0.01)
    expected = np.linalg.norm(np.transpose(back) @ np.linalg.pinv(shifted), axis=1)
    assert_allclose(result.stderr, expected, rtol=0.1)


@each_search
@each_gradient
def test_bounds_and_fixed_variables_do_not_cost_the_others_their_errors(search, exact):
    A, b = regression(6, 1)
    fun, jac = linear_fit(np.c_[A[:, :5], -A[:, 5], b], b)
    bounds = [(0, None)] * 5 + [(None, 0), (0, 0)]
    result = solve(fun, [1, 1, 1, 1, 1, -1, 0], jac if exact else None, bounds=bounds, **search)
    inside = nnls(A, b)[0] > 0
    expected = np.full(6, nan)
    expected[inside] = errors_of(A[:, inside])
    assert 1 < inside.sum() < 5
    assert_allclose(result.stderr, [*expected, 0], rtol=0.01)
    assert_array_equal(result.active_mask, [*(~inside * [-1, -1, -1, -1, -1, 1]), 0])
    assert [f"x[{i}]" in result.message for i in range(7)] == [*~inside, False]
    assert result.message.startswith("Optimization terminated successfully.")


@each_search
@pytest.mark.parametrize("combine", [np.add, np.multiply, np.divide])
def test_two_variables_that_matter_only_together_are_not_determined(search, combine):
    A, b = regression(3)
    fun = linear_fit(A, b + A[:, 2])[0]
    result = solve(lambda x: fun([x[0], x[1], combine(*x[2:])]), [1, 2, 1.5, 0.5], **search)
    assert_allclose(result.stderr, [*errors_of(A)[:2], inf, inf], rtol=0.02)
    assert result.message.endswith("Not determined by the objective: x[2], x[3].")


def test_loadings_that_can_rotate_are_not_determined():
    """The rotation hardly moves the first one, whose partner is all but 0."""
    loadings = np.array([[2, 1e-3], [1, 1], [-1, 2]])

    def fun(x):
        return 50 * np.sum((x.reshape(3, 2) @ x.reshape(3, 2).T - loadings @ loadings.T) ** 2) + 9

    assert_array_equal(solve(fun, loadings.ravel(), rule="Monotone").stderr, inf)


@pytest.mark.parametrize("constant", [0, 1000])
@pytest.mark.parametrize("seed", [3, 4, 12])
def test_a_small_network_whose_valleys_are_narrow_and_curved(seed, constant):
    rng, t = np.random.default_rng(seed), np.linspace(-3, 3, 60)
    y = rng.normal(np.sin(t), 0.1)

    def fun(w):
        outputs = np.tanh(np.outer(t, w[:4]) + w[4:8]) @ w[8:12] + w[12]
        return 50 * np.sum((outputs - y) ** 2) + w @ w / 20

    def jac(w):
        return np.array([fun(w + 1e-30j * axis).imag / 1e-30 for axis in np.eye(13)])

    result = solve(lambda w: fun(w) + constant, rng.normal(size=13), rule="Monotone")
    hessian = [(jac(result.x + h) - jac(result.x - h)) / 2e-6 for h in 1e-6 * np.eye(13)]
    assert_allclose(result.stderr, np.sqrt(np.diag(np.linalg.inv(hessian))), rtol=0.1)


def test_a_rate_is_not_determined_once_its_amplitude_is_0():
    t = np.linspace(0, 3, 25)

    def fun(p):
        return np.sum((p[0] + p[1] * np.exp(-p[2] * t) + np.exp(-t)) ** 2) / 2

    result = solve(fun, [0, 1, 2], None, "Monotone", [(-5, 5), (0, 5), (0.5, 3)])
    assert_allclose(result.stderr, [0.2, nan, inf], rtol=0.01)


@each_gradient
def test_a_minimum_without_curvature_has_no_error(exact):
    jac = (lambda x: [4 * (x[0] - 1) ** 3, 4 * x[1]]) if exact else None
    result = solve(lambda x: (x[0] - 1) ** 4 + 2 * x[1] ** 2 + 5, [3, 1], jac, "Monotone")
    assert result.success
    assert_allclose(result.stderr, [nan, 0.5], rtol=0.01)


@each_gradient
def test_probabilities_that_sum_to_1(exact):
    counts = np.array([10, 20, 30, 40])
    jac, total = (lambda p: -counts / p) if exact else None, LinearConstraint(np.ones(4), 1, 1)
    problem = {"rule": "Monotone", "bounds": [(1e-9, 1)], "constraints": total}
    result = solve(lambda p: -counts @ np.log(p), np.full(4, 0.25), jac, **problem)
    assert_allclose(result.stderr, np.sqrt(counts * (100 - counts)) / 1000, rtol=0.01)


@each_gradient
@pytest.mark.parametrize("seed", range(3))
def test_a_level_circle_on_a_curved_constraint(exact, seed):
    weights, x0 = np.array([1, 1, 3, 9]), np.random.default_rng(seed).normal(size=4)
    jac, sphere = (lambda x: 2 * weights * x) if exact else None, equal_to_0(lambda x: x @ x - 1)
    result = solve(lambda x: weights @ x**2, x0, jac, "Monotone", constraints=sphere)
    assert_allclose(result.stderr, [inf, inf, 0.5, 0.25], rtol=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_a_variable_that_a_constraint_presses_on_its_bound_is_marked(seed):
    rng, total = np.random.default_rng(seed), LinearConstraint(np.ones(4), 1, 1)
    fun = linear_fit(np.eye(4), np.array([2, 2, -5, -5]))[0]
    bounds = [(lower, 1) for lower in -(10 ** rng.uniform(-9, -1, 4))]
    result = solve(fun, rng.dirichlet(np.ones(4)), None, "Monotone", bounds, constraints=total)
    assert_array_equal(result.active_mask, [0, 0, -1, -1])
    assert_allclose(result.stderr, [0.5**0.5, 0.5**0.5, nan, nan], rtol=0.01)


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (3, {"tol": 1e-6}),
        (3, {"mode": "paper"}),
        (3, {"maxiter": 0}),
        (3, {"ftarget": 1}),
        (30, {"direction": "lbfgs"}),
        (300, {}),
    ],
)
def test_what_was_not_measured_is_not_quoted(n, options):
    assert np.isnan(solve(bowl, np.zeros(n), bowl_jac, **options).stderr).all()


@pytest.mark.parametrize(("n", "direction"), [(5, "lbfgs"), (5, "steepest"), (300, "bfgs")])
def test_any_direction_has_errors_if_the_whole_hessian_is_measured(n, direction):
    result = solve(bowl, np.zeros(n), bowl_jac, "Monotone", direction=direction)
    assert_allclose(result.stderr, 0.5**0.5, rtol=1e-3)


def test_a_gradient_with_the_wrong_factor_gives_no_wrong_errors():
    result = solve(bowl, [0.0, 1], lambda x: 3 * bowl_jac(x), "Monotone")
    assert_allclose(result.stderr, 0.5**0.5, rtol=0.01)


def test_a_message_names_ten_variables_at_most():
    result = solve(bowl, np.zeros(25), bowl_jac, bounds=[(0, 1)])
    assert result.message.endswith("x[8], x[9] and 15 more.")


def test_many_starts_and_many_data_sets():
    def fun(x, centre):
        return 2 * np.sum((x - centre) ** 2)

    centres, bounds = np.array([[1, 9, 0], [-9, 1, 0], [nan, 0, 0]]), [(-5, 5), (-5, 5), (0, 0)]
    many = scipy_nmls.minimize_many(fun, [0, 0, 0], centres, bounds=bounds)
    assert_array_equal(many.active_mask, [[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
    assert_allclose(many.stderr, [[0.5, nan, 0], [nan, 0.5, 0], [nan, nan, 0]], rtol=0.01)
    best = scipy_nmls.multistart(fun, [[0, 0, 0], [2, 2, 0]], args=(centres[0],), bounds=bounds)
    assert_array_equal(best.active_mask, many.active_mask[0])
    assert_allclose(best.stderr, many.stderr[0], rtol=0.01)
