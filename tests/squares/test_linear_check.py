"""What J'J cannot see: saddles, a rank that is too low, noise, and a Jacobian that is wrong."""

import zlib

import numpy as np
import pytest
from fitting import (
    NOISE,
    SIGMA,
    T,
    Y,
    by_scipy,
    decay,
    each_form,
    errors_from,
    fit,
    in_form,
    jacobian_of,
    with_and_without_jac,
)
from numpy.testing import assert_allclose

from scipy_nmls import SumOfSquares


@pytest.mark.parametrize(("form", "calls"), [("jac", 1), ("differences", 4)])
def test_a_usual_fit_is_checked_with_one_more_jacobian(form, calls):
    counts = []
    result = fit(
        in_form(form, decay),
        callback=lambda intermediate_result: counts.append(intermediate_result),
    )
    assert result.confirmed
    assert result.nfev == counts[-1].nfev + calls


@with_and_without_jac
def test_it_leaves_a_saddle_where_two_parts_are_equal(form):
    y = 2 * np.exp(-3 * T) + np.exp(-0.4 * T)
    fun = in_form(form, lambda p: p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T) - y)
    result = fit(fun, np.ones(4))
    assert result.success
    assert_allclose(sorted(result.x), [0.4, 1, 2, 3], rtol=1e-6)


@with_and_without_jac
def test_it_leaves_a_saddle_at_which_the_jacobian_is_regular(form):
    t = np.linspace(-5, 5, 101)
    y = np.exp(-((t - 2) ** 2)) + np.exp(-((t + 2) ** 2))
    result = fit(in_form(form, lambda p: p[0] * np.exp(-((t - p[1]) ** 2)) - y), [1.0, 0.0])
    assert_allclose(abs(result.x), [1, 2], rtol=0.01)


@each_form
def test_variables_that_are_not_determined_leave_the_others_their_errors(form):
    start = [1.0, 2.0, 1.0, 0.1]
    result = fit(in_form(form, lambda p: decay([p[0] * p[1], p[2], p[3]]), start), start)
    expected = errors_from(by_scipy(decay).jac)
    assert result.confirmed
    assert result.nfev < 80
    assert_allclose(result.stderr, [np.inf, np.inf, *expected[1:]], rtol=1e-3)
    assert "x[0], x[1]." in result.message


@with_and_without_jac
def test_a_variable_that_is_unused(form):
    result = fit(in_form(form, lambda p: decay(p[:3])), [1, 1, 0, 5])
    assert_allclose(result.stderr, [*errors_from(by_scipy(decay).jac), np.inf], rtol=1e-3)


@with_and_without_jac
def test_a_nearly_singular_fit_is_not_taken_for_a_singular_one(form):
    years = np.linspace(2000, 2010, 50)
    A, y = np.vander(years, 3), (years - 2005) ** 2 + NOISE / SIGMA
    result = fit(in_form(form, lambda p: A @ p - y), np.zeros(3))
    assert result.x[0] == pytest.approx(np.polyfit(years - 2005, y, 2)[0], rel=1e-3)
    assert_allclose(result.stderr, errors_from(A), rtol=0.01)


def test_where_the_jacobian_vanishes_the_errors_come_from_the_hessian():
    result = fit(in_form("jac", lambda x: x**2 + 1), [1.0])
    assert result.success
    assert result.stderr == pytest.approx(0.5**0.5, rel=0.01)


def test_a_plateau_is_no_success():
    fun = SumOfSquares(lambda p: p[0] * np.exp(-((T - p[1]) ** 2)) - Y)
    assert "plateau" in fit(fun, [1.0, 300.0], bounds=[(None, None), (100, None)]).message


@pytest.mark.parametrize("noise", [1e-9, 1e-6, 1e-4])
def test_noise_in_the_residuals(noise):
    def residuals(p):
        return decay(p) + np.random.default_rng(zlib.crc32(p.tobytes())).normal(0, noise, 50)

    result, expected = fit(SumOfSquares(residuals)), by_scipy(decay)
    assert result.success
    assert (abs(result.x - expected.x) < 0.1 * result.stderr).all()
    assert_allclose(result.stderr, errors_from(expected.jac), rtol=0.01)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda J: J * [1, 1.05, 1],
        lambda J: J * 2,
        lambda J: J * [1, -1, 1],
        lambda J: J * [1, 1, 0],
        lambda J: J[:, ::-1],
        lambda J: J + 0.02 * np.sin(7 * T)[:, None] * J[:, :1],
        lambda J: np.where(T[:, None] > 4, 0, J),
    ],
)
@pytest.mark.parametrize("form", ["jac", "sparse"])
def test_a_wrong_jacobian_gives_no_wrong_answer(spoil, form):
    result = fit(in_form(form, decay, jac=lambda p: spoil(jacobian_of(decay)(p))))
    expected = by_scipy(decay)
    if result.success:
        assert_allclose(result.stderr, errors_from(expected.jac), rtol=1e-3)
        assert (abs(result.x - expected.x) < 0.01 * result.stderr).all()
    else:
        assert "`jac`" in result.message
        assert np.isnan(result.stderr).all()


def test_a_variable_that_changes_little_does_not_hide_its_wrong_column():
    units = np.array([1, 1, 1e-9])
    jac = jacobian_of(lambda z: decay(z * units))
    result = fit(SumOfSquares(lambda z: decay(z * units), lambda z: jac(z) * [1, 1, 1.1]))
    assert_allclose(result.stderr * units, errors_from(by_scipy(decay).jac), rtol=1e-3)


def test_it_does_not_wander_along_differences_that_are_only_noise():
    def residuals(p):
        return decay(p) * np.random.default_rng(zlib.crc32(p.tobytes())).normal(1, 1e-7, 50)

    assert fit(SumOfSquares(residuals)).nit <= fit(SumOfSquares(decay)).nit + 3
