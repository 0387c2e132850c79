"""The answer and the verdict do not depend on the units of x or of f."""

import numpy as np
import pytest
from scipy.optimize import curve_fit, rosen, rosen_der
from support import Recorded, bowl, bowl_jac, each_rule, each_search, quadratic, solve

TIMES = np.linspace(0, 4, 30)
COUNTS = 5 * np.exp(-1.3 * TIMES) + 0.7 + 0.05 * np.random.default_rng(0).normal(size=30)


def decay(t, height, rate, background):
    return height * np.exp(-rate * t) + background


def misfit(p):
    return np.sum((decay(TIMES, *p) - COUNTS) ** 2)


def misfit_jac(p):
    fall = np.exp(-p[1] * TIMES)
    return 2 * np.array([fall, -p[0] * TIMES * fall, np.ones(30)]) @ (decay(TIMES, *p) - COUNTS)


bowl_5, bowl_5_jac, A, b = quadratic(5, 1e4)
# fun, jac, x0 and the minimiser
PROBLEMS = [
    (misfit, misfit_jac, [3, 2, 1], curve_fit(decay, TIMES, COUNTS, [5, 1, 1])[0]),
    (rosen, rosen_der, [-1.2, 1], [1, 1]),
    (bowl_5, bowl_5_jac, np.zeros(5), np.linalg.solve(A, b)),
    (lambda x: np.sum(np.cosh(x)), np.sinh, [2, -1, 0.5], np.zeros(3)),
]


@each_search
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("fun", "jac", "x0", "best"), PROBLEMS)
def test_any_units_give_the_same_minimum_and_verdict(search, exact, fun, jac, x0, best):
    def in_units(units, factor):
        rescaled_jac = (lambda z: factor * jac(z / units) / units) if exact else None
        return solve(lambda z: factor * fun(z / units), x0 * units, rescaled_jac, **search)

    rng = np.random.default_rng(0)
    for _ in range(8):
        units = 10 ** rng.uniform(-12, 12, len(x0))
        result = in_units(units, 10 ** rng.uniform(-20, 20))
        assert (result.success, result.confirmed) == (True, True)
        np.testing.assert_allclose(result.x / units, best, atol=1e-3)


@each_rule
def test_a_fit_in_si_units(rule):
    """The size, the temperature and the dark current of a diode, from its current."""
    volts, truth = np.linspace(0.2, 0.6, 25), np.array([3e-13, 4.1e-21, 2e-9])

    def log_current(p):
        return np.log(abs(p[0] * np.exp(1.602e-19 * volts / p[1]) + p[2]))

    measured = log_current(truth)
    with np.errstate(all="ignore"):
        result = solve(
            lambda p: np.sum((log_current(p) - measured) ** 2), [1e-12, 5e-21, 1e-9], rule=rule
        )
    assert result.success
    np.testing.assert_allclose(result.x, truth, rtol=1e-4)


def test_many_variables_in_different_units():
    units = 10 ** np.random.default_rng(0).uniform(-6, 6, 1000)
    result = solve(
        lambda z: np.sum(np.cosh(z / units - 2)),
        units * np.linspace(0.5, 3, 1000),
        lambda z: np.sinh(z / units - 2) / units,
        "Monotone",
    )
    assert result.success
    np.testing.assert_allclose(result.x / units, 2, rtol=1e-3)


@each_search
@pytest.mark.parametrize("jac", [rosen_der, None])
def test_a_large_constant_in_f(search, jac):
    result = solve(lambda x: rosen(x) + 1e7, [-1.2, 1], jac, **search)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=2e-3)


@each_search
def test_a_gradient_below_gtol_at_the_start(search):
    result = solve(lambda x: 1e-12 * bowl(x), [0, 1], lambda x: 1e-12 * bowl_jac(x), **search)
    assert result.success
    np.testing.assert_allclose(result.x, 3)


@each_search
@pytest.mark.parametrize(("upper", "best"), [(9e-9, 3e-9), (2e-9, 2e-9)])
def test_a_box_narrower_than_gtol_and_than_the_usual_step(search, upper, best):
    result = solve(lambda x: bowl(1e9 * x), [0, 1e-9], bounds=[(0, upper)] * 2, **search)
    assert result.success
    np.testing.assert_allclose(result.x, best, rtol=1e-5)


@pytest.mark.parametrize("x_scale", [1e-6, 1e6, [1e-4, 1, 1e4]])
def test_a_misleading_x_scale_changes_no_answer(x_scale):
    fun, jac, A, b = quadratic(3, 100)
    result = solve(fun, np.ones(3), jac, x_scale=x_scale)
    assert result.success
    np.testing.assert_allclose(result.x, np.linalg.solve(A, b), rtol=1e-4)


def test_x_scale_sets_the_first_difference_steps():
    fun, x_scale = Recorded(bowl), np.array([1e-3, 1e3])
    solve(fun, [0, 0], x_scale=x_scale, maxiter=0)
    np.testing.assert_allclose(fun.points[1:3], np.diag(x_scale) * np.finfo(float).eps ** 0.5)


@pytest.mark.parametrize("x_scale", [0, -1, np.inf, [1, 2, 3]])
def test_a_bad_x_scale(x_scale):
    with pytest.raises(ValueError, match="x_scale"):
        solve(pytest.fail, [0, 0], x_scale=x_scale)
