"""Likelihoods and energies in SI units, whose variables are far from 1 and from their starts."""

import numpy as np
import pytest
from scipy.signal import lfilter
from support import solve


def complex_step(fun):
    return lambda x: np.array([fun(x + 1e-40j * axis).imag / 1e-40 for axis in np.eye(len(x))])


def volatility():
    """GARCH(1, 1). Its second variable ends near 1e-6, which is very near its bound."""
    rng, returns, variance = np.random.default_rng(1), [], 1e-4
    for shock in rng.normal(size=1000):
        returns.append(np.sqrt(variance) * shock)
        variance = 2e-6 + 0.08 * returns[-1] ** 2 + 0.9 * variance

    def fun(p):
        squares = (np.array(returns) - p[0]) ** 2
        variances = lfilter([1], [1, -p[3]], np.r_[1e-4, p[1] + p[2] * squares[:-1]])
        return np.sum(np.log(variances) + squares / variances) / 2

    return fun, [0, 1e-5, 0.1, 0.8], [(None, None), (1e-12, None), (0, 1), (0, 1)]


def spectral_line():
    """A Lorentzian, whose width is two millionths of its frequency."""
    hertz = 4.74e14 + np.linspace(-5e9, 5e9, 100)

    def watts(p):
        return p[0] / (1 + ((hertz - p[1]) / p[2]) ** 2)

    data = watts([2e-6, 4.74e14 + 2e8, 8e8]) + 5e-8 * np.random.default_rng(0).normal(size=100)
    return lambda p: np.sum(((watts(p) - data) / 5e-8) ** 2) / 2, [1e-6, 4.74e14, 1e9], None


@pytest.mark.parametrize("model", [volatility, spectral_line])
@pytest.mark.parametrize("constant", [0, 1e7, 1e9])
@pytest.mark.parametrize("exact", [True, False])
def test_a_fit_and_its_restart_end_at_the_minimum_with_its_errors(model, constant, exact):
    fun, x, bounds = model()
    jac = complex_step(fun)
    for _ in range(2):
        result = solve(lambda p: fun(p) + constant, x, jac if exact else None, "Monotone", bounds)
        x, errors = result.x, result.stderr
        assert (result.success, result.confirmed) == (True, True)
        # In units of the errors, the gradient vanishes and the variances are 1.
        rows = [errors * (jac(x + step) - jac(x - step)) / 2e-3 for step in np.diag(1e-3 * errors)]
        np.testing.assert_allclose(errors * jac(x), 0, atol=0.1)
        np.testing.assert_allclose(np.diag(np.linalg.inv(rows)), 1, rtol=0.15)


@pytest.mark.parametrize("seed", [*range(8), 35, 67, 111])
def test_two_atoms_settle_at_the_depth_of_their_potential_and_stay_there(seed):
    def joules(x):
        attraction = (3.4e-10**2 / np.sum((x[:3] - x[3:]) ** 2)) ** 3
        return 4 * 1.65e-21 * (attraction**2 - attraction)

    x = np.r_[0, 0, 0, np.random.default_rng(seed).uniform(2.2e-10, 3.5e-10, 3)]
    for _ in range(2):
        result = solve(joules, x, rule="Monotone")
        x = result.x
        assert result.success
        assert result.fun / 1.65e-21 == pytest.approx(-1, rel=1e-8)


@pytest.mark.parametrize("constant", [0, 1e8])
@pytest.mark.parametrize("seed", [4, 5, 6])
def test_a_gaussian_process_whose_variances_shrink_by_ten_decades(seed, constant):
    rng = np.random.default_rng(seed)
    seconds = np.sort(rng.uniform(0, 3e5, 50))

    def covariance(p):
        return p[0] * np.exp(-(((seconds[:, None] - seconds) / p[1]) ** 2) / 2) + p[2] * np.eye(50)

    truth = [1e-8, 2e4, 1e-10]
    data = np.linalg.cholesky(covariance(truth)) @ rng.normal(size=50)

    def fun(p):
        sign, log_determinant = np.linalg.slogdet(covariance(p))
        return (data @ np.linalg.solve(covariance(p), data) + np.log(sign) + log_determinant) / 2

    def jac(p):
        inverse, kernel = np.linalg.inv(covariance(p)), covariance([1, p[1], 0])
        weights = (inverse - np.outer(inverse @ data, inverse @ data)) / 2
        by_length = p[0] * kernel * (seconds[:, None] - seconds) ** 2 / p[1] ** 3
        return np.array([np.sum(weights * kernel), np.sum(weights * by_length), np.trace(weights)])

    result = solve(lambda p: fun(p) + constant, [1, 1e3, 1], jac, "Monotone", [(1e-14, None)] * 3)
    assert result.success
    assert fun(result.x) < fun(truth)
    # About 32 of the 50 values tell of the noise, whose variance is so known to sqrt(2 / 32).
    assert result.stderr[2] / result.x[2] == pytest.approx(0.25, abs=0.1)


def test_a_decay_time_that_has_run_off_to_infinity_is_brought_back():
    """The start has seconds for milliseconds. A constant fits best at any very long time."""
    t = np.arange(10.0, 170, 10)
    for signal, time in [(1700, 240), (1600, 300), (2000, 210), (900, 80)]:
        y = signal * np.exp(-t / time)
        result = solve(
            lambda x, y=y: np.sum((x[0] * np.exp(-t / x[1]) - y) ** 2),
            [1000, 0.1],
            rule="Monotone",
            bounds=[(0, None), (1e-3, None)],
        )
        assert result.success
        np.testing.assert_allclose(result.x, [signal, time], rtol=1e-5)
