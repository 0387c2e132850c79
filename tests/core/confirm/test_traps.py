"""End points that look like minima and are not, and minima that look like something else."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, curve_fit, rosen
from scipy.special import expit
from support import at_least_0, bowl, bowl_jac, each_search, equal_to_0, solve

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("size", [1, 1e-20])
@pytest.mark.parametrize("rate", [2, 3.5, 5])
def test_a_start_where_f_is_dozens_of_decades_too_high(rate, size):
    def growth(t, a, k):
        return a * np.exp(k * t)

    t = np.linspace(0, 8, 25)
    y = np.random.default_rng(0).normal(growth(t, 5, 0.25), 0.2)
    result = solve(lambda p: size * np.sum((growth(t, *p) - y) ** 2), [1, rate], rule="Monotone")
    assert result.success
    np.testing.assert_allclose(result.x, curve_fit(growth, t, y, [5, 0.25])[0], rtol=1e-4)


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("together", [2, 3])
def test_a_corner_that_only_several_variables_at_once_can_leave(together, exact, as_rows):
    """No eigenvector of H is feasible."""
    H = np.full((5, 5), 2.0)
    H[:together, :together] = -1.2 / (together - 1)
    np.fill_diagonal(H, 1)
    jac = (lambda x: H @ x + 4 * x**3) if exact else None
    limits = {"constraints": LinearConstraint(np.eye(5), 0)} if as_rows else {"bounds": [(0, 9)]}
    result = solve(lambda x: x @ H @ x / 2 + np.sum(x**4), np.zeros(5), jac, "Monotone", **limits)
    assert result.success
    assert result.fun == pytest.approx(-together / 400)


@pytest.mark.parametrize("bounds", [None, [(0, None)]])
def test_a_faint_saddle_among_hundreds_of_variables(bounds):
    curvatures = np.r_[-0.01, np.geomspace(0.01, 1, 399)]
    result = solve(
        lambda x: curvatures @ x**2 / 2 + x[0] ** 4 / 400,
        np.zeros(400),
        lambda x: curvatures * x + np.eye(1, 400)[0] * x[0] ** 3 / 100,
        "Monotone",
        bounds,
    )
    assert result.success
    assert result.fun == pytest.approx(-1 / 400)


@pytest.mark.parametrize("start", np.eye(4))
def test_one_constraint_in_two_forms(start):
    rows = [equal_to_0(lambda x: x @ x - 1), equal_to_0(lambda x: np.log(x @ x))]
    result = solve(lambda x: x**2 @ [2, 3, 1, 4], start, rule="Monotone", constraints=rows)
    assert result.success
    assert result.fun == pytest.approx(1)
    assert result.nit < 100  # with huge multipliers on both rows, it takes hundreds


@each_search
@pytest.mark.parametrize("seed", range(4))
def test_a_variable_that_runs_off_into_rounding(search, seed):
    """(1 + 1 / r)^r rises towards e, until rounding takes it anywhere from 1 to e^2."""

    def fun(x):
        return 50 * (x[0] - 1) ** 2 - 100 * (1 + np.exp(-x[1])) ** np.exp(x[1])

    result = solve(fun, np.random.default_rng(seed).normal(size=2), **search)
    assert not result.success or result.fun == pytest.approx(-100 * np.e, abs=0.01)


@each_search
@pytest.mark.parametrize("scatter", [1e-6, 1e-3, 0.1])
def test_a_value_that_differs_at_each_call(search, scatter):
    def exact(x):
        return np.sum(1 - np.cos(x - 1))

    rng = np.random.default_rng(0)
    result = solve(lambda x: rng.normal(exact(x), scatter), [0, 2, 0.5], bounds=[(-2, 4)], **search)
    assert result.success == (scatter < 0.1)
    assert not result.success or exact(result.x) < scatter


@pytest.mark.parametrize("seed", range(5))
def test_jumps_that_would_matter_in_a_likelihood_are_no_success(seed):
    """As from a coarse adaptive solver. Between the jumps, f is smooth and still falls."""

    def fun(x):
        return 1e6 * np.sum((x - 1) ** 2) + 3 * np.sum(3e3 * x % 1) + 20

    result = solve(fun, np.random.default_rng(seed).uniform(0.9, 1.1, 3), rule="Monotone")
    assert not result.success or np.allclose(result.stderr, 2e6**-0.5, rtol=0.2)


def test_a_product_that_starts_at_0_beside_a_huge_idle_limit():
    idle = {"type": "ineq", "fun": lambda x: 1e9 - x[0]}
    problem = {"rule": "Monotone", "bounds": [(0, None)], "constraints": idle}
    result = solve(lambda x: (x.prod() - 1) ** 2 + 1, [0, 0], **problem)
    assert (result.success, result.fun) == (True, pytest.approx(1))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("slope", [1e-2, 1, 1e2])
def test_a_kink_is_not_taken_for_a_curvature(slope, exact):
    jac = (lambda x: slope * np.sign(x - 1) + 2 * (x - 1)) if exact else None
    result = solve(lambda x: slope * abs(x - 1).sum() + np.sum((x - 1) ** 2) + 1, [3, -2], jac)
    assert (result.success, result.confirmed) == (True, False)
    assert np.isnan(result.stderr).all()


def test_two_equal_parts_of_a_model_are_told_apart():
    t = np.linspace(0, 10, 50)
    y = 2 * np.exp(-1.5 * t) + np.exp(-0.3 * t)
    result = solve(
        lambda p: np.sum((p[:2] @ np.exp(-np.outer(p[2:], t)) - y) ** 2),
        np.ones(4),
        rule="Monotone",
    )
    np.testing.assert_allclose(np.sort(result.x[2:]), [0.3, 1.5], rtol=1e-4)


@pytest.mark.parametrize("constant", [0, 1])
@pytest.mark.parametrize(
    "fun", [lambda x: x @ x, lambda x: np.sum(1 - np.cos(x)), lambda x: rosen(x + 1)]
)
def test_a_restart_at_a_minimum_that_is_all_but_0(fun, constant):
    result = solve(lambda x: fun(x) + constant, [1e-9, -2e-10], rule="Monotone")
    assert (result.success, result.confirmed) == (True, True)


@pytest.mark.parametrize("seed", range(3))
def test_a_logistic_regression_on_separable_data_has_no_minimum(seed):
    points = np.random.default_rng(seed).normal(size=(30, 3))
    A = points * np.sign(points @ [1, 2, -1])[:, None]
    result = solve(
        lambda w: np.logaddexp(0, -A @ w).sum(),
        np.zeros(3),
        lambda w: -A.T @ expit(-A @ w),
        "Monotone",
    )
    assert not result.success
    assert "plateau" in result.message


@pytest.mark.parametrize("n", [3, 250])
def test_a_tail_that_fades_into_the_rounding_of_a_constant(n):
    result = solve(lambda x: 1 + np.exp(-x).sum(), np.ones(n), lambda x: -np.exp(-x), "Monotone")
    assert not result.success
    assert "plateau" in result.message


def test_a_start_at_the_minimum_of_hundreds_of_variables_under_a_large_constant():
    assert solve(lambda x: 1e6 + bowl(x), np.full(250, 3.0), bowl_jac, "Monotone").success


@pytest.mark.parametrize("n", [3, 250])
@pytest.mark.parametrize("wrong", [slice(1), slice(None)])
def test_a_wrong_sign_in_jac_presses_on_a_bound(n, wrong):
    signs = np.ones(n)
    signs[wrong] = -1
    result = solve(bowl, np.zeros(n), lambda x: signs * bowl_jac(x), "Monotone", [(0, 5)])
    assert not result.success
    assert "`jac` disagrees" in result.message


@pytest.mark.parametrize("jac", [None, bowl_jac])
def test_a_wrong_sign_in_the_jacobian_of_a_constraint_presses_on_it(jac):
    row = at_least_0(np.sum, lambda x: -np.ones(2))
    result = solve(bowl, [0, 0], jac, "Monotone", constraints=row)
    assert not result.success
    assert "derivatives disagree" in result.message
