"""Sparse Jacobians, operators and patterns, beyond the size at which equations are factorised."""

import numpy as np
import pytest
from fitting import fit
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import least_squares, lsq_linear
from scipy.sparse.linalg import aslinearoperator, spsolve
from scipy.spatial import KDTree
from support import Recorded

from scipy_nmls import SumOfSquares

N = 600
BAND = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(N, N))


def scattered():
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(2 * N), 3), rng.integers(N, size=6 * N)
    A = sparse.csr_matrix((rng.normal(size=6 * N), places)) + sparse.eye(2 * N, N)
    return A, A @ rng.uniform(-0.8, 0.8, N) + rng.normal(0, 0.01, 2 * N)


@pytest.mark.parametrize("form", ["pattern", "sparse", "operator", "dense"])
def test_each_form_finds_the_same_minimum(form):
    A, b = scattered()
    convert = {
        "sparse": sparse.coo_matrix,
        "operator": aslinearoperator,
        "dense": lambda J: J.toarray(),
    }

    def jac(x):
        return convert[form](A @ sparse.diags(np.cosh(x)))

    keywords = {"jac_sparsity": A} if form == "pattern" else {"jac": jac}
    result = fit(SumOfSquares(lambda x: A @ np.sinh(x) - b, **keywords), np.zeros(N))
    assert result.confirmed
    assert result.njev < 15
    assert_allclose(np.sinh(result.x), spsolve((A.T @ A).tocsc(), A.T @ b), atol=1e-4)
    assert sparse.issparse(result.jacobian) == (form in ("pattern", "sparse"))
    assert result.hess_inv is None
    assert np.isnan(result.stderr).all()


def test_a_band_of_three_takes_three_calls_for_a_jacobian():
    def broyden(x):
        return (3 - 2 * x) * x - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0] + 1

    result = fit(SumOfSquares(residuals := Recorded(broyden), jac_sparsity=BAND), -np.ones(N))
    assert result.fun < 1e-14
    assert residuals.calls == 4 * result.njev
    assert_allclose(result.jacobian.diagonal(), 3 - 4 * result.x, rtol=1e-6)
    assert_allclose(result.jacobian.diagonal(1), -2, rtol=1e-6)


def test_a_chain_too_stiff_for_conjugate_gradients_gets_sparse_factors():
    t = np.arange(1, N + 1) / (N + 1)
    curvature = np.pi**2 * np.sin(np.pi * t) / (N + 1) ** 2
    fun = SumOfSquares(lambda x: np.diff(np.r_[0, x, 0], 2) + curvature, jac_sparsity=BAND)
    result = fit(fun, t * (1 - t))
    assert result.success
    assert_allclose(result.x, np.sin(np.pi * t), rtol=1e-4)


def test_bounds_and_fixed_variables():
    A, b = scattered()
    lower, upper = np.zeros(N), np.where(np.arange(N) < 20, 0, 0.5)
    fun = SumOfSquares(lambda x: A @ x - b, jac_sparsity=A)
    result = fit(fun, np.full(N, 0.2), bounds=np.c_[lower, upper])
    expected = lsq_linear(A[:, 20:], b, (0, 0.5), tol=1e-13, lsmr_tol=1e-13)
    assert result.success
    assert result.fun == pytest.approx(expected.cost, rel=1e-7)
    assert_allclose(result.jacobian.toarray()[:, 20:], A[:, 20:].toarray(), atol=1e-4)


def test_a_robust_loss_ignores_outliers():
    A, b = scattered()
    A, b = sparse.vstack([A] * 3), np.tile(b, 3)
    spoilt = b + 50 * (np.arange(len(b)) % 97 == 0)
    fun = SumOfSquares(lambda x: A @ x - spoilt, lambda x: A, "soft_l1", 0.05)
    result = fit(fun, np.zeros(N))
    assert result.success
    assert_allclose(result.x, spsolve((A.T @ A).tocsc(), A.T @ b), atol=0.1)


def test_it_leaves_a_saddle_in_one_of_many_variables():
    A, b = scattered()

    def residuals(x):
        return np.r_[A @ x[1:] - b, x[0], x[0] ** 2 - 2]

    def jac(x):
        return sparse.bmat([[None, A], [sparse.csr_matrix([[1], [2 * x[0]]]), None]])

    result = fit(SumOfSquares(residuals, jac), np.zeros(N + 1))
    assert result.success
    assert abs(result.x[0]) == pytest.approx(1.5**0.5, rel=1e-3)


@pytest.mark.parametrize("n", [30, N])
def test_a_pattern_that_lacks_entries_gives_no_false_success(n):
    A = sparse.vstack([sparse.eye(n), 2 * sparse.eye(n) + sparse.eye(n, k=2) / 2])
    b = np.random.default_rng(0).normal(size=2 * n)
    fun = SumOfSquares(lambda x: A @ x - b, jac_sparsity=sparse.vstack([sparse.eye(n)] * 2))
    result = fit(fun, np.ones(n))
    if result.success:
        assert_allclose(result.x, spsolve((A.T @ A).tocsc(), A.T @ b), atol=1e-3)
    else:
        assert "`jac_sparsity`" in result.message


def test_a_variable_that_no_residual_uses_costs_nothing():
    A, b = scattered()
    A = sparse.hstack([A, sparse.csr_matrix((2 * N, 1))]).tocsr()
    result = fit(SumOfSquares(lambda x: A @ x - b, lambda x: A), np.ones(N + 1))
    assert result.confirmed
    assert result.njev < 12
    assert result.x[-1] == 1


def test_an_operator_whose_columns_have_two_equal_entries():
    A, b = sparse.vstack([sparse.eye(N)] * 2), np.arange(2.0 * N)
    result = fit(SumOfSquares(lambda x: A @ x - b, lambda x: aslinearoperator(A)), np.ones(N))
    assert result.njev < 30
    assert_allclose(result.x, np.arange(N) + N / 2, rtol=1e-5)


def test_coordinates_near_the_origin_do_not_crawl():
    """300 sensors are placed from the distances between them, and to 30 that are known."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 100, (N // 2 + 30, 2))
    i, j = KDTree(places).query_pairs(12, output_type="ndarray").T
    distances = np.hypot(*(places[i] - places[j]).T)

    def residuals(x):
        guessed = np.r_[x.reshape(-1, 2), places[N // 2 :]]
        return np.hypot(*(guessed[i] - guessed[j]).T) - distances

    ends = sparse.eye(len(places), N // 2, format="csr")
    pattern, x0 = sparse.kron(ends[i] + ends[j], [[1, 1]]), rng.uniform(0, 100, N)
    ours = fit(SumOfSquares(residuals, jac_sparsity=pattern), x0, maxiter=150)
    assert ours.fun < 4 * least_squares(residuals, x0, jac_sparsity=pattern, max_nfev=150).cost
