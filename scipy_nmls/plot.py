"""Pictures of runs, intervals and data profiles. They need the ``plot`` extra, Matplotlib."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls import _installed
from scipy_nmls._core import arrays as _arrays
from scipy_nmls._core import returned as _returned
from scipy_nmls._core.arrays import ArrayLike
from scipy_nmls._inputs import bounds as _bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from scipy_nmls._intervals.result import Intervals

__all__ = ["intervals", "path", "profiles", "trace"]

_COLOURS = {"descend": "tab:blue", "explore": "tab:orange", "polish": "tab:green", "hop": "tab:red"}


def trace(result: OptimizeResult, ax: Axes | None = None) -> Axes:
    """Plot the value, the best value and the acceptance threshold, with the phases shaded.

    Parameters
    ----------
    result : OptimizeResult
        From a run with the option ``trace=True``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if "trace" not in result:
        raise ValueError("The result has no trace. Run with the option trace=True.")
    rows = result["trace"]
    ax = _axes(ax)
    k = np.arange(1, len(rows) + 1)
    ax.plot(k, rows["f"], ".-", color="black", linewidth=0.8, markersize=4, label="f")
    ax.step(k, rows["best_f"], where="post", color="tab:purple", label="best f")
    ax.set_ylim(ax.get_ylim())  # early thresholds can be far above every value
    ax.plot(k, rows["threshold"], "--", color="grey", linewidth=1, label="threshold")
    for phase, colour in _COLOURS.items():
        spans = [(a + 0.5, b - a) for name, a, b in _stretches(rows["phase"]) if name == phase]
        if spans:
            ax.broken_barh(
                spans,
                (0, 1),
                transform=ax.get_xaxis_transform(),
                facecolor=colour,
                alpha=0.15,
                label=phase,
            )
    ax.set(xlabel="iteration", ylabel="value")
    ax.legend(fontsize="small", ncols=2, loc="upper right")
    return ax


def path(
    fun: Callable[[_arrays.Array], Any],
    result: OptimizeResult,
    bounds: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a run's iterates over the contours of a function of two variables.

    Parameters
    ----------
    fun : callable
        ``fun(x) -> float``. It is called on a grid of 150 by 150 points.
    result : OptimizeResult
        From any solver's run with the option ``return_all=True``. If it also has a trace,
        each phase gets its own colour.
    bounds : sequence of (lower, upper) or `scipy.optimize.Bounds`, optional
        The region to show. The default surrounds the iterates.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if "allvecs" not in result:
        raise ValueError("The result has no iterates. Run with the option return_all=True.")
    points = np.array(result["allvecs"])
    if points.shape[1] != 2:
        raise ValueError(f"A path needs a function of two variables; got {points.shape[1]}.")
    ax = _axes(ax)
    _draw_contours(ax, fun, *_region(points, bounds))

    phases = result["trace"]["phase"] if "trace" in result else ["path"] * (len(points) - 1)
    labelled = set()
    for phase, first, end in _stretches(phases):
        # A phase may go back to an earlier point, so no line joins it to the one before.
        from_start = first == 0 or (phase == "explore" and "xl" not in result)
        steps = points[[0] * from_start + list(range(first + 1, end + 1))]
        label = None if phase in labelled else phase
        labelled.add(phase)
        ax.plot(*steps.T, ".-", color=_COLOURS.get(phase, "tab:blue"), linewidth=1.2, label=label)
    ax.plot(*points[0], "o", color="white", markeredgecolor="black", label="start")
    ax.plot(*result["x"], "*", color="gold", markeredgecolor="black", markersize=13, label="result")
    ax.set(xlabel="x[0]", ylabel="x[1]")
    ax.legend(fontsize="small")
    return ax


def profiles(budgets: ArrayLike, shares: Mapping[str, ArrayLike], ax: Axes | None = None) -> Axes:
    """Plot data profiles.

    Parameters
    ----------
    budgets : array_like
        The first value that `scipy_nmls.data_profile` returns.
    shares : mapping
        The second.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax = _axes(ax)
    for (name, share), style in zip(shares.items(), itertools.cycle(["-", "--", "-.", ":"])):
        ax.step(budgets, 100 * np.asarray(share), where="post", linestyle=style, label=name)
    ax.set(xlabel="simplex gradients", ylabel="problems solved (%)", ylim=(0, 100))
    ax.margins(x=0)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def intervals(found: Intervals, x: ArrayLike | None = None, ax: Any = None) -> Any:
    """Plot each profile beside its parabola, or else the band of a function with many values.

    Parameters
    ----------
    found : Intervals
        What `scipy_nmls.intervals` returned.
    x : array_like, optional
        Where each value of a band belongs. The default is its index. Without `x`, values that
        have `names` get their profiles.
    ax : matplotlib.axes.Axes or a list of them, optional
        Where to draw: one for a band, or one for each profile. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes or ndarray of them
        The axes of the band, or those of the profiles.
    """
    from scipy_nmls._intervals import pictures

    if x is not None or found._is_band:
        return pictures.draw_band(found, x, _axes(ax))
    return pictures.draw_profiles(found, ax)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    pyplot = _installed.require("matplotlib.pyplot", "plot", "scipy_nmls.plot")
    created: Axes = pyplot.subplots(layout="constrained")[1]
    return created


def _stretches(phases: Any) -> list[tuple[str, int, int]]:
    """Each unbroken stretch of one phase, with its first row and the row after its last."""
    stretches, first = [], 0
    for phase, rows in itertools.groupby(phases):
        end = first + len(list(rows))
        stretches.append((str(phase), first, end))
        first = end
    return stretches


def _region(points: _arrays.Array, bounds: Any) -> tuple[_arrays.Array, _arrays.Array]:
    margin = 0.15 * np.ptp(points, axis=0)
    margin[margin == 0] = 1
    around = points.min(axis=0) - margin, points.max(axis=0) + margin
    box = None if bounds is None else _bounds.as_box(bounds, 2)
    lower, upper = around if box is None else np.where(np.isfinite(box), box, around)
    return lower, upper


def _draw_contours(
    ax: Axes, fun: Callable[[_arrays.Array], Any], lower: _arrays.Array, upper: _arrays.Array
) -> None:
    def value(x: float, y: float) -> float:
        try:
            return _returned.as_value(fun(np.array([x, y])))[0]
        except _returned.DOMAIN_ERRORS:
            return np.nan

    xs, ys = np.linspace(lower, upper, 150).T
    with np.errstate(all="ignore"):
        values = np.ma.masked_invalid([[value(x, y) for x in xs] for y in ys])
    if values.count() == 0:
        raise ValueError("fun has no finite, scalar value in the region to show.")
    # Quantiles, since even levels would all lie on the steep walls.
    levels = np.unique(np.quantile(values.compressed(), np.linspace(0, 1, 14) ** 1.5))
    if len(levels) > 1:
        greys = [str(shade) for shade in np.linspace(0.55, 1, len(levels) - 1)]
        ax.contourf(xs, ys, values, levels, colors=greys)
    ax.set(xlim=(lower[0], upper[0]), ylim=(lower[1], upper[1]))
