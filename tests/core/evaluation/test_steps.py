"""The fitting of difference steps alone, on functions with known derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint
from support import Recorded, new_solver

from scipy_nmls._core.extension import fit_steps

X0 = np.array([0.5, 1.0, 1.5])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [1e-13, 1e-10, 1e-7])
def test_steps_grow_with_the_noise(noise, seed):
    rng = np.random.default_rng(seed)
    steps, (gradient,) = fit_steps(new_solver(lambda x: np.exp(x).sum() + noise * rng.normal(), X0))
    # This step minimises the error noise / h + h^2 f''' / 6.
    best = np.cbrt(3 * noise / np.exp(X0))
    assert np.all((best / 100 < steps) & (steps < 10 * best))
    assert np.all(abs(gradient - np.exp(X0)) < 100 * noise / best)


def test_a_step_follows_the_curvature_and_not_the_size_of_x():
    rates = np.array([1, 1e3, 1e5])
    steps, (gradient,) = fit_steps(new_solver(lambda x: np.exp(rates * (x - X0)).sum(), X0))
    assert_allclose(gradient, rates, rtol=1e-4)
    assert steps[2] < steps[0] / 100


def test_beside_a_bound_they_go_inwards_and_keep_their_order():
    fun = Recorded(lambda x: np.exp(x).sum())
    steps, (gradient,) = fit_steps(new_solver(fun, X0, bounds=[(0.5, 2), (0, 1), (0, 2)]))
    assert np.sign(steps).tolist() == [1, -1, 1]
    assert_allclose(gradient, np.exp(X0), rtol=1e-8)
    assert np.min(fun.points, axis=0)[0] == 0.5 and np.max(fun.points, axis=0)[1] == 1


def test_a_variable_without_effect_gets_a_slope_of_0_despite_noise():
    rng = np.random.default_rng(0)
    _, (gradient,) = fit_steps(new_solver(lambda x: np.exp(x[0]) + 1e-9 * rng.normal(), X0))
    assert_allclose(gradient, [np.exp(0.5), 0, 0], rtol=1e-4)


def test_one_set_of_steps_gives_the_jacobian_of_all_outputs():
    rows = NonlinearConstraint(lambda x: [x @ x, x.prod()], 0, 9)
    _, jacobian = fit_steps(new_solver(lambda x: np.exp(x).sum(), X0, constraints=rows))
    assert_allclose(jacobian, [np.exp(X0), 2 * X0, X0.prod() / X0], rtol=1e-8)
