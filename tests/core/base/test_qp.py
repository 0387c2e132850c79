"""The solver of quadratic programs, against the KKT conditions and SciPy's linprog."""

import numpy as np
import pytest
from scipy.optimize import linprog

from scipy_nmls._core.extension import solve_qp


def random_program(rng, feasible):
    """Small integers make rows parallel, dependent or zero, and make many meet in one point."""
    n, m = rng.choice([1, 2, 3, 6, 12, 40]), rng.choice([0, 1, 3, 8, 30])
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    B = basis * np.geomspace(1, rng.choice([1, 1e3, 1e8]), n) @ basis.T
    g = rng.normal(size=n) * rng.choice([0, 1, 100])
    A = rng.integers(-1, 2, (m, n)) * 1.0 if rng.random() < 0.6 else rng.normal(size=(m, n))
    if m > 2:
        A[2] = A[0] - 2 * A[1]
    centre = rng.integers(-1, 2, n) * rng.integers(2)
    values = np.r_[centre, A @ centre + (0 if feasible else rng.integers(-2, 3, m))]
    lower = values - rng.choice([0, 1, np.inf], n + m)
    upper = values + rng.choice([0, 1, np.inf], n + m, p=[0.2, 0.3, 0.5])
    return (B + B.T) / 2, g, A, lower, upper


def assert_kkt(program, prices, solution):
    B, g, A, lower, upper = program
    d, multipliers = solution[0], np.array(solution[1])
    normals, prices = np.vstack([np.eye(len(g)), A]), np.r_[np.full(len(g), np.inf), prices]
    size = abs(g).max() + abs(B).max() * (abs(d).max() + 1e-3) + abs(multipliers).max()
    np.testing.assert_allclose(g + B @ d, multipliers @ normals, rtol=0, atol=1e-9 * size)
    below, above = lower - normals @ d, normals @ d - upper
    tolerance = 1e-9 * (1 + abs(d).max())
    assert np.all(abs(multipliers) <= prices)
    assert np.all((below <= tolerance) | (multipliers == prices))
    assert np.all((above <= tolerance) | (multipliers == -prices))
    assert np.all((below >= -tolerance) | (multipliers <= 0))
    assert np.all((above >= -tolerance) | (multipliers >= 0))


def has_a_point(A, lower, upper):
    n = A.shape[1]
    rows, limits = np.vstack([A, -A]), np.r_[upper[n:], -lower[n:]]
    finite, bounds = np.isfinite(limits), np.c_[lower[:n], upper[:n]]
    return linprog(np.zeros(n), rows[finite], limits[finite], bounds=bounds).status == 0


@pytest.mark.parametrize("seed", range(4))
def test_feasible_programs_from_any_guess_at_the_bounds_that_bind(seed):
    rng = np.random.default_rng(seed)
    for _ in range(300):
        program = random_program(rng, feasible=True)
        prices, guess = np.full(len(program[2]), np.inf), rng.integers(-1, 2, len(program[1]))
        assert_kkt(program, prices, solve_qp(*program, prices, guess))


@pytest.mark.parametrize("seed", range(4))
def test_contradictory_rows_are_violated_at_their_prices(seed):
    rng = np.random.default_rng(seed)
    for _ in range(300):
        program = random_program(rng, feasible=False)
        prices = rng.choice([0.1, 1, 1e4], len(program[2]))
        guess = rng.integers(-1, 2, len(program[1]))
        assert_kkt(program, prices, solve_qp(*program, prices, guess))


def test_it_gives_no_solution_only_where_linprog_finds_no_point():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(400):
        program = random_program(rng, feasible=False)
        prices = np.full(len(program[2]), np.inf)
        solution = solve_qp(*program, prices, np.zeros(len(program[1])))
        verdicts.append(has_a_point(*program[2:]))
        assert (solution is not None) == verdicts[-1]
        if solution is not None:
            assert_kkt(program, prices, solution)
    assert 100 < sum(verdicts) < 300


@pytest.mark.parametrize("B", [0.0, np.nan, np.inf])
def test_a_matrix_that_has_no_factor_gives_no_solution(B):
    limits = np.array([-1.0]), np.array([1.0])
    assert solve_qp(np.array([[B]]), np.ones(1), np.empty((0, 1)), *limits, [], [0]) is None
