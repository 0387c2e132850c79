"""The line searches alone, and what they tell a direction."""

import numpy as np
import pytest
from support import Recorded, Script, bowl, bowl_jac, new_solver

from scipy_nmls._core.extension import Ending, drive, search_line

# The first two are Moré and Thuente's test functions 1 and 2.
LINES = [
    (lambda t: -t / (t * t + 2), lambda t: (t * t - 2) / (t * t + 2) ** 2),
    (lambda t: (t + 0.004) ** 4 * (t - 1.996), lambda t: (t + 0.004) ** 3 * (5 * t - 7.98)),
    (lambda t: np.cosh(min(t, 50) - 2), lambda t: np.sinh(min(t, 50) - 2)),
]
each_line = pytest.mark.parametrize(("phi", "slope"), LINES)
each_first = pytest.mark.parametrize("first", [1e-3, 0.1, 10, 1000])
each_kind = pytest.mark.parametrize("by_values", [False, True])


def search(phi, slope, first, by_values):
    """From t = 0: the t that is accepted, those that were tried, and those that were rejected."""
    fun, script, d = Recorded(lambda x: phi(x[0])), Script(), -slope(0)
    solver = new_solver(fun, [0], lambda x: slope(x[0]), direction="scripted", hess_inv0=script)
    length = search_line(solver, first / d, by_values)
    return length and length * d, np.ravel(fun.points[1:]), np.multiply(script.rejected, d)


@each_line
@each_first
def test_the_strong_wolfe_conditions_hold_or_the_minimum_is_known_to_three_digits(
    phi, slope, first
):
    t, _, _ = search(phi, slope, first, False)
    assert phi(t) <= phi(0) + 1e-4 * t * slope(0)
    is_bracketed = slope(0.999 * t) < 0 < slope(1.001 * t)
    assert abs(slope(t)) <= 0.9 * abs(slope(0)) or is_bracketed


@each_line
@each_first
def test_values_alone_give_armijos_condition(phi, slope, first):
    t, _, _ = search(phi, slope, first, True)
    assert t > 0.1 and phi(t) < phi(0) + 1e-4 * t * slope(0)


@each_kind
def test_one_interpolation_finds_the_minimum_of_a_parabola(by_values):
    t, tried, rejected = search(lambda t: (t - 1) ** 2, lambda t: 2 * (t - 1), 5, by_values)
    assert (t, tried, rejected) == (pytest.approx(1), pytest.approx([5, 1]), [5])


@each_kind
def test_it_retreats_from_where_there_is_no_value(by_values):
    t, tried, rejected = search(
        lambda t: (t - 1) ** 2 if t < 2 else np.nan, lambda t: 2 * (t - 1), 64, by_values
    )
    assert (t, tried.tolist(), rejected.tolist()) == (1, [64, 16, 4, 1], [64, 16, 4])


@each_kind
def test_a_slope_of_the_wrong_sign_gives_no_step(by_values):
    t, tried, _ = search(lambda t: 1 + t, lambda t: -1.0, 1, by_values)
    assert t is None and len(tried) > 1


def run(script, **settings):
    solver = new_solver(bowl, [0, 1], bowl_jac, direction="scripted", hess_inv0=script, **settings)
    drive([solver])
    return solver.report()


def test_algorithm_1_tells_of_each_rejected_step():
    script = Script()
    run(script, mode="paper", confirm=False, alpha0=4.0, maxiter=1)
    assert script.rejected == [4, 2, 1]


@pytest.mark.parametrize("mode", ["paper", "escape"])
def test_a_direction_that_fails_gets_one_more_chance(mode):
    assert run(Script([1]), mode=mode, confirm=False).ending == Ending.CONVERGED
    outcome = run(Script(range(100)), mode=mode, confirm=False)
    assert (outcome.ending, outcome.fields["nfev"]) == (Ending.PRECISION_LOSS, 1)
