"""The paper's 20 functions.

The values in problem_values.json were computed in Octave by two public MATLAB collections:
rchauvauxR/Non-monotone-line-searches and 450fausto/MatLab_Algorithms, both on GitHub.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import dual_annealing, minimize
from support import solve

from scipy_nmls import problems

KNOWN = json.loads(Path(__file__).with_name("problem_values.json").read_text())
RESIZABLE = [
    "cosine_mixture", "exponential", "griewank", "levy_montalvo1", "levy_montalvo2", "neumaier3",
    "rastrigin", "schaffer1", "schaffer2", "shubert", "sinusoidal",
]  # fmt: skip
each_size = pytest.mark.parametrize(
    ("name", "n"), [(name, None) for name in KNOWN] + [(k, n) for k in RESIZABLE for n in (1, 7)]
)


def test_the_names():
    assert problems.names() == list(KNOWN)
    assert len(KNOWN) == 20


@pytest.mark.parametrize("name", KNOWN)
def test_values_and_facts(name):
    problem, known = problems.get(name), KNOWN[name]
    assert problem.bounds == [(known["lower"], known["upper"])] * known["n"]
    assert problem.f_min == pytest.approx(known["f_min"], abs=1e-12)
    for x, f in known["points"]:
        assert problem(x) == pytest.approx(f, rel=1e-11, abs=0)


@each_size
def test_gradients_match_differences(name, n):
    problem = problems.get(name, n)
    for x in np.random.default_rng(0).uniform(*problem.bounds[0], (4, problem.n)):
        steps = 1e-6 * np.eye(problem.n)
        slopes = np.array([problem(x + step) - problem(x - step) for step in steps]) / 2e-6
        error = np.abs(problem.jac(x) - slopes).max()
        assert error <= 1e-6 * np.abs(slopes).max() + 1e-8 * abs(problem(x))


@each_size
def test_the_known_minimum_is_attained_and_not_beaten(name, n):
    problem = problems.get(name, n)
    assert problem(problem.x_min) == pytest.approx(problem.f_min, abs=1e-9, rel=1e-12)
    assert np.isfinite(problem.jac(problem.x_min)).all()
    result = solve(problem, problem.x_min, bounds=problem.bounds, mode="global", maxfev=1000)
    assert result.fun >= problem.f_min - 1e-9 * max(1, abs(problem.f_min))


def test_bad_requests():
    with pytest.raises(ValueError, match=r"Unknown problem 'rastrigan'.*rastrigin"):
        problems.get("rastrigan")
    with pytest.raises(ValueError, match="only with n=2"):
        problems.get("easom", 3)
    with pytest.raises(ValueError, match="positive integer"):
        problems.get("rastrigin", 0)
    easom = problems.get("easom")
    for call in (easom, easom.jac, lambda x: solve(easom, x)):
        with pytest.raises(ValueError, match="easom"):
            call([1, 2, 3])


def test_a_problem_pickles_and_serves_scipy():
    problem = pickle.loads(pickle.dumps(problems.get("exponential", 3)))
    assert minimize(problem, [0.5] * 3, jac=problem.jac).fun == pytest.approx(-1)
    assert dual_annealing(problem, problem.bounds, maxiter=5, seed=0).fun == pytest.approx(-1)
