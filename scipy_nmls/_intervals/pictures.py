"""The drawing behind `plot.intervals`."""

import math
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from scipy_nmls import _installed
from scipy_nmls._intervals.result import LEVEL, REMARKS, Intervals

COLUMNS, MOST_PANELS = 3, 60
# Each panel shows this multiple of the threshold, and this share of the interval beyond its ends.
HEADROOM, MARGIN = 1.6, 0.15
# An open end is shown to this multiple of the other end's distance.
OPEN_REACH = 4


def draw_band(found: Intervals, x: Any, ax: Any) -> Any:
    """An open end reaches the frame, and one that was not found leaves a gap."""
    x = np.arange(len(found.value)) if x is None else np.ravel(x)
    if x.shape != found.value.shape:
        raise ValueError(f"`x` has {x.size} entries, but the band has {found.value.size}.")
    order = np.argsort(x)
    x, ends = x[order], np.array([found.lower, found.upper])[:, order]
    (line,) = ax.plot(x, found.value[order], label="best fit")
    ax.plot(x, np.where(np.isfinite(ends), ends, np.nan).T, color=line.get_color(), linewidth=0.5)
    if np.isinf(ends).any():
        ends = ends.clip(*ax.set_ylim(ax.get_ylim()))
    label = f"{100 * found.level:.8g}% band"
    ax.fill_between(x, *ends, color=line.get_color(), alpha=0.25, linewidth=0, label=label)
    ax.legend(fontsize="small")
    return ax


def draw_profiles(found: Intervals, given: Any) -> Any:
    count = len(found.names)
    axes = _new_panels(count) if given is None else np.ravel(given)
    if len(axes) != count:
        raise ValueError(f"There are {len(axes)} axes for {count} profiles.")
    for k, ax in enumerate(axes):
        _draw_profile(found, k, ax)
    axes[0].set(ylabel="rise of the objective")
    axes[0].legend(fontsize="small", loc="upper center")
    return axes


def _new_panels(count: int) -> Any:
    if count > MOST_PANELS:
        raise ValueError(f"{count} profiles are too many for one figure. Pass `x` for a band.")
    pyplot = _installed.require("matplotlib.pyplot", "plot", "scipy_nmls.plot")
    rows, columns = math.ceil(count / COLUMNS), min(count, COLUMNS)
    figure = pyplot.figure(figsize=(3.4 * columns, 2.8 * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])


def _draw_profile(found: Intervals, k: int, ax: Any) -> None:
    value, threshold, (values, rises) = found.value[k], found.threshold, found.profiles[k].T
    ends = np.array([found.lower[k], found.upper[k]])
    left, right = _window(value, ends, values)
    grid = np.linspace(left, right, 300)
    ax.axhline(threshold, color="grey", linewidth=0.8, label=f"{100 * found.level:.8g}%")
    if len(values) > 1:  # the signed root is nearly linear, so a few points give the curve
        roots = PchipInterpolator(values, np.sign(values - value) * np.sqrt(rises))

        span = np.where(np.isfinite(ends), ends, values[[0, -1]])
        shown = grid[(min(span[0], values[0]) <= grid) & (grid <= max(span[1], values[-1]))]
        ax.plot(shown, roots(shown) ** 2, color="tab:blue", label="profile")
    ax.plot(values, rises, ".", color="tab:blue")
    if found._half_widths[k] > 0:
        parabola = threshold * ((grid - value) / found._half_widths[k]) ** 2
        ax.plot(grid, parabola, "--", color="tab:orange", linewidth=1, label="parabola")
    ax.axvspan(*np.where(np.isnan(ends), value, ends).clip(left, right), alpha=0.12, linewidth=0)
    for side, status in zip(("left", "right"), found.status[k], strict=True):
        if status != LEVEL:
            ax.set_title(REMARKS[status], loc=side, fontsize="small")
    ax.set(xlabel=found.names[k], xlim=(left, right))
    ax.set_ylim(0, HEADROOM * threshold if threshold > 0 else None)
    ax.locator_params(axis="x", nbins=5)


def _window(value: float, ends: Any, values: Any) -> tuple[float, float]:
    distances = abs(ends - value)
    is_known = np.isfinite(distances)
    reach = OPEN_REACH * distances[is_known].sum() or abs(value) or np.ptp(values) or 1
    below, above = np.where(is_known, distances, reach)
    margin = MARGIN * ((below + above) or reach)
    return value - below - margin, value + above + margin
