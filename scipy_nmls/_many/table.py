"""The stacked results of `minimize_many`, from empty arrays to the OptimizeResult."""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._core.extension import Ending
from scipy_nmls._core.interface import Layout, Settings, Table
from scipy_nmls._inputs.memory import require_memory
from scipy_nmls._inputs.rows import slsqp_order
from scipy_nmls._result import (
    CALLBACK_STATUS,
    COUNTS,
    ENDINGS,
    INFEASIBLE_STATUS,
    LIMIT_STATUS,
    NONFINITE_STATUS,
    PRECISION_STATUS,
    RAISED_STATUS,
    new_result,
)

# For each column: the shape of a row, and what it holds until its problem is solved.
Columns = dict[str, tuple[tuple[int, ...], Any]]

UNFINISHED = np.int8(Ending.INTERRUPTED)
STATUSES = np.array([ENDINGS[Ending(k)][0] for k in range(len(Ending))])
FAILURES = {
    LIMIT_STATUS: "reached a limit",
    PRECISION_STATUS: "ended at a point that is not shown to be a minimum",
    NONFINITE_STATUS: "had no finite value at x0",
    RAISED_STATUS: "raised an exception",
    INFEASIBLE_STATUS: "did not meet the constraints",
    CALLBACK_STATUS: "had not finished at the interrupt",
}


def plan_columns(m: int, n: int, layout: Layout | None, settings: Settings) -> Columns:
    columns: Columns = {"fun": ((), np.nan), "x": ((n,), np.nan), "jac": ((n,), np.nan)}
    columns |= {"stderr": ((n,), np.nan), "active_mask": ((n,), np.int64(0))}
    if settings.keeps_matrix:
        columns["hess_inv"] = (n, n), np.nan
    if layout is not None:
        columns |= {"maxcv": ((), np.nan), "multipliers": ((len(layout.lower),), np.nan)}
    columns |= dict.fromkeys(COUNTS, ((), np.int64(0)))
    columns |= {"confirmed": ((), False), "ending": ((), UNFINISHED)}
    advice = ', or leave `hess_inv` out with the option direction="lbfgs"' if layout is None else ""
    require_memory(
        m * sum(math.prod(shape) for shape, _ in columns.values()),
        f"The results of {m:,} problems with {n} variables",
        f"Make several calls{advice}.",
    )
    return columns


def new_table(m: int, columns: Columns) -> Table:
    return {name: np.full((m, *shape), blank) for name, (shape, blank) in columns.items()}


def rows_of(table: Table, first: int, count: int) -> Table:
    return {name: column[first : first + count] for name, column in table.items()}


def stack_result(table: Table, layout: Layout | None, interrupted: bool) -> OptimizeResult:
    fields = dict(table)
    status = STATUSES[fields.pop("ending")]
    if layout is not None:
        order = slsqp_order(layout)
        fields["multipliers"] = np.empty((len(status), len(order)))
        for target, (row, sign) in zip(fields["multipliers"].T, order, strict=True):
            signed = table["multipliers"][:, row]
            target[:] = np.maximum(0.0, sign * signed) if sign else signed
    counts = np.bincount(status, minlength=max(FAILURES) + 1)
    message = f"{counts[0]} of {len(status)} problems were solved."
    for code, what in FAILURES.items():
        message += f" {counts[code]} {what} (status {code})." if counts[code] else ""
    return new_result(
        message=message, success=status == 0, status=status, **fields, interrupted=interrupted
    )
