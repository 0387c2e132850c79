"""Objectives whose last digits are noise."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import rosen
from support import Recorded, bowl, each_search, solve


def with_noise(fun, size):
    rng = np.random.default_rng(0)
    return lambda x: fun(x) + size * rng.normal()


@each_search
@pytest.mark.parametrize("size", [1e-10, 1e-7, 1e-5])
def test_a_minimum_is_found_as_closely_as_the_noise_allows(search, size):
    result = solve(with_noise(lambda x: 1 + rosen(x), size), [-1.2, 1], **search)
    assert result.success
    assert rosen(result.x) < 100 * size


@each_search
def test_a_rate_through_an_adaptive_solver(search):
    times = np.linspace(0, 6, 20)
    exact = 8 / (1 + 79 * np.exp(-1.4 * times))

    def misfit(p):
        path = solve_ivp(
            lambda _, y: p[0] * y * (1 - y / p[1]), (0, 6), [0.1], t_eval=times, rtol=1e-6
        )
        return np.sum((path.y[0] - exact) ** 2) + 0.5

    result = solve(misfit, [1, 5], bounds=[(0.1, 4), (1, 20)], maxfev=400, **search)
    assert result.success
    np.testing.assert_allclose(result.x, [1.4, 8], rtol=1e-3)


@each_search
@pytest.mark.parametrize("returned", [np.float32, float])
def test_single_precision_whether_or_not_the_type_shows_it(search, returned):
    result = solve(lambda x: returned(np.float32(2 + bowl(x))), [0, 1], **search)
    assert result.success
    np.testing.assert_allclose(result.x, 3, atol=5e-3)


@pytest.mark.parametrize("x0", [[0, 0], [0, 1], [5, 5]])
@pytest.mark.parametrize("weight", [1e-2, 1e-4, 1e-6, 1e-12])
def test_a_gradient_that_is_lost_in_rounding_is_no_success(x0, weight):
    result = solve(lambda x: np.float32(500 + weight * bowl(x)), x0, rule="Monotone")
    assert result.success == np.allclose(result.x, 3, atol=0.1) == (weight >= 1e-4)


def test_a_given_step_is_used_for_every_gradient():
    fun = Recorded(with_noise(bowl, 1e-6))
    result = solve(fun, [0.0], rule="Monotone", eps=0.125, return_all=True)
    assert result.success
    for x in result.allvecs:
        assert x[0] + 0.125 in np.ravel(fun.points)
