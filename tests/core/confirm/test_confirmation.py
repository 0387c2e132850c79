"""The check of an end point: what it accepts, what it leaves, and what it says of a failure."""

import re

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import Recorded, bowl, bowl_jac, each_quasi_newton, each_search, quadratic, solve

X0 = np.array([-1.2, 1.0, 0.4])


def wells(x):
    """A maximum at 0, and saddles wherever some variable is 0. The minima are at |x| = 1."""
    return np.sum((x**2 - 1) ** 2)


def wells_jac(x):
    return 4 * x * (x**2 - 1)


@each_search
@pytest.mark.parametrize("jac", [wells_jac, None])
@pytest.mark.parametrize("x0", [[0.0], [0, 0, 0], [0.5, 0, 2]])
def test_a_maximum_or_a_saddle_is_left(search, jac, x0):
    result = solve(wells, x0, jac, **search)
    assert (result.success, result.confirmed) == (True, True)
    np.testing.assert_allclose(abs(result.x), 1, rtol=1e-5)


@pytest.mark.parametrize("exact", [True, False])
def test_a_saddle_with_no_curvature_along_the_axes_is_left(exact):
    jac = (lambda x: x[::-1] + 4 * x**3) if exact else None
    result = solve(lambda x: x[0] * x[1] + np.sum(x**4), [0, 0], jac, "Monotone")
    assert result.success
    assert result.fun == pytest.approx(-1 / 8)


def test_a_point_of_inflection_is_left():
    result = solve(lambda x: x[0] ** 3 + x[0] ** 4, [0.0], lambda x: 3 * x**2 + 4 * x**3)
    assert result.success
    assert result.x[0] == pytest.approx(-0.75, rel=1e-5)


def test_a_saddle_in_many_variables_is_left_in_few_calls():
    x0 = np.r_[0, np.linspace(0.5, 2, 4999)]
    result = solve(wells, x0, wells_jac, "Monotone")
    assert (result.success, result.confirmed) == (True, True)
    np.testing.assert_allclose(abs(result.x), 1, rtol=1e-4)
    assert result.nfev < 300


@each_search
@pytest.mark.parametrize(
    ("fun", "lowest"),
    [
        (lambda x: (x[0] - 2) ** 2 + 1, 1),  # x[1] has no effect
        (lambda x: (x[0] + x[1] - 2) ** 2 + 1, 1),
        (lambda x: (x[0] * x[1] - 2) ** 2, 0),
        (lambda x: (x[0] - 2) ** 4 + (x[0] - x[1]) ** 2, 0),
        (lambda x: np.sum(np.maximum(x + 1, 0) ** 2), 0),
    ],
)
def test_flat_directions_and_singular_minima_are_successes(search, fun, lowest):
    result = solve(fun, [0.5, 3], **search)
    assert result.success
    assert result.fun == pytest.approx(lowest, abs=1e-9)


@pytest.mark.parametrize(("exact", "rtol"), [(True, 1e-3), (False, 0.01)])
def test_hess_inv_is_the_inverse_hessian(exact, rtol):
    result = solve(lambda x: rosen(x) + 5, X0, rosen_der if exact else None)
    assert result.confirmed
    np.testing.assert_allclose(result.hess_inv, np.linalg.inv(rosen_hess(np.ones(3))), rtol=rtol)


@each_search
@pytest.mark.parametrize("exact", [True, False])
def test_error_bars_of_an_ill_conditioned_regression(search, exact):
    t = np.linspace(300, 400, 40)
    design = np.vander(t, 3)
    y = design @ [2e-4, -0.1, 30] + 0.05 * np.random.default_rng(0).normal(size=40)
    jac = (lambda p: (design @ p - y) @ design) if exact else None
    result = solve(lambda p: np.sum((design @ p - y) ** 2) / 2, [1e-4, -0.05, 10], jac, **search)
    best, covariance = np.polyfit(t, y, 2, cov="unscaled")
    assert result.confirmed
    np.testing.assert_allclose(result.x, best, rtol=1e-4)
    np.testing.assert_allclose(result.hess_inv, covariance, rtol=0.02)


@pytest.mark.parametrize("exact", [True, False])
def test_hess_inv_holds_a_variable_on_its_bound_fixed(exact):
    fun, jac, A, b = quadratic(4, 100)
    bounds = [(np.linalg.solve(A, b)[0] + 1, None)] + [(None, None)] * 3
    result = solve(fun, [5, 0, 0, 0], jac if exact else None, bounds=bounds)
    assert (result.confirmed, result.x[0]) == (True, bounds[0][0])
    np.testing.assert_allclose(result.hess_inv[1:, 1:], np.linalg.inv(A[1:, 1:]), rtol=0.01)
    assert not result.hess_inv[0, 1:].any()


@pytest.mark.parametrize(
    ("options", "confirmed"),
    [
        ({}, True),
        ({"confirm": False}, False),
        ({"mode": "paper"}, False),
        ({"mode": "paper", "confirm": True}, True),
        *(({name: 1e-6}, False) for name in ("tol", "gtol", "ftol", "xrtol")),
        ({"gtol": 1e-6, "confirm": True}, True),
    ],
)
def test_when_the_check_is_made(options, confirmed):
    result = solve(bowl, [0, 1], bowl_jac, **options)
    assert (result.success, result.confirmed) == (True, confirmed)


def test_a_given_tolerance_has_scipys_meaning():
    result = solve(lambda x: 1e-9 * wells(x), [0.5], gtol=1e-5)
    assert (result.success, result.nit) == (True, 0)


@each_quasi_newton
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("n", [3, 25])
def test_the_check_is_counted_and_keeps_to_maxfev(direction, exact, n):
    def run(**options):
        fun, jac = Recorded(wells), Recorded(wells_jac)
        x0 = np.linspace(0.8, 1.2, n)
        result = solve(fun, x0, jac if exact else None, "Monotone", direction=direction, **options)
        assert result.nfev == fun.calls <= options.get("maxfev", np.inf)
        assert not exact or result.njev == jac.calls
        return result

    whole = run()
    assert whole.confirmed
    for missing in (1, 2, 3):
        part = run(maxfev=whole.nfev - missing)
        assert (part.status, part.confirmed) == (1, False)


def test_the_check_takes_one_gradient_for_each_variable_and_one_to_test_them():
    fun, jac, _, _ = quadratic(6, 10)
    result = solve(fun, np.ones(6), jac, "Monotone", trace=True)
    assert result.njev - result.trace["njev"][-1] == 7


@pytest.mark.parametrize("n", [3, 300])
@pytest.mark.parametrize("wrong", [lambda x: -bowl_jac(x), lambda x: bowl_jac(x) + 1])
def test_a_wrong_gradient_is_named(n, wrong):
    result = solve(bowl, np.linspace(0, 1, n), wrong, "Monotone")
    assert (result.status, result.confirmed) == (2, False)
    assert "`jac` disagrees" in result.message


def test_noise_that_hides_the_minimum_is_named_with_its_size():
    rng = np.random.default_rng(0)
    result = solve(lambda x: 1 + 1e-3 * bowl(x) + 0.03 * rng.normal(), [0, 1], rule="Monotone")
    assert result.status == 2
    assert 0.01 < float(re.search(r"noise or jumps of about (\S+),", result.message)[1]) < 0.1


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x: 2 - np.exp(-bowl(x - 1e4)), "plateau"),
        (lambda x: x[1] ** 2 - x[0], "unbounded below"),
        (lambda x: x[1] ** 2 - np.sqrt(abs(x[0])), "unbounded below"),
        (lambda x: x[0] + x[1] ** 2 if x[0] > -1 else np.nan, "edge of the region"),
    ],
)
def test_other_failures_are_named(fun, words):
    result = solve(fun, [0.5, 1], rule="Monotone")
    assert (result.status, result.confirmed) == (2, False)
    assert words in result.message
