"""mode="paper" against the paper: its formulas, its invariants and its bounds."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import Recorded, each_rule, quadratic, ripples, ripples_jac, solve
from transcription import algorithm_1

OWN_OPTIONS = {
    "Monotone": {},
    "GLL": {"window": 2},
    "ZhangHager": {"eta": 0.4},
    "Metropolis": {"theta": 0.5, "sigma": 9.0},
    "ModMetropolis": {"theta": 0.5, "sigma": 9.0, "window": 2},
}
LIPSCHITZ = 102  # of ripples_jac: 2 + 4 * 25


@each_rule
@pytest.mark.parametrize("direction", ["bfgs", "steepest"])
@pytest.mark.parametrize("n", [2, 7, 130])
@pytest.mark.parametrize("defaults", [True, False])
def test_iterates_are_those_of_the_transcription(rule, direction, n, defaults):
    x0 = np.random.default_rng(n).uniform(-2, 2, n)
    options = {} if defaults else {"alpha0": 0.3, "beta": 0.6, "rho": 0.1, **OWN_OPTIONS[rule]}
    options["direction"] = direction
    steps = algorithm_1(rule, rosen, rosen_der, x0, 14, **options)
    points, lengths, nus, backtracks = zip(*steps, strict=True)
    result = solve(
        rosen, x0, rosen_der, rule, mode="paper", maxiter=14, return_all=True, trace=True, **options
    )
    np.testing.assert_array_equal(result.trace["backtracks"], backtracks)
    np.testing.assert_allclose(result.trace["step"], lengths, rtol=1e-12)
    np.testing.assert_allclose(result.trace["nu"], nus, rtol=1e-4, atol=1e-9)
    np.testing.assert_allclose(result.allvecs[1:], points, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("window", [1, 3, 10, 50])
def test_the_ring_buffer_holds_the_last_m_plus_one_values(window):
    fun, jac, *_ = quadratic(20, 1e3)
    x0 = np.ones(20)
    options = {"mode": "paper", "direction": "steepest", "maxiter": 120, "trace": True}
    trace = solve(fun, x0, jac, "GLL", window=window, **options).trace
    values = [fun(x0), *trace["f"]]
    expected = [max(values[max(k - window, 0) : k + 1]) - values[k] for k in range(120)]
    np.testing.assert_array_equal(trace["nu"], expected)


@each_rule
@pytest.mark.parametrize("direction", ["bfgs", "lbfgs", "steepest"])
def test_every_step_follows_a_descent_direction(rule, direction):
    for x0 in np.random.default_rng(1).uniform(-5, 5, (5, 4)):
        options = {"mode": "paper", "direction": direction, "maxiter": 40, "return_all": True}
        points = np.array(solve(ripples, x0, ripples_jac, rule, **options).allvecs)
        assert np.all(np.sum(ripples_jac(points[:-1]) * np.diff(points, axis=0), axis=1) < 0)


@pytest.mark.parametrize("rule", ["Metropolis", "ModMetropolis"])
@pytest.mark.parametrize("theta", [0.25, 1, 3])
def test_nu_is_within_its_decaying_bound(rule, theta):
    for x0 in np.random.default_rng(2).uniform(-5, 5, (5, 3)):
        trace = solve(ripples, x0, ripples_jac, rule, mode="paper", theta=theta, trace=True).trace
        bound = ripples(x0) / np.arange(1, len(trace) + 1) ** theta
        assert np.all((trace["nu"] >= 0) & (trace["nu"] <= bound * (1 + 1e-14)))
        assert trace["nu"][0] == ripples(x0)
        assert np.all(trace["f"] <= trace["threshold"])


def test_a_rejected_trial_costs_a_value_and_no_gradient():
    fun, jac = Recorded(rosen), Recorded(rosen_der)
    result = solve(fun, [-1.2, 1], jac, mode="paper", maxiter=30, trace=True)
    assert jac.calls == 31
    assert fun.calls == 31 + result.trace["backtracks"].sum() > 31


def test_sigma_is_zero_when_the_start_has_value_zero():
    result = solve(lambda x: ripples(x) - ripples(np.zeros(2)), [0, 0], mode="paper", trace=True)
    assert len(result.trace) > 0
    assert not result.trace["nu"].any()


def test_an_infinite_first_trial_is_rejected():
    def fun(x):
        return x[0] ** 2 if abs(x[0]) < 2 else np.inf

    options = {"mode": "paper", "alpha0": 8, "maxiter": 1, "trace": True}
    trace = solve(fun, [1.0], lambda x: 2 * x, "Metropolis", **options).trace
    assert trace["step"].tolist() == [0.5]


def steepest_run(theta, seed, iterations):
    """The squared gradient norms and the trace, and the constants of the bounds."""
    x0 = np.random.default_rng(seed).uniform(-5, 5, 3)
    trace = solve(
        ripples, x0, ripples_jac, mode="paper", direction="steepest", theta=theta, sigma=5,
        gtol=0, norm=2, maxiter=iterations, trace=True,
    ).trace  # fmt: skip
    squares = np.r_[ripples_jac(x0) @ ripples_jac(x0), trace["grad_norm"] ** 2]
    # Equation 13, with c1 = c2 = alpha0 = 1 and beta = rho = 1/2.
    return squares, trace, max(4, 4 * LIPSCHITZ), ripples(x0), 5


@pytest.mark.parametrize("theta", [0.5, 1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_lemma_2_1(theta, seed):
    squares, trace, L, gap, sigma = steepest_run(theta, seed, 5000)
    T = np.arange(1, len(squares) + 1)
    if theta > 1:
        allowance = theta / (theta - 1) / T
    elif theta == 1:
        allowance = (1 + np.log(T)) / T
    else:
        allowance = 1 / (1 - theta) / T**theta
    bound = L * gap / T + L * sigma * allowance
    assert bound[-1] < squares[0]  # so that standing still would fail
    assert np.all(np.minimum.accumulate(squares) <= bound)
    assert np.all(trace["step"] / 0.5 >= min(1, 1 / LIPSCHITZ))  # equation 14


@pytest.mark.parametrize("theta", [0.75, 2])
@pytest.mark.parametrize("seed", range(3))
def test_theorem_2_2(theta, seed):
    squares, _, L, gap, sigma = steepest_run(theta, seed, 6000)
    for epsilon in (20, 10, 5):
        if theta > 1:
            bound = (L * gap + L * sigma * theta / (theta - 1)) / epsilon**2
        else:
            allowance = (2 * L * sigma / (1 - theta) / epsilon**2) ** (1 / theta)
            bound = max(2 * L * gap / epsilon**2, allowance)
        assert bound < len(squares)  # or else any iterate of the run would be early enough
        assert squares[0] > epsilon**2  # so that standing still would fail
        assert squares[: int(bound) + 1].min() <= epsilon**2
    assert squares.min() <= 1


def test_backtracking_ends_when_the_step_can_shrink_no_further():
    def fun(x):
        return x[0] if x[0] >= 0 else np.nan

    assert solve(fun, [0.0], np.ones_like, mode="paper", beta=0.9, maxtime=30).status == 2


@pytest.mark.parametrize("option", ["ftol", "xrtol"])
def test_a_small_step_does_not_displace_a_lower_iterate(option):
    for x0 in np.random.default_rng(3).uniform(-5, 5, (60, 2)):
        result = solve(ripples, x0, ripples_jac, mode="paper", trace=True, **{option: 1e-3})
        assert result.fun <= result.trace["f"].min() + 2e-5
