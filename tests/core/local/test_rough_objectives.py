"""Objectives that are not finite, not bounded, not smooth, or extreme in scale."""

import numpy as np
import pytest
from support import bowl, bowl_jac, each_mode, each_quasi_newton, each_rule, each_search, solve

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@each_mode
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_start_that_is_not_finite(mode, value):
    for fun, jac in [(lambda x: value, np.zeros_like), (bowl, lambda x: [value])]:
        result = solve(fun, [1.0], jac, mode=mode)
        assert (result.status, result.success) == (3, False)
        assert result.nfev == 1 or mode == "global"  # which tries other starts


@each_rule
@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("jac", [None, lambda x: 50 - 1 / x])
def test_a_trial_outside_the_domain_is_rejected(rule, outside, jac):
    def fun(x):
        return 50 * x[0] - np.log(x[0]) if x[0] > 0 else outside

    result = solve(fun, [0.5], jac, rule, trace=True)
    assert result.success
    assert result.x[0] == pytest.approx(0.02, rel=1e-4)
    assert np.isfinite(result.trace["nu"][result.trace["phase"] != "hop"]).all()


def test_a_trial_without_a_finite_gradient_is_rejected():
    result = solve(bowl, [0.0], lambda x: bowl_jac(x) if x[0] < 3.5 else [np.nan])
    assert result.success


@pytest.mark.parametrize("mode", ["escape", "paper"])
def test_a_wrong_gradient_is_no_success_and_loses_nothing(mode):
    result = solve(lambda x: (x[0] - 1) ** 2, [4.0], lambda x: 2 - 2 * x, mode=mode, maxiter=20)
    assert not result.success
    assert result.fun <= 9


@each_mode
@each_quasi_newton
@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (np.sum, np.ones_like),
        (np.sum, None),
        (lambda x: -x @ x, lambda x: -2 * x),
        (lambda x: -np.exp(x).sum(), lambda x: -np.exp(x)),
        (lambda x: x[0] ** 3 + x[1] ** 2, None),
    ],
)
def test_unbounded_below_is_no_success(mode, direction, fun, jac):
    result = solve(fun, [-1.0, 2.0], jac, mode=mode, direction=direction)
    assert not result.success
    assert -np.inf < result.fun < -1e6


@each_quasi_newton
@pytest.mark.parametrize("factor", [1e-300, 1e-150, 1e150, 1e300])
def test_extreme_values(direction, factor):
    weights = factor * np.array([1, 7])
    result = solve(
        lambda x: weights @ (x - 3) ** 2,
        [0, 1],
        lambda x: weights * bowl_jac(x),
        direction=direction,
        gtol=1e-6 * factor,
    )
    assert result.success
    np.testing.assert_allclose(result.x, 3, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_extreme_variables(unit):
    result = solve(
        lambda x: bowl(x / unit), [0, unit], lambda x: bowl_jac(x / unit) / unit, gtol=1e-6 / unit
    )
    np.testing.assert_allclose(result.x / unit, 3, atol=1e-5)


@each_search
@pytest.mark.parametrize("start", [20.0, 500.0])
def test_a_huge_value_at_a_bound_does_not_collapse_the_step(search, start):
    def fun(x):
        return 3 * x[0] + 12 / x[0]

    result = solve(fun, [start], lambda x: 3 - 12 / x**2, bounds=[(1e-14, None)], **search)
    assert result.success
    assert result.x[0] == pytest.approx(2)


def test_a_kink_ends_promptly_near_the_minimum():
    result = solve(lambda x: np.abs(x - np.pi).sum(), [0, 1], lambda x: np.sign(x - np.pi))
    assert result.fun < 1e-6
    assert result.nfev < 3000
