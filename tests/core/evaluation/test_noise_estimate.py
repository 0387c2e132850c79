"""The estimate of noise alone, on functions whose noise is known."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import Recorded, bowl, bowl_jac, new_solver

from scipy_nmls._core.extension import find_noise

STARTS = np.random.default_rng(0).uniform(0.5, 2, (40, 3))


def estimates(fun, **problem):
    """A row for each start, and a column for each output."""
    return np.array([find_noise(new_solver(fun, x0, bowl_jac, **problem))[0] for x0 in STARTS])


def assert_scattered_around(found, deviation):
    """Eight values give a rough estimate, and now and then a miss."""
    assert np.median(found) == pytest.approx(deviation, rel=0.5)
    assert np.mean((deviation / 10 < found) & (found < 3 * deviation)) >= 0.85


@pytest.mark.parametrize("deviation", [1e-12, 1e-8, 1e-4])
def test_random_noise(deviation):
    rng = np.random.default_rng(1)
    assert_scattered_around(estimates(lambda x: bowl(x) + deviation * rng.normal()), deviation)


@pytest.mark.parametrize("fun", [bowl, np.sum])
@pytest.mark.parametrize("digits", [4, 6, 9])
def test_rounded_values(fun, digits):
    assert_scattered_around(estimates(lambda x: round(fun(x), digits)), 10.0**-digits / 12**0.5)


@pytest.mark.parametrize(
    "fun", [bowl, lambda x: np.exp(30 * x[0]), lambda x: 2 + np.sin(1e4 * x[0])]
)
def test_a_smooth_function_has_only_its_rounding(fun):
    assert np.all(estimates(fun)[:, 0] <= 1e-11 * np.array([fun(x0) for x0 in STARTS]))


def test_each_output_has_its_own():
    rng = np.random.default_rng(1)
    rows = [
        LinearConstraint(np.ones(3), 0, 9),
        NonlinearConstraint(lambda x: x**2 + [1e-5, 0, 1e-9] * rng.normal(size=3), 0, 9),
    ]
    found = estimates(lambda x: bowl(x) + 1e-7 * rng.normal(), constraints=rows)
    for column, deviation in ((0, 1e-7), (1, 1e-5), (3, 1e-9)):
        assert_scattered_around(found[:, column], deviation)
    assert found[:, [2, 4]].max() < 1e-14


@pytest.mark.parametrize("x0", STARTS[:5])
def test_a_kink_is_no_noise(x0):
    (deviation,), saw_kink = find_noise(new_solver(lambda x: 1 + abs(x - x0).sum(), x0, bowl_jac))
    assert (deviation, saw_kink) == (0, True)


@pytest.mark.parametrize("as_rows", [False, True])
def test_in_a_corner_the_probes_stay_inside(as_rows):
    rng = np.random.default_rng(1)
    fun = Recorded(lambda x: bowl(x) + 1e-7 * rng.normal())
    rows = LinearConstraint(np.eye(3), 2, 3, keep_feasible=True)
    problem = {"constraints": rows} if as_rows else {"bounds": [(2, 3)] * 3}
    assert_scattered_around(estimates(fun, **problem)[:, 0], 1e-7)
    assert np.min(fun.points) >= 2 - 1e-15
