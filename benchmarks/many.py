"""One model on many data sets, beside a loop of curve_fit. Run it on an idle machine."""

import os
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numba
import numpy as np
from charts import draw_bars
from common import fastest, peak_bytes, print_table, run_parts
from scipy.optimize import curve_fit

from scipy_nmls import Monotone, jit, minimize_many

# The problems on which a compiled objective is timed, and those for a Python one.
MANY, FEW = 20_000, 1000


class Fit(NamedTuple):
    curve: Any  # of (t, parameters)
    slopes: Any  # of the curve at one t, by each parameter
    t: np.ndarray
    low: list  # the true parameters are uniform between these
    high: list
    noise: float
    guess: Any  # of (t, Y), for all rows at once


def peak(t, p):
    height, centre, width, floor = p[0], p[1], p[2], p[3]
    return height / (1 + ((t - centre) / width) ** 2) + floor


def peak_slopes(t, p):
    height, centre, width = p[0], p[1], p[2]
    u = (t - centre) / width
    shape = 1 / (1 + u * u)
    by_centre = 2 * height * shape * shape * u / width
    return shape, by_centre, by_centre * u, 1.0


def decay(t, p):
    signal, time, floor = p[0], p[1], p[2]
    return signal * np.exp(-t / time) + floor


def decay_slopes(t, p):
    signal, time = p[0], p[1]
    left = np.exp(-t / time)
    return left, signal * left * t / time**2, 1.0


def response(t, p):
    bottom, rise, middle, steepness = p[0], p[1], p[2], p[3]
    return bottom + rise / (1 + np.exp(steepness * (middle - t)))


def response_slopes(t, p):
    rise, middle, steepness = p[1], p[2], p[3]
    share = 1 / (1 + np.exp(steepness * (middle - t)))
    bend = rise * share * (1 - share)
    return 1.0, share, -bend * steepness, bend * (t - middle)


def columns(*values):
    return np.column_stack(np.broadcast_arrays(*values))


FITS = {
    "Lorentzian peak, 100 points": Fit(
        peak, peak_slopes, np.linspace(500, 560, 100), [300, 520, 2, 50], [3000, 540, 5, 200], 20,
        lambda t, Y: columns(np.ptp(Y, axis=1), t[Y.argmax(1)], 3, Y.min(1)),
    ),
    "MRI decay, 16 echoes": Fit(
        decay, decay_slopes, np.linspace(10, 250, 16), [500, 30, 0], [2000, 120, 50], 10,
        lambda t, Y: columns(Y[:, 0], 60, Y[:, -1]),
    ),
    "Dose response, 24 wells": Fit(
        response, response_slopes, np.linspace(-9, -4, 24), [0, 60, -7.5, 2], [15, 90, -5.5, 5], 3,
        lambda t, Y: columns(Y.min(1), np.ptp(Y, axis=1), -6.5, 2.3),
    ),
}  # fmt: skip


def simulate(fit, count):
    rng = np.random.default_rng(0)
    Y = fit.curve(fit.t, rng.uniform(fit.low, fit.high, (count, len(fit.low))).T[:, :, None])
    Y += fit.noise * rng.normal(size=Y.shape)
    return fit.guess(fit.t, Y), Y


def objectives(fit):
    """The sum of squares in Python, compiled, and compiled with its gradient."""
    curve, slopes, n = numba.njit(fit.curve), numba.njit(fit.slopes), len(fit.low)

    def value(x, y, t):
        total = 0.0
        for k in range(len(t)):
            total += (curve(t[k], x) - y[k]) ** 2
        return total

    def pair(x, y, t):
        total, gradient = 0.0, np.zeros(n)
        for k in range(len(t)):
            residual, along = curve(t[k], x) - y[k], slopes(t[k], x)
            total += residual**2
            for i in range(n):
                gradient[i] += 2 * residual * along[i]
        return total, gradient

    return {
        "Python": lambda x, y, t: np.sum((fit.curve(t, x) - y) ** 2),
        "compiled": jit(value),
        "with gradient": jit(pair, jac=True),
    }


def loop_of_curve_fit(fit, X0, Y):
    def curve(t, *parameters):
        return fit.curve(t, parameters)

    return [curve_fit(curve, fit.t, y, x0)[0] for x0, y in zip(X0, Y, strict=True)]


def fits():
    """The time of a loop of curve_fit over ours, and the share of fits that succeed as low."""
    rows = []
    for label, fit in FITS.items():
        (X0, Y), functions = simulate(fit, MANY), objectives(fit)
        found = zip(loop_of_curve_fit(fit, X0, Y), Y, strict=True)
        lowest = np.array([functions["Python"](x, y, fit.t) for x, y in found])
        counts = {"Python": FEW, "compiled": MANY, "with gradient": MANY}
        calls = {
            name: partial(minimize_many, functions[name], X0[:m], Y[:m], (fit.t,), Monotone)
            for name, m in counts.items()
        }
        results = [call() for call in calls.values()]
        as_low = min(
            np.mean(r.success & (r.fun <= lowest[: len(r.fun)] * (1 + 1e-6))) for r in results
        )
        calls["two threads"] = partial(calls["with gradient"], workers=2)
        times = fastest(calls | {"loop": partial(loop_of_curve_fit, fit, X0[:FEW], Y[:FEW])}, 5)
        ratios = [times["loop"] / FEW / (times[name] / counts.get(name, MANY)) for name in calls]
        rows.append([label, *(f"{ratio:.2g}" for ratio in ratios), f"{as_low:.2%}"])
    header = ["", "Python objective", "`jit`", "`jit` with a gradient", "the same on two threads"]
    print_table([*header, "as low"], rows)
    draw_bars("many_fits", header, rows, "time of a loop of curve_fit / time of minimize_many")


def growth():
    """Time and peak memory for data in a memory map, from 100,000 problems to 1,000,000."""
    fit, sizes = FITS["MRI decay, 16 echoes"], (10**5, 10**6)
    fun, (X0, Y) = objectives(fit)["with gradient"], simulate(fit, sizes[-1])
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "stack.npy"), Y.astype(np.float32))
        Y = np.load(Path(folder, "stack.npy"), mmap_mode="r")
        calls = {m: partial(minimize_many, fun, X0[:m], Y[:m], (fit.t,), Monotone) for m in sizes}
        results = {m: call() for m, call in calls.items()}
        # Both take equally long turns, so that the shorter has no better chance of a quiet one.
        turns = {m: lambda m=m: [calls[m]().fun for _ in range(sizes[-1] // m)] for m in sizes}
        times, rows = {m: m * seconds for m, seconds in fastest(turns, 3).items()}, []
        for m, result in results.items():
            size = sum(getattr(field, "nbytes", 0) for field in result.values())
            megabytes = f"{size / 1e6:.1f}", f"{peak_bytes(calls[m]) / 1e6:.1f}"
            ratio = f"{times[m] / times[sizes[0]]:.1f}"
            rows.append([f"{m:,}", ratio, *megabytes, f"{result.success.mean():.3%}"])
    print_table(["problems", "time", "result, MB", "peak memory, MB", "success"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, fits, growth)
