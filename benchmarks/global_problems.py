"""The four families of problems on which the global optimisers are compared.

Each maps a name to a function that takes a random generator and returns a Task.
"""

import runpy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import special_ortho_group

from scipy_nmls import problems

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


class Task(NamedTuple):
    fun: Callable
    jac: Callable | None
    bounds: np.ndarray
    target: float


def near(f_min):
    return f_min + 1e-4 * max(1, abs(f_min))


def box_of(problem):
    return np.array(problem.bounds, dtype=float)


def from_paper(name, rng):
    problem = problems.get(name)
    target = near(problem.f_min)
    return Task(problem, problem.jac, box_of(problem), target)


def rotated(name, n, rng):
    """The function turned about its minimiser, which moves to a random place in the box."""
    problem = problems.get(name, n)
    box = box_of(problem)
    turn = special_ortho_group.rvs(n, random_state=rng)
    centre = box.mean(axis=1) + 0.4 * np.ptp(box, axis=1) * rng.uniform(-1, 1, n)

    def original(x):
        return problem.x_min + turn @ (x - centre)

    return Task(
        lambda x: problem(original(x)),
        lambda x: problem.jac(original(x)) @ turn,
        box,
        near(problem.f_min),
    )


def application(script, name, rng, **size):
    problem = runpy.run_path(str(EXAMPLES / f"{script}.py"))[name](rng, **size)
    f_min = minimize(problem.fun, problem.truth.ravel(), jac=problem.jac).fun
    return Task(problem.fun, problem.jac, box_of(problem), near(f_min))


def bbob(number, n, rng):
    import ioh

    problem = ioh.get_problem(number, int(rng.integers(1, 1000)), n)
    return Task(problem, None, np.tile([-5.0, 5.0], (n, 1)), problem.optimum.y + 1e-2)


PAPER = {name: partial(from_paper, name) for name in problems.names()}
# Those whose minimum is also the lowest in all of space, since a rotation uncovers more of it.
ROTATED = {
    f"{name}, n = {n}": partial(rotated, name, n)
    for name, n in [
        ("bohachevsky1", 2), ("cosine_mixture", 8), ("griewank", 5), ("levy_montalvo1", 8),
        ("levy_montalvo2", 8), ("rastrigin", 4), ("schaffer1", 2), ("shubert", 2),
        ("sinusoidal", 8),
    ]
}  # fmt: skip
_geometry = partial(application, "distance_geometry", "DistanceGeometry")
_clustering = partial(application, "compressive_clustering", "CompressiveClustering")
_waveform = partial(application, "waveform_inversion", "WaveformInversion")
APPLICATIONS = {
    "distance geometry, n = 24": partial(_geometry, points=12),
    "distance geometry, n = 40": _geometry,
    "compressive clustering, n = 12": _clustering,
    "compressive clustering, n = 15": partial(_clustering, clusters=5, dimension=3),
    "waveform inversion, n = 6": _waveform,
    "waveform inversion, n = 10": partial(_waveform, layers=10),
}
BBOB = {
    f"f{number}, n = {n}": partial(bbob, number, n)
    for n in (2, 5, 10)
    for number in (3, 4, *range(15, 25))
}
