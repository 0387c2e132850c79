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

from scipy_nmls import ModMetropolis, Monotone, intervals, minimize_many

RECIPES = Path(__file__).parents[1] / "docs" / "recipes"
STARTS, DATA_SETS = 20, 2000


def run_page(name):
    """Return the variables that the page defines."""
    text = (RECIPES / f"{name}.md").read_text("utf-8")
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
    box = np.nan_to_num(np.transpose(page.bounds), neginf=-np.pi, posinf=np.pi)  # open phases
    draws = (rng.uniform(*box) for _ in count())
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


def half_sum_of_squares(method, bounds, residuals, x0):
    return minimize(lambda x: np.sum(residuals(x) ** 2) / 2, x0, method=method, bounds=bounds).fun


def beside_least_squares(page, residuals, **options):
    def theirs(residuals, x0):
        return least_squares(residuals, x0, bounds=np.transpose(page.bounds), x_scale="jac").cost

    search = ModMetropolis.with_options(mode="global", rng=np.random.default_rng(0), **options)
    solvers = {
        "global mode": partial(half_sum_of_squares, search, page.bounds),
        "default mode": partial(half_sum_of_squares, ModMetropolis, page.bounds),
        "`least_squares`": theirs,
    }
    from_random_starts(page, residuals, solvers, lambda x: np.isfinite(residuals(x)).all())


def sinusoids():
    """Beside least_squares, which is what curve_fit runs when it has bounds."""
    page = run_page("sinusoids")
    page.bounds = np.where(np.equal(page.bounds, None), [-np.inf, np.inf], page.bounds).astype(
        float
    )
    beside_least_squares(page, lambda p: (page.model(page.t, p) - page.signal) / page.noise)


def jax():
    """Beside L-BFGS-B."""
    page = run_page("jax")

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
    page = run_page("ode")

    def residuals(log_rates):
        return np.ravel((page.simulate(log_rates) - page.measured) / page.noise)

    beside_least_squares(page, residuals, maxfev=page.options["maxfev"])


def portfolio():
    """Beside SLSQP, with its default tolerance and with one that suits the variance."""
    page = run_page("portfolio")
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
    page = run_page("image_stack")
    alive = page.result.confirmed
    starts, pixels = page.starts[alive], page.pixels[alive]

    def decay(t, signal, time):
        return signal * np.exp(-t / time)

    def loop():
        return [curve_fit(decay, page.t, y, x0)[0] for x0, y in zip(starts, pixels, strict=True)]

    ours = partial(
        minimize_many, page.half_chi_square, starts, pixels, (page.t, page.noise), Monotone
    )
    times = fastest({"ours": ours, "loop": loop}, 5)
    row = f"{times['loop'] / times['ours']:.1f}", f"{np.abs(ours().x / loop() - 1).max():.0e}"
    print_table(["time of the loop over ours", "largest relative difference"], [row])


def upper_limit():
    """How often the limit is above the true signal, beside 1.645 `stderr` above the best fit."""
    page, rng, rows = run_page("upper_limit"), np.random.default_rng(0), []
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
