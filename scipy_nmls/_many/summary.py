"""One result from many runs: the best of them, the total counts and the distinct minima."""

from operator import itemgetter

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.spatial import KDTree

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import Ending
from scipy_nmls._many.starts_job import StartsReport
from scipy_nmls._result import COUNTS, ENDINGS, make_unbegun, new_result, rank

# Minima are one if they agree to this share of each variable's range. They must also agree to that
# share of its value, or to so many Newton steps, but never more closely than the last share.
AGREEMENT, NEWTON_STEPS, CLOSEST = 1e-3, 100, 1e-8
# The usual step is taken from about so many runs. Each may hide a gain of this share of f.
SAMPLED_RUNS, HIDDEN_GAIN = 32, 1e-12
# In the tree's coordinates two points that agree are within 2 of each other, and few others are.
NEIGHBOURHOOD = 2.5
BLOCK = 64  # minima in one query


def summarise(
    reports: list[StartsReport], starts: Array, periods: dict[int, float], interrupted: bool
) -> OptimizeResult:
    """Unless it was interrupted, run i belongs to start i, though `maxtime` may leave gaps."""
    finished: list[OptimizeResult] = []
    for report in sorted(reports, key=lambda report: report.first):
        if report.runs and not interrupted:
            finished += [make_unbegun(x0.copy()) for x0 in starts[len(finished) : report.first]]
        finished += report.runs
    runs = finished + [report.unfinished for report in reports if report.unfinished]
    result = new_result(min(runs, key=rank), results=finished, interrupted=interrupted)
    result.update({name: sum(map(itemgetter(name), runs)) for name in COUNTS})
    result["xl"], result["funl"] = _distinct_minima(finished, starts, periods)
    if interrupted:
        result["success"] = False
        result["status"], result["message"] = ENDINGS[Ending.INTERRUPTED]
    elif (begun := sum(len(report.runs) for report in reports)) < len(starts):
        result["message"] += f" `maxtime` allowed {begun} of the {len(starts)} starts."
    return result


def _ranges(starts: Array, minima: Array) -> Array:
    """Each variable's range. One that all starts share has only its size to go by."""
    ranges: Array = np.ptp(np.vstack((starts, minima)), axis=0)
    sizes = np.where(starts[0] == 0, 1, np.abs(starts[0]))
    return np.where(np.ptp(starts, axis=0) > 0, ranges, np.maximum(ranges, sizes))


def _accuracies(runs: list[OptimizeResult], ranges: Array) -> Array:
    """How far a variable may be from its minimum: many Newton steps, in nine runs of ten."""
    steps = []
    for run in runs[:: len(runs) // SAMPLED_RUNS + 1]:
        H, g = run["hess_inv"], run["jac"]
        if run["confirmed"] and isinstance(H, np.ndarray):
            steps.append(np.sqrt(H.diagonal() * (abs(g @ H @ g) + HIDDEN_GAIN * abs(run["fun"]))))
    if not steps:
        return AGREEMENT * ranges
    usual: Array = np.quantile(steps, 0.9, axis=0)
    return (NEWTON_STEPS * usual).clip(CLOSEST * ranges, AGREEMENT * ranges)


def _unrolled(minima: Array, periods: dict[int, float]) -> Array:
    """With the seam of each periodic variable moved to the widest gap between the minima."""
    x = minima.copy()
    for i, period in periods.items() if len(x) else ():
        values = np.sort(x[:, i])
        gaps = np.diff(values, prepend=values[-1] - period)
        x[x[:, i] < values[gaps.argmax()], i] += period
    return x


def _distinct_minima(
    runs: list[OptimizeResult], starts: Array, periods: dict[int, float]
) -> tuple[Array, Array]:
    """Lowest first, with their values."""
    runs = [run for run in runs if run["success"]]
    f = np.array([f for run in runs for f in run.get("funl", [run["fun"]])], dtype=np.float64)
    x = np.array([x for run in runs for x in run.get("xl", [run["x"]])], dtype=np.float64)
    order = np.argsort(f, kind="stable")
    f, minima = f[order], x.reshape(len(f), starts.shape[1])[order]
    x, ranges = _unrolled(minima, periods), _ranges(starts, minima)
    accuracies = _accuracies(runs, ranges)
    allowed = np.minimum(np.maximum(accuracies, AGREEMENT * abs(x)), AGREEMENT * ranges)
    tree = KDTree((x / ranges + np.arcsinh(AGREEMENT * x / accuracies)) / AGREEMENT)
    distinct = np.ones(len(f), dtype=bool)
    # Lone minima are passed over in blocks, since a query of its own costs as much as a small run.
    # One block for all would take quadratic time where many runs end alike.
    for first in range(0, len(f), BLOCK):
        block = first + np.flatnonzero(distinct[first : first + BLOCK])
        gaps, _ = tree.query(tree.data[block], [2], p=np.inf, distance_upper_bound=NEIGHBOURHOOD)
        for i in block[np.isfinite(gaps).ravel()]:
            if distinct[i]:
                near = np.array(tree.query_ball_point(tree.data[i], NEIGHBOURHOOD, p=np.inf))
                same = (np.abs(x[near] - x[i]) <= allowed[i]).all(axis=1)
                distinct[near[same & (near > i)]] = False
    return minima[distinct], f[distinct]
