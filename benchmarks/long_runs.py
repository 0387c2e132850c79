"""What workers gain on a costly objective, and what a checkpoint costs."""

import itertools
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from charts import draw_bars
from common import fastest, print_table, run_parts

from scipy_nmls import ModMetropolis


def ripples(x):
    return float(x @ x + 10 * np.sum(1 - np.cos(2 * np.pi * (x - 0.3))))


def ripples_jac(x):
    return 2 * x + 20 * np.pi * np.sin(2 * np.pi * (x - 0.3))


def terraces(x):
    return float(np.sum(np.floor(3 * x) ** 2))


def search(fun, n, **options):
    options = {"mode": "global", "rng": 0} | options
    return ModMetropolis(fun, np.linspace(-4, 4, n), bounds=[(-5, 5)] * n, **options)


def slow(function):
    def call(x):
        time.sleep(0.005)
        return function(x)

    return call


def workers():
    """The time of a run on one thread over that on eight, if each call waits for 5 ms."""
    rows = []
    with ThreadPoolExecutor(8) as pool:
        for label, fun, options in [
            ("Global, smooth", ripples, {}),
            ("Global, with steps", terraces, {}),
            ("Global, with `jac`", ripples, {"jac": slow(ripples_jac)}),
            ("Default mode, smooth", ripples, {"mode": "escape"}),
        ]:
            rows.append([label])
            for n in (3, 8, 20):
                run = partial(search, slow(fun), n, maxfev=150 * (n + 1), **options)
                times = fastest({1: run, 8: partial(run, workers=pool)}, 1)
                rows[-1].append(f"{times[1] / times[8]:.1f}")
    header = ["", "3 variables", "8 variables", "20 variables"]
    print_table(header, rows)
    draw_bars("workers", header, rows, "time with one worker / time with eight", scale="linear")


def cost():
    """Microseconds that writing a checkpoint adds to each call, and bytes for each."""
    rows, calls = [], 20_000
    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder, str(k)) for k in itertools.count())

        def recorded(n):
            path = next(paths)
            return search(ripples, n, maxfev=calls, checkpoint=path).nfev, path.stat().st_size

        for n in (2, 10, 50, 200):
            nfev, size = recorded(n)
            plain = partial(search, ripples, n, maxfev=calls)
            times = fastest({"plain": plain, "recorded": partial(recorded, n)}, 3)
            added = (times["recorded"] - times["plain"]) / nfev
            rows.append([n, f"{added * 1e6:.0f}", size // nfev])
    print_table(["n", "microseconds", "bytes"], rows)


def resuming():
    """For each evaluation in a finished search with 10 variables: time to resume, and size."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for calls in (10**4, 10**5, 10**6):
            path = Path(folder, str(calls))
            run = partial(search, ripples, 10, maxfev=calls, checkpoint=path)
            nfev, size = run().nfev, path.stat().st_size
            seconds = fastest({"again": run}, 3)["again"]
            assert path.stat().st_size == size, "the run was not replayed"
            rows.append([f"{nfev:,}", f"{seconds / nfev * 1e6:.0f}", size // nfev])
    print_table(["evaluations", "microseconds", "bytes"], rows)


if __name__ == "__main__":
    run_parts(__doc__, workers, cost, resuming)
