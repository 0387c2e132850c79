"""The charts of the manual. They are written to benchmarks/output."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from scipy_nmls import plot

OUTPUT = Path(__file__).parent / "output"
WIDTH = 8.5  # inches


def save(figure, name):
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=100)
    plt.close(figure)


def plain(label):
    """Without the backticks of a Markdown table."""
    return str(label).replace("`", "")


def add_legend(figure, ax):
    handles, labels = ax.get_legend_handles_labels()
    columns = len(labels) if len(labels) <= 6 else 5
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
    )


def draw_profiles(name, panels, xlabel, ylabel):
    """Data profiles side by side, with the first solver in bold.

    `panels` maps each title to a mapping from solvers to their costs, with one cost for each
    problem. The cost is infinite if the solver did not solve that problem.
    """
    figure, axes = plt.subplots(
        1, len(panels), figsize=(WIDTH, 3.8), sharey=True, squeeze=False, layout="constrained"
    )
    for ax, (title, costs) in zip(axes[0], panels.items(), strict=True):
        every = np.ravel(list(costs.values()))
        budgets = np.geomspace(1, every[np.isfinite(every)].max(), 300)
        shares = {
            plain(solver): np.mean(np.ravel(cost)[:, None] <= budgets, axis=0)
            for solver, cost in costs.items()
        }
        plot.profiles(budgets, shares, ax).get_legend().remove()
        ax.lines[0].set(linewidth=2.5, zorder=3)
        ax.set(title=title, xscale="log", xlabel=xlabel, ylabel=ylabel)
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.label_outer()
    add_legend(figure, axes[0, 0])
    save(figure, name)


def draw_bars(name, header, rows, xlabel, tie=1, scale="log"):
    """A table as bars that start from a tie, so that a loss points to the left.

    A row is a label and then a number for each further column of `header`.
    """
    columns = len(header) - 1
    height = 1.1 + len(rows) * (0.19 * columns + 0.13)
    figure, ax = plt.subplots(figsize=(WIDTH, height), layout="constrained")
    for k in range(columns):
        cells = [row[k + 1] for row in rows]
        places = np.arange(len(rows)) + (k - (columns - 1) / 2) / (columns + 0.7)
        lengths = np.array(cells, dtype=float) - tie
        bars = ax.barh(places, lengths, 1 / (columns + 0.7), left=tie, label=plain(header[k + 1]))
        ax.bar_label(bars, cells, padding=3, fontsize="small")
    ax.axvline(tie, color="black", linewidth=1)
    ax.set(xscale=scale, xlabel=xlabel, xmargin=0.08)
    ax.set_yticks(range(len(rows)), [plain(row[0]) for row in rows])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    ax.invert_yaxis()
    if columns > 1:
        add_legend(figure, ax)
    save(figure, name)
