"""NIST's certified nonlinear regressions, beside BFGS, Nelder-Mead and least_squares.

The 27 files are the Statistical Reference Datasets of the US National Institute of Standards
and Technology: https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml
"""

import argparse
import re
import warnings
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from charts import draw_profiles
from common import print_table
from scipy.optimize import least_squares, minimize

from scipy_nmls import ModMetropolis, Monotone, SumOfSquares

FUNCTIONS = {name: getattr(np, name) for name in ("arctan", "cos", "exp", "log", "pi", "sin")}
# All that a model in a file may consist of, since it is evaluated.
FORMULA = re.compile(rf"(?:{'|'.join(FUNCTIONS)}|[bxy\d.+\-*/() ])+")
NOISE = 1e-7


class Dataset:
    """One file: a model, data, two starts, and the certified solution."""

    def __init__(self, path):
        text = path.read_text()
        left, right = re.search(r"(?s)\n +(y|log\[y\]) += (.*?)\+ +e\s", text).groups()
        formula = " ".join(f"{right} - {left}".replace("[", "(").replace("]", ")").split())
        if not FORMULA.fullmatch(formula):
            raise ValueError(f"{path} has a model that is not plain arithmetic: {formula}")
        self.formula = compile(formula, path.name, "eval")
        header, *rows = text.rpartition("Data:")[2].strip().splitlines()
        self.columns = dict(zip(header.split(), np.loadtxt(rows).T, strict=True))
        parameters = np.loadtxt(re.findall(r"\n +b\d += (.*)", text))
        self.starts, self.certified = parameters.T[:2], parameters.T[2]
        self.deviations = parameters.T[3]

    def residuals(self, b):
        named = {f"b{i}": value for i, value in enumerate(b, 1)}
        return eval(self.formula, FUNCTIONS | self.columns | named)

    @cached_property
    def inverse_hessian(self):
        """Of the sum of squares at the solution, from differences of complex-step gradients."""

        def gradient(b):
            return [np.sum(self.residuals(b + step) ** 2).imag for step in 1e-30j * axes]

        axes, b = np.diag(self.certified), self.certified
        rows = [np.subtract(gradient(b + step), gradient(b - step)) for step in 1e-7 * axes]
        return axes @ np.linalg.inv(np.divide(rows, 2e-7 * 1e-30)) @ axes

    def is_fitted_by(self, b, tolerance):
        """Lanczos1's residuals are all rounding, and hence the second term."""
        least, found = (np.sum(self.residuals(point) ** 2) for point in (self.certified, b))
        return found <= (1 + tolerance) * least + 1e-16 * np.sum(self.columns["y"] ** 2)


def on_sum_of_squares(method, residuals, x0):
    return minimize(lambda x: np.sum(residuals(x) ** 2), x0, method=method)


def on_residuals(method, residuals, x0):
    return minimize(SumOfSquares(residuals), x0, method=method)


SOLVERS = {
    "`ModMetropolis` on residuals": partial(on_residuals, ModMetropolis),
    "`Monotone` on residuals": partial(on_residuals, Monotone),
    "`ModMetropolis`": partial(on_sum_of_squares, ModMetropolis),
    "`Monotone`": partial(on_sum_of_squares, Monotone),
    "Global mode": partial(on_sum_of_squares, ModMetropolis.with_options(mode="global", rng=0)),
    "BFGS": partial(on_sum_of_squares, "BFGS"),
    "Nelder-Mead": partial(on_sum_of_squares, "Nelder-Mead"),
    "`least_squares`": least_squares,
}


def fit(solver, dataset, start, form, rng):
    """Whether the certified fit is reached, whether the solver claims so, and its calls."""
    units, weight, calls = 1, 1, 0
    if form == "other units":
        units, weight = 10 ** rng.uniform(-8, 8, len(start)), 10 ** rng.uniform(-5, 5)

    def residuals(x):
        nonlocal calls
        calls += 1
        error = rng.uniform(-NOISE, NOISE) / 2 if form == "noisy" else 0
        return weight * (1 + error) * dataset.residuals(x / units)

    try:
        result = solver(residuals, start * units)
    except (ValueError, np.linalg.LinAlgError):  # least_squares, at a Jacobian that is not finite
        return False, False, calls
    tolerance = 1e-3 if form == "noisy" else 1e-4
    return dataset.is_fitted_by(result.x / units, tolerance), result.success, calls


def fits(datasets):
    """Each cell is: fits reached / successes elsewhere / failures at the fit (median calls)."""
    forms, rows = {"as published": {}, "other units": {}, "noisy": {}}, []
    for name, solver in SOLVERS.items():
        rows.append([name])
        for form, costs in forms.items():
            runs = [
                fit(solver, dataset, start, form, np.random.default_rng([i, j]))
                for i, dataset in enumerate(datasets)
                for j, start in enumerate(dataset.starts)
            ]
            reached, claimed, calls = np.transpose(runs)
            costs[name] = np.where(reached, calls, np.inf)
            counts = sum(reached), sum(claimed > reached), sum(claimed < reached)
            rows[-1].append(f"{' / '.join(map(str, counts))} ({np.median(calls):.0f})")
    print_table(["", *forms], rows)
    panels = {form.capitalize(): costs for form, costs in forms.items()}
    draw_profiles("nist", panels, "calls", "certified fits reached (%)")


def error_bars(datasets):
    """Fits from the second start whose standard errors are all within 2% of the reference."""
    rows = []
    for name in ("`ModMetropolis` on residuals", "`ModMetropolis`", "BFGS"):
        agreed = []
        for dataset in datasets:
            result = SOLVERS[name](dataset.residuals, dataset.starts[1])
            squares = np.sum(dataset.residuals(result.x) ** 2)
            variance = squares / (len(dataset.columns["y"]) - len(result.x))
            errors = result.stderr if "stderr" in result else np.sqrt(np.diag(result.hess_inv))
            found = np.sqrt(variance * (1 if "residuals" in result else 2)) * errors
            exact = np.sqrt(2 * variance * np.diag(dataset.inverse_hessian))
            agreed.append([np.allclose(found, to, 0.02, 0) for to in (exact, dataset.deviations)])
        rows.append([name, *np.sum(agreed, axis=0)])
    print_table(["", "the exact Hessian's", "NIST's linearised ones"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder that holds NIST's .dat files")
    paths = sorted(parser.parse_args().folder.glob("*.dat"))
    if not paths:
        parser.error("that folder holds no .dat files")
    warnings.simplefilter("ignore")
    datasets = [Dataset(path) for path in paths]
    for part in (fits, error_bars):
        print(f"{part.__name__}: {part.__doc__}\n", flush=True)
        part(datasets)
