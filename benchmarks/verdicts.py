"""How often `success` and the error bars mislead, on random fits whose answers are known."""

import warnings

import numpy as np
from common import print_table, run_parts
from fit_problems import GROUPS
from scipy.optimize import Bounds, minimize

import scipy_nmls

DRAWS = 40
NEAR = 0.01  # in a log-likelihood, a seventh of a standard error
RIGHT = 0.2  # the most that an error bar may be off, as a share


def solve(method, fit, rng):
    """In units and with a constant that the solver must not mind."""
    units = np.where(fit.x0 == 0, 1, 10 ** rng.uniform(-4, 4, len(fit.x0)))
    constant = rng.uniform(-1e3, 1e3)
    has_jac = fit.jac is not None and rng.random() < 0.5
    bounds = Bounds(fit.lower * units, np.inf) if np.isfinite(fit.lower) else None
    if method is None:
        method = "SLSQP" if fit.rows else "L-BFGS-B" if bounds else "BFGS"
    result = minimize(
        lambda z: fit.fun(z / units) + constant,
        fit.x0 * units,
        method=method,
        jac=(lambda z: fit.jac(z / units) / units) if has_jac else None,
        bounds=bounds,
        constraints=[row | {"fun": lambda z, row=row: row["fun"](z / units)} for row in fit.rows],
    )
    return result.x / units, result.success, errors_of(result) / units


def errors_of(result):
    if "stderr" in result:
        return result.stderr
    if "hess_inv" not in result or not result.success:
        return np.full(len(result.x), np.nan)
    return np.sqrt(np.diag(result.hess_inv @ np.eye(len(result.x))))


def outcomes(method, fit, rng):
    """The columns of the table. NaN leaves the run out of one."""
    x, success, errors = solve(method, fit, rng)
    if not fit.excess(x) <= NEAR:
        return False, success, np.nan, np.nan, np.nan
    is_right = np.isclose(errors, fit.errors, RIGHT, 0)
    is_wrong = np.any(np.isfinite(errors) & ~is_right)
    if not fit.is_smooth:
        return True, False, np.nan, is_wrong, np.nan
    return True, False, not success, is_wrong, np.all(is_right | np.isnan(fit.errors))


def rates():
    """Percent of runs. SciPy's method is its default for each problem, and quotes `hess_inv`."""
    methods = {"`ModMetropolis`": scipy_nmls.ModMetropolis, "`Monotone`": scipy_nmls.Monotone}
    header = ["Reached", "False success", "False alarm", "A wrong error bar", "All error bars"]
    for name, method in (methods | {"SciPy": None}).items():
        runs = {group: [] for group in GROUPS}
        for group, families in GROUPS.items():
            for index, family in enumerate(families):
                for draw in range(DRAWS):
                    rng = np.random.default_rng([index, draw])
                    runs[group].append(outcomes(method, family(rng), rng))
        runs["All"] = [run for group in GROUPS for run in runs[group]]
        means = {group: 100 * np.nanmean(np.array(runs[group], float), axis=0) for group in runs}
        cells = {g: ["" if np.isnan(m) else f"{m:.1f}" for m in means[g]] for g in means}
        print_table([name, *header], [[group, *cells[group]] for group in cells])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, rates)
