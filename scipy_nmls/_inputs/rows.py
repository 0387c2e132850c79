"""The constraints of one run as a single list of rows, and the way back to the user's terms."""

import math

import numpy as np

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import enclose
from scipy_nmls._core.interface import BoxBounds, Constraint, Layout, LinearRows
from scipy_nmls._core.returned import as_rows
from scipy_nmls._inputs.constraints import check_size, limits_of


class NoRoom(ValueError):
    """The functions may be called nowhere."""


def lay_out(constraints: list[Constraint], x0: Array, box: BoxBounds | None) -> Layout:
    """Move x0 to where the functions may be called, and call each constraint to count its rows."""
    n = len(x0)
    enclosure = kept_rows(constraints)
    if not enclose(x0, box, enclosure):
        names = ", ".join(constraint.name for constraint in constraints if constraint.kept)
        raise NoRoom(f"No point within the bounds meets all rows with `keep_feasible`, in {names}.")
    lower: list[float] = []
    upper: list[float] = []
    spans = [range(0)] * len(constraints)

    def append(k: int, rows: int) -> None:
        spans[k] = range(len(lower), len(lower) + rows)
        check_size(spans[k].stop, n)
        low, high = limits_of(constraints[k], rows)
        lower.extend(low)
        upper.extend(high)

    at_start: list[float] = []
    for k, constraint in enumerate(constraints):
        if constraint.matrix is None:
            returned = constraint.fun(x0.copy(), *constraint.args)
            values = [returned] if isinstance(returned, float) else as_rows(returned, constraint)
            append(k, len(values))
            at_start.extend(values)
    matrices: list[Array] = []
    kept: list[int] = []
    for k, constraint in enumerate(constraints):
        if constraint.matrix is not None:
            append(k, len(constraint.matrix))
            matrices.append(constraint.matrix)
            kept += [spans[k][i] for i in constraint.kept]
    matrix = np.concatenate(matrices) if matrices else np.empty((0, n))
    return Layout(constraints, spans, lower, upper, matrix, kept, enclosure, at_start)


def kept_rows(constraints: list[Constraint]) -> LinearRows | None:
    parts = [
        [np.take(part, one.kept, axis=0) for part in (one.matrix, *limits_of(one, len(one.matrix)))]
        for one in constraints
        if one.matrix is not None and one.kept
    ]
    return LinearRows(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def name_row(layout: Layout, row: int) -> str:
    k, span = next((k, span) for k, span in enumerate(layout.spans) if row in span)
    name = layout.constraints[k].name
    return name if len(span) == 1 else f"row {row - span.start} of {name}"


def slsqp_order(layout: Layout) -> list[tuple[int, int]]:
    """The row of each of SLSQP's multipliers, and 1 at a lower limit, -1 at an upper, or else 0.

    The equalities come first. SLSQP moves the inequalities of a constraint that also has
    equalities to the very end.
    """
    equalities: list[tuple[int, int]] = []
    inequalities: list[tuple[int, int]] = []
    moved: list[tuple[int, int]] = []
    lower, upper = layout.lower, layout.upper
    for span in layout.spans:
        count, at_lower, at_upper = len(equalities), [], []
        for i in span:
            if lower[i] == upper[i]:
                equalities.append((i, 0))
                continue
            if lower[i] > -math.inf:
                at_lower.append((i, 1))
            if upper[i] < math.inf:
                at_upper.append((i, -1))
        (moved if len(equalities) > count else inequalities).extend(at_lower + at_upper)
    return equalities + inequalities + moved


def in_slsqp_order(layout: Layout, signed: list[float]) -> Array:
    """One multiplier for each equality, and one that is not negative for each other limit."""
    order = slsqp_order(layout)
    return np.array([max(0.0, sign * signed[i]) if sign else signed[i] for i, sign in order])
