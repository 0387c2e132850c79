"""The recipes of the manual, beside SciPy's usual tool on the same data.

Each part runs the code of its page, which also draws the page's picture.
"""

import contextlib
import re
import warnings
from functools import partial
from itertools import count, islice
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
from charts import OUTPUT
from common import fastest, print_table, run_parts
from scipy.optimize import curve_fit, least_squares, minimize

from scipy_nmls import ModMetropolis, Monotone, SumOfSquares, intervals, minimize_many

DOCS = Path(__file__).parents[1] / "docs"
STARTS, DATA_SETS = 20, 2000


def run_page(name):
    """Return the variables that the page defines."""
    text = (DOCS / f"{name}.md").read_text("utf-8")
    variables = {}
    OUTPUT.mkdir(exist_ok=True)
    with contextlib.chdir(OUTPUT):
        exec("\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", text)), variables)
        for checkpoint in Path().glob("*.jsonl"):
            checkpoint.unlink()
    return SimpleNamespace(**variables)


def from_random_starts(page, function, solvers, is_defined=lambda x: True):
    """A solver takes `function` and a start, and returns the lowest value that it finds."""
    rng, rows = np.random.default_rng(1), []
    draws = (rng.uniform(*np.transpose(page.bounds)) for _ in count())
    starts = list(islice(filter(is_defined, draws), STARTS))
    for name, solve in solvers.items():
        reached, calls = 0, []
        for x0 in starts:
            counted = Mock(wraps=function)
            with contextlib.suppress(RuntimeError, ValueError):  # SciPy's ways of giving up
                reached += solve(counted, x0) < page.result.fun + 0.1
            calls.append(counted.call_count)
        rows.append([name, reached, f"{np.median(calls):.0f}"])
    print_table(["", f"of {STARTS} random starts, reach the best fit", "median calls"], rows)


def beside_least_squares(page, residuals, periodic=(), **search):
    """SciPy's gets no bounds for a periodic variable, which could stop it at the seam."""
    box = np.transpose(page.bounds).astype(float)
    box[:, list(periodic)] = [[-np.inf], [np.inf]]

    def ours(options, residuals, x0):
        fun = SumOfSquares(residuals)
        return ModMetropolis(fun, x0, bounds=page.bounds, periodic=periodic, **options).fun

    solvers = {
        "global mode": partial(ours, {"mode": "global", "rng": np.random.default_rng(0)} | search),
        "default mode": partial(ours, {}),
        "`least_squares`": lambda fun, x0: least_squares(fun, x0, bounds=box, x_scale="jac").cost,
    }
    from_random_starts(page, residuals, solvers, lambda x: np.isfinite(residuals(x)).all())


def sinusoids():
    """Beside least_squares, which is what curve_fit runs when it has bounds."""
    page = run_page("recipes/sinusoids")
    beside_least_squares(page, page.residuals, page.options["periodic"])


def jax():
    """Beside L-BFGS-B."""
    page = run_page("recipes/jax")

    def solve(method, fun, x0):
        return minimize(fun, x0, (page.lengths,), method, True, bounds=page.bounds).fun

    methods = {
        "global mode": ModMetropolis.with_options(
            mode="global", maxfev=2000, rng=np.random.default_rng(0)
        ),
        "default mode": ModMetropolis,
        "L-BFGS-B": "L-BFGS-B",
    }
    solvers = {name: partial(solve, method) for name, method in methods.items()}
    from_random_starts(page, page.value_and_gradient, solvers)


def ode():
    """Beside least_squares, on the logarithms of the rates too."""
    page = run_page("recipes/ode")

    def residuals(log_rates):
        return np.ravel(page.residuals(log_rates, page.measured))

    beside_least_squares(page, residuals, maxfev=page.options["maxfev"])


def portfolio():
    """Beside SLSQP, with its default tolerance and with one that suits the variance."""
    page = run_page("recipes/portfolio")
    solve = partial(minimize, **page.problem(0.09))
    calls = {
        "`Monotone`": partial(solve, method=Monotone),
        "SLSQP": partial(solve, method="SLSQP"),
        "SLSQP with `ftol=1e-12`": partial(solve, method="SLSQP", options={"ftol": 1e-12}),
    }
    times, rows = fastest(calls, 20), []
    for name, call in calls.items():
        result, time = call(), times[name] / times["`Monotone`"]
        excess = result.fun / page.result.fun - 1
        rows.append([name, result.success, f"{excess:.4%}", result.nfev, f"{time:.2g}"])
    print_table(["", "success", "variance above ours", "calls", "time over ours"], rows)


def image_stack():
    """Beside a loop of curve_fit, on one core and without the time to compile."""
    page = run_page("many")
    alive = page.result.confirmed
    starts, pixels = page.starts[alive], page.pixels[alive]

    def decay(t, signal, time):
        return signal * np.exp(-t / time)

    def loop():
        return [curve_fit(decay, page.t, y, x0)[0] for x0, y in zip(starts, pixels, strict=True)]

    ours = partial(minimize_many, page.fun, starts, pixels, (page.t, page.noise), Monotone)
    times = fastest({"ours": ours, "loop": loop}, 5)
    row = f"{times['loop'] / times['ours']:.1f}", f"{np.abs(ours().x / loop() - 1).max():.0e}"
    print_table(["time of the loop over ours", "largest relative difference"], [row])


def upper_limit():
    """How often the limit is above the true signal, beside 1.645 `stderr` above the best fit."""
    page, rng, rows = run_page("recipes/upper_limit"), np.random.default_rng(0), []
    fun, bounds = page.minus_log_likelihood, page.bounds

    def limits(truth):
        page.counts[:] = rng.poisson(page.expected(truth))
        result = minimize(fun, truth, method=Monotone, bounds=bounds)
        found = intervals(fun, result, bounds=bounds, of=[0], level=0.9)
        return found.upper[0], result.x[0] + 1.645 * result.stderr[0]

    for signal in (3, 10, 30):
        ends = np.array([limits([signal, 3, 1.7]) for _ in range(DATA_SETS)])
        shares = *np.mean(ends >= signal, axis=0), *np.isnan(ends).mean(axis=0)
        rows.append([signal, *(f"{100 * share:.1f}" for share in shares)])
    header = ["% of limits above it", "by `stderr`", "% NaN", "by `stderr`"]
    print_table([f"True signal, in {DATA_SETS} data sets", *header], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, sinusoids, upper_limit, jax, ode, portfolio, image_stack)
