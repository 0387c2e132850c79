"""Descents under constraints, against closed forms, linprog and the KKT conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, nnls
from scipy.special import xlogy
from support import (
    Recorded,
    at_least_0,
    bowl,
    bowl_jac,
    each_rule,
    each_search,
    equal_to_0,
    quadratic,
    solve,
)

import scipy_nmls

# Hock and Schittkowski's problem 71, and its published solution.
X0, X_MIN, F_MIN = np.array([1.0, 5, 5, 1]), [1, 4.7429994, 3.8211503, 1.3794082], 17.0140173


def cost(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def hs71(fun=cost, rows=lambda c: c, **options):
    constraints = [
        at_least_0(lambda x: rows(x.prod()) - 25),
        equal_to_0(lambda x: rows(x @ x) - 40),
    ]
    return solve(fun, X0, bounds=[(1, 5)] * 4, constraints=constraints, **options)


def check(result, x, rtol=1e-5, atol=0):
    assert_allclose(result.x, x, rtol=rtol, atol=atol)
    assert result.success, result.message
    assert result.maxcv <= 1e-8


@each_rule
@pytest.mark.parametrize("diff", ["2-point", "3-point", "cs"])
def test_a_published_problem(rule, diff):
    check(hs71(rule=rule, diff=diff), X_MIN)


@each_search
@pytest.mark.parametrize("seed", range(5))
def test_the_units_of_x_f_and_the_rows_do_not_matter(search, seed):
    rng = np.random.default_rng(seed)
    u, (a, b), size = 10 ** rng.uniform(-9, 9, 4), 10 ** rng.uniform(-14, 3, 2), 1e-12 * 1e6**seed
    rows = [
        at_least_0(lambda z: a * ((z / u).prod() - 25)),
        equal_to_0(lambda z: b * ((z / u) @ (z / u) - 40)),
    ]
    result = solve(
        lambda z: size * cost(z / u), X0 * u, bounds=np.outer(u, [1, 5]), constraints=rows, **search
    )
    check(result, X_MIN * u)
    assert_allclose(result.multipliers, [-0.1614686 * size / b, 0.5522937 * size / a], rtol=1e-4)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("start", [0, 1e-20])
def test_a_start_that_says_nothing_of_the_units(start, unit, exact):
    result = solve(
        lambda z: bowl(z / unit),
        np.full(2, start * unit),
        (lambda z: bowl_jac(z / unit) / unit) if exact else None,
        "Monotone",
        constraints=at_least_0(
            lambda z: 2 - z @ z / unit**2, (lambda z: -2 * z / unit**2) if exact else None
        ),
    )
    check(result, [unit, unit])


@pytest.mark.parametrize("seed", range(10))
def test_linear_programs(seed):
    rng = np.random.default_rng(seed)
    prices, A = rng.normal(size=8), rng.integers(-2, 3, (12, 8))
    limits = A @ rng.integers(0, 2, 8) + rng.integers(0, 2, 12)
    rows = at_least_0(lambda x: limits - A @ x) if seed % 2 else LinearConstraint(A, ub=limits)
    result = solve(prices.dot, np.zeros(8), None, "Monotone", [(0, 3)] * 8, constraints=rows)
    assert result.success
    assert result.fun == pytest.approx(linprog(prices, A, limits, bounds=(0, 3)).fun, abs=1e-7)


@pytest.mark.parametrize("n", [5, 60])
def test_the_inverse_hessian_is_that_along_the_rows(n):
    fun, jac, H, b = quadratic(n, 1e4)
    A = np.random.default_rng(1).normal(size=(2, n))
    inverse = np.linalg.inv(np.block([[H, A.T], [A, np.zeros((2, 2))]]))
    result = solve(fun, np.ones(n), jac, "Monotone", constraints=LinearConstraint(A, 1, 1))
    solution = inverse @ np.r_[b, 1, 1]
    check(result, solution[:n], atol=1e-4)
    assert result.confirmed
    assert_allclose(result.multipliers, -solution[n:], rtol=1e-3)
    assert_allclose(result.hess_inv, inverse[:n, :n], atol=1e-6)


@each_search
@pytest.mark.parametrize("linear", [False, True])
def test_more_equalities_than_variables_that_depend_on_each_other(search, linear):
    A = np.array([[1, 1, 0], [0, 1, 1], [1, 2, 1], [0.1, 0, -0.1], [0.3, 0.3, 0]])
    b = A @ [1, 0, 1]
    rows = LinearConstraint(A, b, b) if linear else equal_to_0(lambda x: A @ x - b)
    result = solve(lambda x: x @ x, [5.0, 4, -7], constraints=rows, **search)
    check(result, np.linalg.pinv(A) @ b)
    assert_allclose(result.multipliers @ A, 2 * result.x, rtol=1e-4)


@pytest.mark.parametrize("jac", [None, lambda x: 2 * x])
def test_a_start_where_the_gradient_of_the_row_is_0(jac):
    rows = equal_to_0(lambda x: x @ x - 4, jac)
    result = solve(lambda x: x**2 @ [2, 1], [0.0, 0], None, "Monotone", constraints=rows)
    result.x = abs(result.x)
    check(result, [0, 2], atol=1e-4)


@pytest.mark.parametrize("jac", [None, lambda x: np.array([0.0, 1])])
def test_a_start_at_a_constrained_maximum(jac):
    rows = equal_to_0(lambda x: x @ x - 1, jac and (lambda x: 2 * x))
    check(solve(lambda x: x[1], [0.0, 1], jac, "Monotone", constraints=rows), [0, -1], atol=1e-4)


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize(
    "fun", [lambda x: -x[0] * x[1], lambda x: x[:2] @ x[:2] - 3 * x[0] * x[1], lambda x: -x.prod()]
)
def test_a_saddle_in_a_corner_where_no_limit_has_a_multiplier(fun, as_rows):
    rows = LinearConstraint(np.eye(3), 0, 1 if as_rows else 5)
    bounds = None if as_rows else [(0, 1)] * 3
    result = solve(fun, np.zeros(3), None, "Monotone", bounds, constraints=rows)
    assert result.success
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x - [-1, 2])])
@pytest.mark.parametrize(("start", "kept"), [(-1e-16, False), (1.0, True)])
def test_what_rounding_leaves_of_a_0_is_no_unit(start, kept, jac):
    rows = LinearConstraint([1, 1], ub=0, keep_feasible=kept)
    result = solve(lambda x: np.sum((x - [-1, 2]) ** 2), [start] * 2, jac, constraints=rows)
    check(result, [-1.5, 1.5])


@pytest.mark.parametrize("seed", range(10))
def test_differences_where_kept_rows_bar_both_sides(seed):
    y = np.random.default_rng(seed).integers(-1, 3, 5)
    rising = LinearConstraint(np.diff(np.eye(5), axis=0), 0, keep_feasible=True)
    fun = Recorded(lambda x: np.sum((x - y) ** 2))
    result = solve(fun, np.zeros(5), None, "Monotone", constraints=rising)
    # The min-max formula of isotonic regression.
    means = [
        max(min(y[i:k].mean() for k in range(j + 1, 6)) for i in range(j + 1)) for j in range(5)
    ]
    check(result, means, atol=1e-5)
    assert np.diff(fun.points).min() >= -1e-15


@pytest.mark.parametrize("seed", range(30))
def test_a_start_that_kept_rows_move_into_a_corner(seed):
    rng = np.random.default_rng(seed)
    A, y = rng.integers(-1, 2, (4, 3)), 2 * rng.normal(size=3)
    A *= -np.sign(A @ [1, 2, 4])[:, None]  # so that the cone has an interior
    fun, cone = (
        Recorded(lambda x: np.sum((x - y) ** 2)),
        LinearConstraint(A, ub=0, keep_feasible=True),
    )
    result = solve(fun, -rng.uniform(1, 3, 3), None, "Monotone", constraints=cone)
    # By Moreau's decomposition, y less its projection on the polar cone.
    check(result, y - A.T @ nnls(A.T, y)[0], atol=1e-4)
    assert (fun.points @ A.T).max() <= 1e-13


def test_a_small_region_far_from_the_origin():
    centre = np.array([5e5, 4e6])
    disc = at_least_0(lambda x: 1 - np.sum((x - centre) ** 2))
    result = solve(lambda x: np.sum(x - centre), centre, None, "Monotone", constraints=disc)
    check(result, centre - np.sqrt(0.5), rtol=0, atol=1e-3)


def test_maximum_entropy_with_tiny_probabilities():
    k = np.arange(20)
    rows = LinearConstraint([k**0, k], [1, 0.5], [1, 0.5])
    result = solve(
        lambda p: xlogy(p, p).sum(), np.full(20, 0.05), None, "Monotone", [(0, 1)], constraints=rows
    )
    check(result, 2 / 3 ** (k + 1.0), atol=1e-5)


@each_search
def test_a_constant_objective_only_asks_for_a_feasible_point(search):
    rows = equal_to_0(lambda x: [x @ x - 25, x[0] * x[1] - 12])
    result = solve(lambda x: 7.0, [1.0, 2, 0.5], constraints=rows, **search)
    assert result.success
    assert_allclose(rows["fun"](result.x), 0, atol=1e-8)


@each_search
def test_without_a_feasible_point_it_gives_the_least_violating_one(search):
    rows = [at_least_0(lambda x: x[0] + 9), NonlinearConstraint(lambda x: [1, x @ x + 2], 0, 1)]
    result = solve(bowl, [2.0, -1], constraints=rows, **search)
    assert (result.success, result.status, result.hess_inv) == (False, 5, None)
    assert result.maxcv == pytest.approx(1, abs=1e-3)
    assert "row 1 of constraints[1] by 1" in result.message
    assert len(result.get("xl", [])) == len(result.get("funl", [])) == 0


@pytest.mark.parametrize(("x", "status"), [(1, 0), (2, 5)])
def test_bounds_that_fix_every_variable(x, status):
    result = solve(bowl, [0.0], bounds=[(x, x)], constraints=at_least_0(lambda x: 1.5 - x))
    assert (result.status, result.x[0]) == (status, x)


def test_a_limit_before_any_feasible_point_says_so():
    result = hs71(maxiter=1)
    assert result.status == 5
    assert "raise that limit" in result.message
    assert result.maxcv == max(abs(result.x @ result.x - 40), 25 - result.x.prod()) > 0.1


def test_catol_is_the_violation_that_counts_as_feasible():
    rows = [at_least_0(lambda x: x - 1), at_least_0(lambda x: 1 - 1e-5 - x)]
    assert solve(bowl, [0.0], constraints=rows).status == 5
    assert solve(bowl, [0.0], constraints=rows, catol=1e-4).success


def test_a_row_that_is_noisier_than_catol_ends_at_the_minimum_and_says_why():
    rng = np.random.default_rng(0)
    rows = equal_to_0(lambda x: 1e6 * (x.sum() - 2 + 1e-9 * rng.normal()))
    result = solve(bowl, [5.0, 0], None, "Monotone", constraints=rows)
    assert_allclose(result.x, 1, rtol=1e-3)
    assert result.status == 5
    assert "Raise `catol`" in result.message


def test_a_feasible_direction_without_end_is_reported():
    result = solve(lambda x: -x[0], [1.0, 1], constraints=LinearConstraint([1, -1], 0, 0))
    assert not result.success
    assert "unbounded" in result.message


@pytest.mark.parametrize("size", [1e-6, 1e-12, 1e-25])
@pytest.mark.parametrize(
    ("rows", "lowest"),
    [
        (LinearConstraint([1, 1, 1], 1, 1), 6 / 11),
        (at_least_0(lambda x: x.sum() - 1000), 6e6 / 11),
        (equal_to_0(lambda x: x @ x - 1), 1),
    ],
)
def test_a_tiny_start_does_not_hide_the_feasible_points(rows, lowest, size):
    x0 = size * np.array([1, 2, 1.5])
    result = solve(lambda x: x**2 @ [1, 2, 3], x0, rule="Monotone", constraints=rows)
    assert result.success
    assert result.fun == pytest.approx(lowest)


def test_noise_at_a_start_of_0_is_not_taken_for_the_scale_of_x():
    rng = np.random.default_rng(0)
    problem = {"rule": "Monotone", "constraints": at_least_0(lambda x: 2 - x @ x)}
    runs = [solve(lambda x: 1e-7 * rng.normal() - x.sum(), [0, 0], **problem) for _ in range(50)]
    solved = [run.x for run in runs if run.success]
    assert len(solved) >= 47
    assert_allclose(solved, 1, rtol=0.02)


def test_a_long_fall_from_a_tiny_start_is_not_unbounded():
    ball = at_least_0(lambda x: 1 - x @ x)
    result = solve(lambda x: -x.sum(), [1e-25, 2e-25], rule="Monotone", constraints=ball)
    check(result, [0.5**0.5] * 2)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("seed", [0, 11, 17])
def test_a_linear_program_without_bounds_is_unbounded_and_not_infeasible(seed, exact):
    slopes, row = np.random.default_rng(seed).normal(size=(2, 4))
    jac = (lambda x: slopes) if exact else None
    result = solve(slopes.dot, np.zeros(4), jac, constraints=LinearConstraint(row, 1, 1))
    assert "unbounded" in result.message
    assert result.maxcv <= 1e-8


@pytest.mark.parametrize(
    "options",
    [
        {"fun": lambda x: cost(x) * (1 + 1e-7 * np.sin(1e13 * x).sum())},
        {"fun": lambda x: round(cost(x), 5)},
        {"fun": lambda x: np.float32(cost(x))},
        {"rows": lambda c: float(np.float32(c)), "catol": 1e-4},
    ],
    ids=["noisy", "rounded", "float32", "float32 rows"],
)
def test_noise(options):
    result = hs71(rule="Monotone", **options)
    assert result.success, result.message
    assert cost(result.x) == pytest.approx(F_MIN, rel=1e-5)


@pytest.mark.parametrize(
    ("jac", "row_jac"),
    [(lambda x: 2 * (x - [3, 2]), np.ones_like), (bowl_jac, lambda x: np.array([1.0, 2]))],
)
def test_a_wrong_derivative_is_no_success(jac, row_jac):
    rows = equal_to_0(lambda x: x.sum() - 2, row_jac)
    result = solve(bowl, [5.0, -3], jac, "Monotone", constraints=rows)
    assert not result.success
    assert "derivatives disagree" in result.message


def test_a_wrong_derivative_at_a_vertex_is_no_success():
    rows = LinearConstraint(np.eye(2), 0, 1)
    assert not solve(bowl, [0.0, 0], np.ones_like, "Monotone", constraints=rows).success


@pytest.mark.parametrize("n", [3, 5])
@pytest.mark.parametrize("seed", range(10))
def test_at_a_kink_it_ends_feasible_and_claims_success_only_at_the_minimum(seed, n):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(3 * n, n)), rng.normal(size=3 * n)
    A -= A.mean(axis=0)  # so that the minimum exists
    rows = LinearConstraint(np.ones(n), 1, 1)
    result = solve(lambda x: (A @ x + b).max(), np.zeros(n), None, "Monotone", constraints=rows)
    epigraph = np.c_[A, -np.ones(3 * n)], -b
    lowest = linprog(np.eye(n + 1)[n], *epigraph, [[1] * n + [0]], [1], (None, None))
    assert result.maxcv <= 1e-8
    assert not result.success or result.fun == pytest.approx(lowest.fun, abs=1e-5)


@pytest.mark.parametrize("tolerance", ["tol", "ftol"])
@pytest.mark.parametrize("value", [1e-3, 1e-15])
def test_a_given_tolerance_turns_the_check_off_but_not_feasibility(tolerance, value):
    result = hs71(rule="Monotone", **{tolerance: value})
    check(result, X_MIN, rtol=max(10 * value, 1e-5))
    assert not result.confirmed


def test_only_a_feasible_point_reaches_ftarget():
    result = hs71(ftarget=17.1)
    assert cost(X0) < result.fun <= 17.1
    assert result.success and result.maxcv <= 1e-8


def test_the_same_differences_serve_the_objective_and_all_constraints():
    fun, first, second, exact = (Recorded(f) for f in (bowl, np.prod, np.cos, np.sin))
    rows = [NonlinearConstraint(first, 0, 1), NonlinearConstraint(second, -2, 2)]
    rows.append(NonlinearConstraint(exact, -2, 2, lambda x: np.diag(np.cos(x))))
    result = solve(fun, [0.5, 1, 2], constraints=rows)
    assert result.nfev == fun.calls
    assert_array_equal(first.points, fun.points)
    assert_array_equal(second.points, fun.points)
    assert exact.calls <= fun.calls - 3 * result.njev


def test_linear_rows_need_no_differences():
    fun = Recorded(bowl)
    solve(fun, np.zeros(30), bowl_jac, "Monotone", constraints=LinearConstraint(np.eye(30), -1, 1))
    assert fun.calls < 10


@pytest.mark.parametrize("mode", ["escape", "global"])
def test_workers_evaluate_the_constraints_too_and_change_nothing(mode):
    row, mapped = Recorded(np.prod), []

    def workers(function, points):
        before, values = row.calls, list(map(function, points))
        mapped.append(row.calls - before == len(points))
        return values

    options = {"constraints": NonlinearConstraint(row, 0, 1), "mode": mode, "maxiter": 200}
    alone, shared = (solve(bowl, [0.5, 1], workers=w, **options) for w in (None, workers))
    assert mapped and all(mapped)
    assert_array_equal(shared.x, alone.x)
    assert shared.nfev == alone.nfev


def test_a_compiled_objective():
    problem = scipy_nmls.problems.get("rastrigin", 3)
    rows = [LinearConstraint(np.ones(3), 0.3, 0.3), at_least_0(lambda x: 1 - x @ x)]
    check(solve(problem, [0.05, 0.1, 0.12], rule="Monotone", constraints=rows), 0.1)


@each_search
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_nothing_is_evaluated_outside_the_bounds_and_the_kept_rows(search, exact, seed):
    rng = np.random.default_rng(seed)
    A, fun, row = rng.normal(size=(6, 4)), Recorded(bowl), Recorded(lambda x: 9 - x @ x)
    rows = [LinearConstraint(A, -1, 1, keep_feasible=True), at_least_0(row)]
    problem = {"x0": 3 * rng.normal(size=4), "bounds": [(-1, 1)] * 3 + [(0.1, 0.1)]}
    result = solve(fun, jac=bowl_jac if exact else None, constraints=rows, **problem, **search)
    points = np.array(fun.points + row.points)
    assert abs(points @ A.T).max() <= 1 + 1e-13
    assert abs(points).max() <= 1 and np.all(points[:, 3] == 0.1)
    check(result, solve(bowl, constraints=LinearConstraint(A, -1, 1), **problem).x, atol=1e-4)


def test_a_constraint_that_is_nan_outside_its_domain():
    rows = at_least_0(lambda x: np.log(x).sum() if x.min() > 0 else np.nan)
    check(solve(lambda x: x @ [1, 100], [3.0, 3], constraints=rows), [10, 0.1], rtol=1e-4)
    result = solve(bowl, [-1.0, 1], constraints=rows)
    assert result.status == 3
    assert "a constraint" in result.message


def test_an_error_in_a_constraint_is_raised_in_the_first_descent():
    with pytest.raises(ZeroDivisionError):
        solve(bowl, [0.0], constraints=at_least_0(lambda x: 1.0 if x[0] < 1 else 1 // 0))
