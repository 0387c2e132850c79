"""A single step that takes long still looks for an interrupt, and at the clock with it."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import Recorded, bowl, bowl_jac, new_solver

from scipy_nmls._core.extension import Ending, drive


def many_rows():
    return 1000, {
        "constraints": LinearConstraint(np.random.default_rng(0).normal(size=(750, 1000)), 1, 2)
    }


def many_bounds_to_eliminate():
    return 2000, {
        "bounds": [(-1, 0)] * 1999 + [(-1, 1)],
        "direction": "bfgs",
        "hess_inv0": np.eye(2000) + 0.5,
    }


@pytest.mark.parametrize("problem", [many_rows, many_bounds_to_eliminate])
def test_it_is_asked_again_and_again_within_one_step(problem):
    (n, keywords), fun, asked = problem(), Recorded(bowl), itertools.count(1)
    solver = new_solver(
        fun,
        np.zeros(n),
        bowl_jac,
        cancelled=lambda: next(asked) == 4,
        x_scale=np.ones(n),
        **keywords,
    )
    drive([solver])
    outcome = solver.report()
    assert (outcome.ending, fun.calls, outcome.fields["fun"]) == (Ending.INTERRUPTED, 1, 9 * n)
