"""The families of problems on which the global optimisers are compared.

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


def load_application(script, name, rng, **size):
    return runpy.run_path(str(EXAMPLES / f"{script}.py"))[name](rng, **size)


def application(script, name, rng, **size):
    """As its sum alone, which is what the peers take."""
    problem = load_application(script, name, rng, **size)

    def fun(x):
        return np.sum(problem.residuals(x) ** 2)

    def jac(x):
        return 2 * problem.residuals(x) @ problem.jacobian(x)

    f_min = minimize(fun, problem.truth.ravel(), jac=jac).fun
    return Task(fun, jac, box_of(problem), near(f_min))


def bbob(number, n, rng):
    import ioh

    problem = ioh.get_problem(number, int(rng.integers(1, 1000)), n)
    f_min = problem.optimum.y
    return Task(lambda x: problem(x) - f_min, None, np.tile([-5.0, 5.0], (n, 1)), 1e-6)


def cec2011(number, rng):
    """Its minimum is unknown, so it has no target."""
    from minionpy import CEC2011Functions

    problem = CEC2011Functions(number)
    box = np.column_stack([problem.lb, problem.ub]).astype(float)
    return Task(lambda x: problem([list(x)])[0], None, box, -np.inf)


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
# The suite's own five groups, each with its functions in 5, 10 and 20 variables.
BBOB = {
    group: [partial(bbob, number, n) for number in numbers for n in (5, 10, 20)]
    for group, numbers in {
        "separable": range(1, 6),
        "moderately conditioned": range(6, 10),
        "ill-conditioned": range(10, 15),
        "many minima in a funnel": range(15, 20),
        "many minima, scattered": range(20, 25),
    }.items()
}
# The real-world problems of the CEC 2011 competition: those that global mode was tuned on, and
# those that it was not.
CEC_TUNED = {f"problem {k}": partial(cec2011, k) for k in (1, 5, 7, 10, 13, 14, 15, 21, 22)}
CEC_SET_ASIDE = {f"problem {k}": partial(cec2011, k) for k in (2, 3, 4, 6, 8, 9, 11, 16, 18)}
