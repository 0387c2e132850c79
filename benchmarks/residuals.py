"""Fits that show their residuals, beside C fitters and least_squares. Run it on an idle machine.

`small` needs a C++ compiler, and the headers of Ceres, Eigen and C MINPACK. On Debian those are
in libceres-dev and libcminpack-dev.
"""

import ctypes
import os
import subprocess
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numba
import numpy as np
from common import fastest, peak_bytes, print_table, run_parts
from global_problems import APPLICATIONS, load_application
from many import FEW, FITS, MANY, loop_of_curve_fit, simulate
from scipy import sparse
from scipy.optimize import least_squares, minimize
from scipy.spatial import KDTree

import scipy_nmls
from scipy_nmls import Monotone, SumOfSquares, jit, minimize_many

RULES = ["Monotone", "GLL", "ZhangHager", "Metropolis", "ModMetropolis"]


def objectives(fit):
    """In Python, compiled, and compiled with the Jacobian."""
    curve, slopes, n = numba.njit(fit.curve), numba.njit(fit.slopes), len(fit.low)

    def values(x, y, t):
        residuals = np.empty(len(t))
        for k in range(len(t)):
            residuals[k] = curve(t[k], x) - y[k]
        return residuals

    def pair(x, y, t):
        residuals, jacobian = np.empty(len(t)), np.empty((len(t), n))
        for k in range(len(t)):
            residuals[k], along = curve(t[k], x) - y[k], slopes(t[k], x)
            for i in range(n):
                jacobian[k, i] = along[i]
        return residuals, jacobian

    in_python = SumOfSquares(lambda x, y, t: fit.curve(t, x) - y)
    return in_python, jit(SumOfSquares(values)), jit(SumOfSquares(pair, jac=True))


def build_peers(folder):
    source, built = Path(__file__).with_name("c_fitters.cpp"), Path(folder, "c_fitters.so")
    headers = ["-I/usr/include/eigen3", "-I/usr/include/cminpack-1"]
    flags = ["-O3", "-DNDEBUG", "-shared", "-fPIC", *headers]
    subprocess.run(["c++", *flags, source, "-lcminpack", "-o", built], check=True)
    return ctypes.CDLL(built)


def fit_in_c(library, model, by_differences, t, X0, Y):
    X = X0.copy()
    library.fit(model, by_differences, len(X), *(array.ctypes for array in (t, Y, X)))
    return X


def small():
    """Each peer's time over ours, and the share of its fits that end as low as ours."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        library = build_peers(folder)
    for model, (label, fit) in enumerate(FITS.items()):
        (X0, Y), (in_python, compiled, with_jacobian) = simulate(fit, MANY), objectives(fit)
        pairs = [
            (partial(loop_of_curve_fit, fit), in_python, FEW),
            (partial(fit_in_c, library, model, True, fit.t), compiled, MANY),
            (partial(fit_in_c, library, model, False, fit.t), with_jacobian, MANY),
        ]
        rows.append([label])
        for peer, fun, count in pairs:
            problems = X0[:count], Y[:count]
            ours = partial(minimize_many, fun, *problems, (fit.t,), Monotone)
            result, found = ours(), zip(peer(*problems), Y, strict=False)
            costs = np.array([in_python(x, y, fit.t) for x, y in found])
            assert result.confirmed.all() and (result.fun <= costs * (1 + 1e-6)).all()
            times = fastest({"peer": partial(peer, *problems), "ours": ours}, 7)
            as_low = np.mean(costs <= result.fun * (1 + 1e-6))
            rows[-1].append(f"{times['peer'] / times['ours']:.2f} ({as_low:.0%})")
    print_table(["", "`curve_fit`", "MINPACK", "TinySolver"], rows)


def loop_of_our_curve_fit(fit, X0, Y, method):
    def curve(t, *parameters):
        return fit.curve(t, parameters)

    for x0, y in zip(X0, Y, strict=True):
        scipy_nmls.curve_fit(curve, fit.t, y, x0, method=method)


def single():
    """The time of SciPy's curve_fit over ours, from the same guesses."""
    rows, methods = [], {"`Monotone`": Monotone, "The default": None}
    for label, fit in FITS.items():
        problems = fit, *simulate(fit, 200)
        calls = {name: partial(loop_of_our_curve_fit, *problems, m) for name, m in methods.items()}
        times = fastest(calls | {"peer": partial(loop_of_curve_fit, *problems)}, 7)
        rows.append([label, *(f"{times['peer'] / times[name]:.2f}" for name in methods)])
    print_table(["", *methods], rows)


def survey(count):
    """Points in a plane, from distances to neighbours and rough fixes of each tenth point."""
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, count**0.5, (count, 2))
    first, second = KDTree(truth).query_pairs(2.2, output_type="ndarray").T
    distances = rng.normal(np.linalg.norm(truth[first] - truth[second], axis=1), 0.002)
    fixes = rng.normal(truth[::10], 0.02)

    def residuals(x):
        points = x.reshape(-1, 2)
        found = np.linalg.norm(points[first] - points[second], axis=1)
        return np.r_[(found - distances) / 0.002, (points[::10] - fixes).ravel() / 0.02]

    own = sparse.eye(count, format="csr")
    pattern = sparse.vstack(
        [sparse.kron(own[first] + own[second], [[1, 1]]), sparse.kron(own[::10], np.eye(2))]
    )
    return residuals, rng.normal(truth, 0.02).ravel(), pattern.tocsr()


def smoothing(count):
    """A positive curve with a penalty on its curvature, whose Jacobian is a narrow band."""
    rng = np.random.default_rng(0)
    data = np.exp(np.sin(np.arange(count) / 50)) + rng.normal(0, 0.1, count)

    def residuals(x):
        return np.r_[(np.exp(x) - data) / 0.1, np.diff(x, 2) / 1e-3]

    band = sparse.diags([1.0, 1.0, 1.0], [0, 1, 2], shape=(count - 2, count))
    return residuals, np.zeros(count), sparse.vstack([sparse.eye(count), band])


def solve_sparse(residuals, x0, pattern):
    result = minimize(SumOfSquares(residuals, jac_sparsity=pattern), x0, method=Monotone)
    assert result.confirmed
    return result


def large():
    """The time of least_squares over ours, both by differences along the pattern."""
    rows = []
    for make, count in [(survey, 1000), (survey, 10_000), (smoothing, 2000), (smoothing, 20_000)]:
        residuals, x0, pattern = problem = make(count)
        calls = {
            "peer": partial(least_squares, residuals, x0, jac_sparsity=pattern, x_scale="jac"),
            "ours": partial(solve_sparse, *problem),
        }
        excess, times = calls["peer"]().cost / calls["ours"]().fun - 1, fastest(calls, 3)
        rows.append(
            [make.__name__, len(x0), f"{times['peer'] / times['ours']:.2f}", f"{excess:.0e}"]
        )
    print_table(["", "variables", "time", "its cost over ours, less 1"], rows)


def long_fit(points):
    fit = FITS["Lorentzian peak, 100 points"]
    fit = fit._replace(t=np.linspace(500, 560, points))
    (x0,), (y,) = simulate(fit, 1)
    fun = SumOfSquares(lambda x: fit.curve(fit.t, x) - y)
    return partial(minimize, fun, x0, method=Monotone)


def many_fits(count):
    fit = FITS["MRI decay, 16 echoes"]
    return partial(minimize_many, objectives(fit)[2], *simulate(fit, count), (fit.t,), Monotone)


def growth():
    """The factors by which time and peak memory grow, when one size grows tenfold."""
    sizes = {
        "residuals": (long_fit, 100_000),
        "non-zeros": (lambda count: partial(solve_sparse, *survey(count)), 1000),
        "data sets": (many_fits, 50_000),
    }
    rows = []
    for label, (make, size) in sizes.items():
        calls = {factor: make(factor * size) for factor in (1, 10)}
        times = fastest(calls, 4)
        memory = peak_bytes(calls[10]) / peak_bytes(calls[1])
        rows.append([label, f"{times[10] / times[1]:.1f}", f"{memory:.1f}"])
    print_table(["", "time", "memory"], rows)


def rules():
    """Percent of random starts that reach the lowest minimum of the paper's three applications."""
    alone = {"mode": "paper", "direction": "gauss-newton", "maxiter": 100}
    modes = {"Algorithm 1, then a descent": alone, "The default mode": {}}
    reached = {way: [] for way in product(RULES, modes)}
    for make in APPLICATIONS.values():
        for seed in range(100):
            rng = np.random.default_rng(seed)
            problem = load_application(*make.args, rng, **make.keywords)
            solve = partial(minimize, SumOfSquares(problem.residuals, problem.jacobian))
            lowest = solve(problem.truth.ravel(), method=Monotone).fun
            x0 = rng.uniform(*np.transpose(problem.bounds))
            for rule, mode in reached:
                method = getattr(scipy_nmls, rule)
                x = solve(x0, method=method, bounds=problem.bounds, options=modes[mode]).x
                polished = solve(x, method=Monotone, bounds=problem.bounds)
                reached[rule, mode].append(polished.fun <= lowest + 5e-5)
    rows = [
        [mode, *(f"{100 * np.mean(reached[rule, mode]):.1f}" for rule in RULES)] for mode in modes
    ]
    print_table(["", *RULES], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, small, single, large, growth, rules)
