"""Variables that their bounds fix: the run is that of the others, and the user sees all."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LbfgsInvHessProduct, LinearConstraint, NonlinearConstraint
from support import Recorded, each_mode, each_quasi_newton, quadratic, ripples, ripples_jac, solve

import scipy_nmls

TOTAL, FREE = 230, [3, 100, 101]
VALUES = np.linspace(1, 2, TOTAL)
FIXED = np.setdiff1d(np.arange(TOTAL), FREE)
X0 = np.array([2.5, -1.0, 0.3])


def whole(x):
    point = VALUES.astype(np.asarray(x).dtype)
    point[FREE] = x
    return point


def padded(limits):
    return [limits if i in FREE else (value, value) for i, value in enumerate(VALUES)]


def fun(x):
    return ripples(x[FREE])


def jac(x):
    gradient = 7 * x  # as if f depended on the fixed variables too
    gradient[FREE] = ripples_jac(x[FREE])
    return gradient


@each_mode
@each_quasi_newton
@pytest.mark.parametrize("limits", [(-4, 4), (None, None)])
@pytest.mark.parametrize("gradient", ["jac", "pair", "2-point", "cs"])
def test_the_run_is_that_of_the_free_variables(mode, direction, limits, gradient):
    def run(f, g, x0, bounds):
        seen, f = [], Recorded(f)
        options = {"mode": mode, "direction": direction, "maxiter": 60, "trace": True}
        if gradient == "pair":
            result = solve(lambda x: (f(x), g(x)), x0, True, bounds=bounds, **options)
        elif gradient == "jac":
            result = solve(f, x0, g, bounds=bounds, callback=seen.append, **options)
        else:
            result = solve(f, x0, bounds=bounds, callback=seen.append, diff=gradient, **options)
        return result, [*f.points, *seen, result.x, *result.get("xl", [])]

    plain, expected = run(ripples, ripples_jac, X0, [limits] * 3)
    result, points = run(fun, jac, whole(X0) + np.isin(range(TOTAL), FIXED), padded(limits))
    assert_array_equal(points, [whole(x) for x in expected])
    assert (result.message, result.confirmed) == (plain.message, plain.confirmed)
    assert result.trace.tobytes() == plain.trace.tobytes()
    assert_array_equal(result.jac[FREE], plain.jac)
    assert_array_equal(result.jac[FIXED], 7 * VALUES[FIXED] * (gradient in ("jac", "pair")))
    inverse = np.zeros((TOTAL, TOTAL))
    inverse[np.ix_(FREE, FREE)] = plain.hess_inv @ np.eye(3)
    for hess_inv in (result.hess_inv, pickle.loads(pickle.dumps(result)).hess_inv):
        assert_allclose(hess_inv.todense(), inverse, rtol=1e-9)
        assert_allclose(hess_inv.matvec(VALUES), inverse @ VALUES, rtol=1e-9)


def test_they_do_not_count_towards_the_choice_of_a_direction_or_the_budget():
    plain = solve(ripples, X0, bounds=[(-4, 4)] * 3, mode="global")
    result = solve(fun, whole(X0), bounds=padded((-4, 4)), mode="global", return_all=True)
    assert (result.nfev, result.confirmed) == (plain.nfev, True)
    assert_array_equal(result.hess_inv[np.ix_(FREE, FREE)], plain.hess_inv)
    assert_array_equal(np.array(result.allvecs)[:, FIXED], [VALUES[FIXED]] * (result.nit + 1))


def test_a_huge_matrix_of_zeros_is_not_made():
    bounds = [(-4, 4)] + [(1, 1)] * 20_000
    result = solve(lambda x: ripples(x[0]), np.zeros(20_001), bounds=bounds)
    assert result.success and isinstance(result.hess_inv, LbfgsInvHessProduct)


@pytest.mark.parametrize("name", ["eps", "finite_diff_rel_step", "x_scale"])
def test_options_have_an_entry_for_every_variable(name):
    sizes = np.geomspace(1e-7, 1e-5, TOTAL)
    plain = solve(ripples, X0, bounds=[(-4, 4)] * 3, **{name: sizes[FREE]})
    result = solve(fun, whole(X0), bounds=padded((-4, 4)), **{name: sizes})
    assert (result.nfev, result.fun) == (plain.nfev, plain.fun)


@each_quasi_newton
@pytest.mark.parametrize("later", [padded((-4, 4)), None], ids=["still fixed", "released"])
def test_hess_inv0_takes_a_results_rows_of_zeros(direction, later):
    first = solve(fun, whole(X0), bounds=padded((-4, 4)), direction=direction)
    again = solve(fun, whole(X0), bounds=later, hess_inv0=first.hess_inv, direction=direction)
    assert again.success


def test_the_inverse_hessian_of_all_variables_gives_newtons_step_in_the_free_ones():
    f, g, A, b = quadratic(4, 100)
    bounds = [(2, 2)] + [(None, None)] * 3
    result = solve(
        f, np.ones(4), g, "Monotone", bounds, mode="paper", rho=0.1, hess_inv0=np.linalg.inv(A)
    )
    assert result.nit == 1
    assert_allclose(result.x[1:], np.linalg.solve(A[1:, 1:], b[1:] - 2 * A[1:, 0]))


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("exact", [False, True])
def test_they_count_in_the_constraints(kept, exact):
    def bowl(x):
        assert not kept or x.sum() <= most + 1e-12
        return np.sum((x[FREE] - [5, 5, 9]) ** 2)

    most = VALUES[FIXED].sum() + 4
    rows = [
        LinearConstraint(np.ones(TOTAL), ub=most, keep_feasible=kept),
        NonlinearConstraint(
            lambda x: x[0] * x[101],
            -9,
            2,
            (lambda x: np.eye(TOTAL)[[101, 0]].T @ x[[0, 101]]) if exact else "2-point",
        ),
    ]
    result = solve(bowl, whole(X0), bounds=padded((-9, 9)), constraints=rows)
    assert result.success and result.hess_inv.shape == (TOTAL, TOTAL)
    assert_allclose(result.x, whole([1.0, 1, 2]), rtol=1e-5)
    assert_allclose(result.multipliers, [8, 0, 6], rtol=1e-4)


def test_a_row_that_they_meet_only_up_to_rounding():
    rows = LinearConstraint([1, 1, 0], ub=0.3, keep_feasible=True)
    bounds = [(0.1, 0.1), (0.2, 0.2), (-5, 5)]
    result = solve(lambda x: (x[2] - 1) ** 2, np.zeros(3), bounds=bounds, constraints=rows)
    assert result.success
    assert_allclose(result.x, [0.1, 0.2, 1])


def test_large_terms_that_cancel_leave_a_limit_as_it_is():
    bounds, rows = [(-5, 5), (2e9, 2e9), (2e9, 2e9)], LinearConstraint([1, 1, -1], lb=1e-5)
    result = solve(lambda x: x[0], np.ones(3), bounds=bounds, constraints=rows)
    assert result.x[0] == pytest.approx(1e-5)


@pytest.mark.parametrize("first", [(1, 1), (0, 2)])
def test_a_start_that_is_not_finite_is_not_mended(first):
    starts, bounds = [[1, 1], [np.nan, np.nan]], [first, (1, 1)]
    many = scipy_nmls.minimize_many(lambda x, _: ripples(x), starts, np.zeros(2), bounds=bounds)
    assert many.status.tolist() == [0, 3] and np.isnan(many.x[1]).all()


def test_a_compiled_objective_gets_them_and_gives_their_slopes():
    problem = scipy_nmls.problems.get("rastrigin", 3)
    result = solve(problem, [0.1] * 3, rule="Monotone", bounds=[(-1, 1), (0.25, 0.25), (-1, 1)])
    assert_allclose(result.x, [0, 0.25, 0], atol=1e-7)
    assert_allclose(result.jac, [0, 0.5 + 20 * np.pi, 0], atol=1e-4)


def test_many_runs_workers_and_a_checkpoint_give_the_same(tmp_path):
    x0, bounds = whole(X0), padded((-4, 4))
    alone = solve(fun, x0, jac, bounds=bounds)
    many = scipy_nmls.minimize_many(
        lambda x, _: fun(x), x0, np.zeros(3), jac=lambda x, _: jac(x), bounds=bounds
    )
    others = [
        {name: column[2] for name, column in many.items() if np.ndim(column)},
        scipy_nmls.multistart(fun, [x0], jac=jac, bounds=bounds),
        solve(fun, x0, jac, bounds=bounds, workers=map),
        *(solve(fun, x0, jac, bounds=bounds, checkpoint=tmp_path / "run") for _ in range(2)),
    ]
    for other in others:
        for name in ("x", "jac", "hess_inv", "nfev"):
            assert_array_equal(other[name], alone[name])
