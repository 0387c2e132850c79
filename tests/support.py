"""Functions and an outside counter that several test files use."""

import contextlib
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import LbfgsInvHessProduct, minimize

import scipy_nmls
from scipy_nmls._inputs.bounds import as_box
from scipy_nmls._inputs.constraints import as_constraints
from scipy_nmls._inputs.objective import as_objective
from scipy_nmls._run.solve import assemble

RULES = ["Monotone", "GLL", "ZhangHager", "Metropolis", "ModMetropolis"]
MODES = ["escape", "global", "paper"]
each_rule = pytest.mark.parametrize("rule", RULES)
each_mode = pytest.mark.parametrize("mode", MODES)
# Keywords of `solve` for the three usual calls.
each_search = pytest.mark.parametrize(
    "search", [{"rule": "Monotone"}, {}, {"mode": "global"}], ids=["monotone", "default", "global"]
)
each_quasi_newton = pytest.mark.parametrize("direction", ["bfgs", "lbfgs"])


def solve(fun, x0, jac=None, rule="ModMetropolis", bounds=None, callback=None, args=(), **options):
    """A call of scipy.optimize.minimize, seeded."""
    keywords = {"bounds": bounds, "constraints": options.pop("constraints", ())}
    keywords |= {"callback": callback, "options": {"rng": 0} | options}
    return minimize(fun, x0, args, getattr(scipy_nmls, rule), jac, **keywords)


def new_solver(fun, x0, jac=None, bounds=None, constraints=(), cancelled=None, **settings):
    """The core's solver for `Monotone`, not yet run. The settings are not checked."""
    x0 = np.array(x0, dtype=float)
    n = len(x0)
    box, rows = bounds and as_box(bounds, n), as_constraints(constraints, n)
    settings = scipy_nmls.Monotone._settings({}, n, None, bool(rows)).replace(**settings)
    return assemble(x0, as_objective(fun, jac, (), n), box, rows, settings, None, cancelled)


class Script:
    """For direction="scripted", as `hess_inv0`. It fails at the given calls, and else gives -g."""

    def __init__(self, failures=()):
        self.failures, self.calls, self.rejected = failures, 0, []

    def apply(self, g, last):
        self.calls += 1
        return None if self.calls in self.failures else -g

    def reject(self, step):
        self.rejected.append(step)


def assert_same(result, expected):
    """Every field, bit for bit."""

    def plain(value):
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return [plain(item) for item in value]
        if isinstance(value, LbfgsInvHessProduct):
            return value.sk, value.yk
        return value.tolist() if isinstance(value, np.ndarray) and value.dtype.names else value

    np.testing.assert_equal(plain(result), plain(expected))


def at_least_0(fun, jac=None):
    return {"type": "ineq", "fun": fun, "jac": jac}


def equal_to_0(fun, jac=None):
    return {"type": "eq", "fun": fun, "jac": jac}


def bowl(x):
    return np.sum((x - 3) ** 2)


def bowl_jac(x):
    return 2 * (x - 3)


def ripples(x):
    """Many minima. The lowest is 0, at x = 1."""
    return np.sum((x - 1) ** 2 + 4 * (1 - np.cos(5 * (x - 1))))


def ripples_jac(x):
    return 2 * (x - 1) + 20 * np.sin(5 * (x - 1))


def quadratic(n, condition, seed=0):
    """x'Ax/2 - b'x as fun and jac, and then A and b."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    A = basis * np.geomspace(1, condition, n) @ basis.T
    b = A @ rng.normal(size=n)
    return (lambda x: x @ A @ x / 2 - b @ x), (lambda x: A @ x - b), A, b


class Recorded:
    """A function that keeps a copy of each argument."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(np.array(x))
        return self.function(x)

    @property
    def calls(self):
        return len(self.points)


@contextlib.contextmanager
def tracing():
    tracemalloc.start()
    try:
        yield
    finally:
        tracemalloc.stop()
