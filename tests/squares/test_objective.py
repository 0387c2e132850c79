"""SumOfSquares as an objective: its cost, the forms that it takes, and those that it refuses."""

import pickle

import numpy as np
import pytest
from fitting import (
    LOSSES,
    START,
    T,
    as_dense,
    by_scipy,
    decay,
    each_form,
    fit,
    in_form,
    jacobian_of,
    with_outliers,
)
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import least_squares, minimize
from scipy.sparse.linalg import aslinearoperator
from support import assert_same

from scipy_nmls import SumOfSquares


@pytest.mark.parametrize("loss", ["linear", *LOSSES])
def test_it_gives_the_cost_of_least_squares(loss):
    expected = least_squares(with_outliers, START, loss=loss, f_scale=7, max_nfev=1).cost
    fun = SumOfSquares(with_outliers, loss=loss, f_scale=7)
    assert fun(START) == pytest.approx(expected, rel=1e-13)
    assert pickle.loads(pickle.dumps(fun))(START) == fun(START)
    assert not np.isfinite(SumOfSquares(lambda x: [1, np.inf], loss=loss)([0]))


def test_any_optimiser_takes_it():
    result = minimize(in_form("pair", decay), START, method="BFGS")
    assert_allclose(result.x, by_scipy(decay).x, rtol=1e-5)


@pytest.mark.parametrize(
    "disguise", [list, tuple, lambda r: r.reshape(5, 10), lambda r: np.repeat(r, 2)[::2]]
)
def test_any_shape_is_flattened(disguise):
    assert_same(fit(SumOfSquares(lambda p: disguise(decay(p)))), fit(SumOfSquares(decay)))


def test_the_jacobian_may_have_the_shape_of_the_residuals():
    jac = jacobian_of(decay)
    fun = SumOfSquares(lambda p: decay(p).reshape(5, 10), lambda p: jac(p).reshape(5, 10, 3))
    assert_same(fit(fun), fit(SumOfSquares(decay, jac)))


def test_one_residual_may_be_a_number():
    result = fit(SumOfSquares(lambda x: x[0] ** 2 - 2, lambda x: 2 * x[0]), [1.0])
    assert_allclose([*result.x, *result.stderr], [2**0.5, 8**-0.5])


def test_a_function_may_fill_the_same_arrays_at_each_call():
    r, J, jac = np.empty(50), np.empty((50, 3)), jacobian_of(decay)

    def both(p):
        r[:], J[:] = decay(p), jac(p)
        return r, J

    assert_same(fit(SumOfSquares(both, True)), fit(in_form("pair", decay)))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"jac_sparsity": np.eye(2)[np.arange(50) % 2]},
        {"jac": np.asarray},
        {"jac": sparse.csr_matrix},
        {"jac": aslinearoperator},
    ],
)
def test_a_complex_residual_counts_as_its_two_parts(keywords):
    A = np.eye(2)[np.arange(50) % 2] * np.exp(1j * T)[:, None]
    data = A @ [2, 3] + np.random.default_rng(0).normal(size=100).view(complex)
    if "jac" in keywords:
        keywords = {"jac": lambda p, convert=keywords["jac"]: convert(A)}
    result = fit(SumOfSquares(lambda p: A @ p - data, **keywords), [1.0, 1.0])
    parts = np.stack([A.real, A.imag], axis=1).reshape(100, 2)
    assert_allclose(result.x, np.linalg.lstsq(parts, data.view(float), rcond=None)[0], rtol=1e-6)
    assert_allclose(result.residuals, (A @ result.x - data).view(float))
    assert_allclose(as_dense(result.jacobian), parts, atol=1e-6)
    assert_allclose(result.stderr, 0.2, rtol=1e-5)


def test_single_precision_gets_longer_steps():
    result = fit(SumOfSquares(lambda p: decay(p).astype(np.float32)))
    assert result.confirmed
    assert (abs(result.x - by_scipy(decay).x) < 0.02 * result.stderr).all()


def test_complex_steps_give_the_exact_jacobian():
    result = fit(SumOfSquares(decay), diff="cs")
    assert_allclose(result.jacobian, jacobian_of(decay)(result.x), rtol=1e-13)
    with pytest.raises(TypeError, match="real for a real x"):
        fit(SumOfSquares(lambda p: decay(p) * 1j), diff="cs")


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"residuals": 3}, TypeError, "residuals must be callable"),
        ({"jac": "2-point"}, TypeError, "option `diff`"),
        ({"loss": "l1"}, ValueError, "loss must be one of .*soft_l1"),
        ({"f_scale": 0}, ValueError, "f_scale"),
        ({"f_scale": "1"}, ValueError, "f_scale"),
        ({"loss": lambda z: z}, ValueError, r"`loss` must return shape \(3, 50\)"),
        ({"residuals": lambda p: None}, TypeError, "`return` missing"),
        ({"residuals": lambda p: []}, ValueError, "no residuals"),
        ({"residuals": lambda p: "abc"}, TypeError, "must be numeric"),
        ({"residuals": lambda p: decay(p)[: 50 - (p[0] > 1.1)]}, ValueError, "50 at x0, but 49"),
        ({"residuals": lambda p: (decay(p), np.ones((50, 3)))}, ValueError, "jac=True"),
        ({"jac": True}, TypeError, r"must return \(residuals, Jacobian\)"),
        ({"jac": lambda p: None}, TypeError, "`return` missing"),
        ({"jac": lambda p: np.ones((3, 50))}, ValueError, r"\(50, 3\).* \(3, 50\)"),
        ({"jac": lambda p: np.ones(3)}, ValueError, r"must have shape \(50, 3\)"),
        ({"jac": lambda p: np.ones((50, 3), complex)}, ValueError, "and be real"),
        ({"jac": lambda p: sparse.eye(49, 3)}, ValueError, r"\(50, 3\).* \(49, 3\)"),
        ({"jac_sparsity": np.ones((3, 50))}, ValueError, r"jac_sparsity must have shape \(50, 3\)"),
    ],
)
def test_bad_input_is_named(keywords, error, cause):
    with pytest.raises(error, match=cause):
        fit(SumOfSquares(**{"residuals": decay} | keywords))


@pytest.mark.parametrize("jac", [True, jacobian_of(decay)])
def test_the_jac_of_minimize_is_refused(jac):
    with pytest.raises(TypeError, match="leave out the argument `jac`"):
        fit(SumOfSquares(decay), jac=jac)


def test_gauss_newton_needs_residuals_and_takes_no_first_matrix():
    with pytest.raises(ValueError, match="SumOfSquares"):
        fit(np.sum, direction="gauss-newton")
    with pytest.raises(ValueError, match="hess_inv0"):
        fit(SumOfSquares(decay), direction="gauss-newton", hess_inv0=np.eye(3))
    assert fit(SumOfSquares(decay), hess_inv0=np.eye(3)).confirmed


def test_a_dense_jacobian_that_cannot_fit_is_refused_at_once():
    with pytest.raises(MemoryError, match="jac_sparsity") as raised:
        fit(SumOfSquares(lambda x: x - 1), np.zeros(3_000_000))
    assert raised.value.result.nfev == 1


@each_form
def test_an_error_carries_the_best_point_with_its_residuals(form):
    def fails_later(p):
        if np.isrealobj(p) and decay(p) @ decay(p) < 40:
            raise KeyError
        return decay(p)

    with pytest.raises(KeyError) as raised:
        fit(in_form(form, fails_later))
    result = raised.value.result
    assert result.fun < SumOfSquares(decay)(START)
    assert_allclose(result.residuals, decay(result.x))


def test_a_start_that_is_not_finite_has_no_jacobian():
    result = fit(SumOfSquares(lambda p: decay(p) * np.nan))
    assert (result.status, result.jacobian) == (3, None)
    assert np.isnan(result.residuals).all()


def test_residuals_in_a_list_keep_their_precision():
    def single(p):
        return decay(p).astype(np.float32)

    as_list = fit(SumOfSquares(lambda p: list(single(p))), START)
    assert as_list.success
    np.testing.assert_array_equal(as_list.x, fit(SumOfSquares(single), START).x)
