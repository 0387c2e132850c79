"""The dense and limited-memory updates against their formulas."""

import numpy as np
import pytest
from scipy.optimize import LbfgsInvHessProduct, minimize, nnls, rosen, rosen_der
from support import bowl, bowl_jac, each_mode, each_quasi_newton, quadratic, ripples, solve
from transcription import bfgs_update


def pairs(result, jac):
    points = np.array(result.allvecs)
    return np.diff(points, axis=0), np.diff([jac(x) for x in points], axis=0)


@pytest.mark.parametrize("n", [1, 2, 3, 6, 33, 128, 129, 130, 135])
def test_dense_update(n):
    def jac(x):
        return np.arange(1, n + 1) * np.sinh(x)

    options = {"mode": "paper", "maxiter": 6, "gtol": 0, "return_all": True}
    x0 = np.linspace(1, 2, n)
    result = solve(lambda x: np.arange(1, n + 1) @ np.cosh(x), x0, jac, "Monotone", **options)
    H = np.eye(n)
    for s, y in zip(*pairs(result, jac), strict=True):
        H = bfgs_update(H, s, y)
    np.testing.assert_allclose(result.hess_inv, H, rtol=1e-6, atol=1e-9)


def test_the_update_is_skipped_without_positive_curvature():
    result = solve(lambda x: np.cos(x[0]), [0.1], lambda x: -np.sin(x), mode="paper", maxiter=2)
    assert result.hess_inv.tolist() == [[1]]


@pytest.mark.parametrize("n", [5, 37, 1100, 5003])
def test_two_loop_recursion(n):
    weights = np.linspace(1, 50, n)

    def jac(x):
        return weights * x

    options = {"mode": "paper", "direction": "lbfgs", "maxcor": 3, "maxiter": 8}
    result = solve(
        lambda x: weights @ x**2 / 2, np.ones(n), jac, "Monotone", return_all=True, trace=True,
        **options,
    )  # fmt: skip
    S, Y = pairs(result, jac)
    for k in range(1, 8):
        scale = S[k - 1] @ Y[k - 1] / (Y[k - 1] @ Y[k - 1])
        kept = slice(max(k - 3, 0), k)
        # SciPy's operator starts from I, so the scale moves into y.
        d = -scale * LbfgsInvHessProduct(S[kept], scale * Y[kept]).matvec(jac(result.allvecs[k]))
        np.testing.assert_allclose(S[k], result.trace["step"][k] * d, rtol=1e-7, atol=1e-12)
    expected = LbfgsInvHessProduct(S[-3:], Y[-3:])
    assert vars(result.hess_inv).keys() == vars(expected).keys()
    np.testing.assert_allclose(result.hess_inv @ weights, expected @ weights)


@pytest.mark.parametrize("lower", [-50.0, 0.02])
def test_long_vectors_take_the_path_of_short_ones(lower):
    """Copies of one problem must, in paper mode. The higher bound binds, and lets go again."""

    def path(copies):
        weights, x0 = np.tile(np.linspace(1, 50, 41), copies), np.ones(41 * copies)
        centre = np.tile(np.linspace(0.03, 0.5, 41), copies)
        result = solve(
            lambda x: weights @ (x - centre) ** 2 / 2, x0, lambda x: weights * (x - centre),
            "Monotone", [(lower, 9)], mode="paper", direction="lbfgs", maxcor=4, maxiter=15,
            return_all=True,
        )  # fmt: skip
        return np.array(result.allvecs)[:, :41]

    np.testing.assert_allclose(path(101), path(1), rtol=1e-8)
    assert (path(1) == lower).any() == (lower > 0)


@each_mode
@pytest.mark.parametrize("n", [3, 40, 130])
def test_hess_inv_is_symmetric_and_positive_definite(mode, n):
    H = solve(ripples, np.linspace(-3, 4, n), mode=mode, maxfev=4000).hess_inv
    assert np.array_equal(H, H.T)
    assert np.linalg.eigvalsh(H).min() > 0


def test_hess_inv_belongs_to_the_minimum_as_that_of_bfgs_does():
    ours = solve(rosen, [-1.2, 1], rosen_der).hess_inv
    theirs = minimize(rosen, [-1.2, 1], jac=rosen_der, method="BFGS").hess_inv
    np.testing.assert_allclose(ours, theirs, rtol=0.05)


def test_an_exact_hess_inv0_gives_newtons_step():
    fun, jac, A, b = quadratic(6, 100)
    x0 = np.linalg.solve(A, b) + 0.01
    result = solve(fun, x0, jac, "Monotone", mode="paper", rho=0.1, hess_inv0=np.linalg.inv(A))
    assert (result.nit, result.success) == (1, True)


@each_mode
@each_quasi_newton
@pytest.mark.parametrize("bounds", [None, [(-1, 0.5)] * 4])
def test_a_result_restarts_a_run(mode, direction, bounds):
    first = solve(rosen, np.zeros(4), rosen_der, "Monotone", bounds, direction=direction, gtol=0.1)
    options = {"mode": mode, "direction": direction, "hess_inv0": first.hess_inv}
    assert solve(rosen, first.x, rosen_der, "Monotone", bounds, **options).success


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [(np.eye(3), "shape"), (-np.eye(2), "positive definite"), ([[1, 2], [2, 1]], "positive def")],
)
def test_a_bad_hess_inv0_is_refused(matrix, cause):
    with pytest.raises(ValueError, match=cause):
        solve(bowl, [0, 0], hess_inv0=matrix)


def test_auto_is_dense_only_for_few_variables():
    assert isinstance(solve(bowl, np.zeros(20), bowl_jac).hess_inv, np.ndarray)
    assert isinstance(solve(bowl, np.zeros(2000), bowl_jac).hess_inv, LbfgsInvHessProduct)


@pytest.mark.parametrize("options", [{"direction": "bfgs"}, {"mode": "paper"}])
def test_a_huge_dense_matrix_is_refused_before_any_call(options):
    with pytest.raises(ValueError, match="lbfgs"):
        solve(pytest.fail, np.zeros(10_001), **options)


@pytest.mark.parametrize("n", [7, 130])
def test_the_dense_direction_with_bounds_finds_the_least_squares_solution(n):
    rng = np.random.default_rng(n)
    A, b = rng.normal(size=(2 * n, n)), rng.normal(size=2 * n)
    result = solve(
        lambda x: np.sum((A @ x - b) ** 2), np.ones(n), lambda x: 2 * A.T @ (A @ x - b),
        bounds=[(0, None)] * n, direction="bfgs",
    )  # fmt: skip
    np.testing.assert_allclose(result.x, nnls(A, b)[0], atol=1e-5)
