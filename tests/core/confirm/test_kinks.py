"""Minima at kinks, beside their exact values from linear programming."""

import numpy as np
import pytest
from scipy.optimize import linprog
from support import each_search, solve


def regression(n, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5 * n, n))
    return A, A @ rng.normal(size=n) + rng.normal(size=5 * n)


def least_sum_of_limits(A, b, limits):
    """The least sum of t for which |A x - b| <= limits @ t."""
    cost = np.r_[np.zeros(A.shape[1]), np.ones(limits.shape[1])]
    rows = np.block([[A, -limits], [-A, -limits]])
    return linprog(cost, rows, np.r_[b, -b], bounds=(None, None)).fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n", [2, 6])
def test_least_absolute_deviations(n, seed):
    A, b = regression(n, seed)
    result = solve(lambda x: np.abs(A @ x - b).sum(), np.zeros(n), lambda x: np.sign(A @ x - b) @ A)
    assert (result.success, result.confirmed, "kink" in result.message) == (True, False, True)
    assert result.fun == pytest.approx(least_sum_of_limits(A, b, np.eye(5 * n)), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_minimax_fit_by_differences(seed):
    A, b = regression(4, seed)
    result = solve(lambda x: np.abs(A @ x - b).max(), np.zeros(4), rule="Monotone")
    assert result.success
    assert result.fun == pytest.approx(least_sum_of_limits(A, b, np.ones((20, 1))), rel=1e-4)


@each_search
@pytest.mark.parametrize("n", [12, 60])
def test_a_stall_above_the_minimum_is_no_success(search, n):
    A, b = regression(n, 0)
    result = solve(lambda x: np.abs(A @ x - b).max(), np.zeros(n), maxfev=8000, **search)
    lowest = least_sum_of_limits(A, b, np.ones((5 * n, 1)))
    assert not result.success or result.fun < 1.0001 * lowest


def follow_a_shallow_crease(seed):
    """The result, and its height above the minimum."""
    A, b = regression(2, seed)
    A[:, 1] = A[:, 0] + 0.01 * A[:, 1]
    fun, jac = (lambda x: np.abs(A @ x - b).sum() + 1e5), lambda x: np.sign(A @ x - b) @ A
    result = solve(fun, [1e4, 1e4], jac, "Monotone")
    return result, result.fun - 1e5 - least_sum_of_limits(A, b, np.eye(10))


def test_a_shallow_crease_is_followed_whatever_the_constant_and_the_start():
    """A few runs give up, but none claims success above the minimum."""
    runs = map(follow_a_shallow_crease, range(30))
    heights = [height for result, height in runs if result.success]
    assert len(heights) >= 22
    assert max(heights) < 1e-3


def test_a_kink_in_too_many_variables_is_named():
    A, b = regression(60, 0)
    result = solve(
        lambda x: np.abs(A @ x - b).sum(),
        np.zeros(60),
        lambda x: np.sign(A @ x - b) @ A,
        "Monotone",
    )
    assert (result.status, "has a kink" in result.message) == (2, True)


@pytest.mark.parametrize("x0", [[0.3, -2], [3, 3], [-4, 0.5]])
def test_a_kink_at_which_f_and_jac_are_exactly_0(x0):
    result = solve(lambda x: abs(x - 1).sum(), x0, lambda x: np.sign(x - 1), "Monotone")
    assert result.success
    assert result.fun == pytest.approx(0, abs=1e-9)
