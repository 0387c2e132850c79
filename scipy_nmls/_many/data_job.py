"""What a worker does with a chunk of the problems of `minimize_many`, and what it sends back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array, as_reals
from scipy_nmls._core.extension import Ending, Series
from scipy_nmls._core.interface import BoxBounds, Constraint, Layout, Objective, Settings, Table
from scipy_nmls._inputs.compiled import as_compiled_argument, is_pointer
from scipy_nmls._inputs.data import Problems
from scipy_nmls._inputs.functions import Bound, bind
from scipy_nmls._inputs.objective import as_objective, is_compiled
from scipy_nmls._many.chunks import Chunk, Example, Report
from scipy_nmls._many.table import UNFINISHED, Columns, new_table, rows_of
from scipy_nmls._workers import ctrl_c
from scipy_nmls._workers.errors import portable
from scipy_nmls._workers.home import Process, this_process


@dataclass
class DataReport(Report):
    table: Table | None = None  # the chunk's rows, unless they were written in place
    error: tuple[int, Exception] | None = None  # the first, with the index of its problem


@dataclass(frozen=True)
class Model:
    fun: Any
    jac: Any
    args: tuple[Any, ...]

    def prepare(self, column: Any) -> Any:
        """A block of data, in the form that this kind of function reads."""
        if is_compiled(self.fun):
            return np.ascontiguousarray(as_compiled_argument(column))
        return as_reals(column, "data") if is_pointer(self.fun) else column

    def objective(self, problems: Problems) -> Objective:
        """For the first of these problems."""
        rows = tuple(self.prepare(column)[0] for column in problems[:1].read()[1])
        if not is_pointer(self.fun):
            return as_objective(self.fun, self.jac, rows + self.args, problems.n)
        objective = as_objective(self.fun, self.jac, self.args, problems.n)
        if len(rows) > 1 or (objective.native is not None and objective.native.data):
            raise TypeError(
                "A C function gets its row of `data` through its last argument. So `data` must "
                "be one array, and a LowLevelCallable must have no user_data."
            )
        return objective


@dataclass
class Local:
    """What the threads of the calling process share. Another process gets None in its place."""

    objective: Objective
    table: Table
    idle: SimpleQueue[Series] = field(default_factory=SimpleQueue)

    def __reduce__(self) -> tuple[Any, ...]:
        return _nothing, ()


def _nothing() -> None:
    return None


@dataclass(frozen=True)
class DataJob:
    """What the problems share. It pickles if the user's functions do."""

    model: Model
    box: BoxBounds | None
    layout: Layout | None
    settings: Settings
    columns: Columns
    local: Local | None
    cancelled: Callable[[], bool] | None = None
    home: Process = field(default_factory=this_process)
    deadline: float = math.inf

    @property
    def constraints(self) -> list[Constraint]:
        return [] if self.layout is None else self.layout.constraints

    def __call__(self, chunk: Chunk) -> DataReport:
        report, problems = DataReport(chunk.first), chunk.starts
        if (local := self.local) is not None and this_process() == self.home:
            table = rows_of(local.table, chunk.first, len(problems))
        else:
            table = report.table = new_table(len(problems), self.columns)
            local = Local(self.model.objective(problems), table)
        try:
            with ctrl_c.admitted():
                self._solve(local, problems, table, report)
        except KeyboardInterrupt:
            report.interrupted = True
        report.count = int(np.count_nonzero(table["ending"] != UNFINISHED))
        return report

    def _solve(self, local: Local, problems: Problems, table: Table, report: DataReport) -> None:
        try:
            series = local.idle.get_nowait()
        except Empty:
            shared = self.box, self.layout, self.settings, self.cancelled
            series = Series(problems.n, local.objective, *shared)
        for first, block in problems.blocks():
            if self.cancelled is not None and self.cancelled():
                raise KeyboardInterrupt
            starts, columns = block.read()
            data = tuple(map(self.model.prepare, columns))
            series.solve(report.first + first, starts, data, rows_of(table, first, len(block)))
            if report.error is None and series.first_error is not None:
                index, error = series.first_error
                report.error = index, portable(error, self.home)
        local.idle.put(series)

    def give_up(self, chunk: Chunk, error: Exception) -> DataReport:
        assert self.local is not None
        endings = self.local.table["ending"][chunk.first : chunk.first + len(chunk.starts)]
        endings[endings == UNFINISHED] = Ending.RAISED
        return DataReport(chunk.first, len(endings), error=(chunk.first, error))

    def functions(self, chunk: Chunk) -> dict[str, Bound]:
        """Of its first problem. A C function would need its row, but it never leaves a process."""
        return bind(self.model.objective(chunk.starts), self.constraints, False)

    def first_start(self, chunk: Chunk) -> Array:
        x0: Array = chunk.starts[:1].read()[0][0]
        return x0

    def example(self, report: DataReport) -> Example | None:
        """The run with the most iterations, since an empty data set would show little."""
        if report.table is None:
            return None
        k = int(report.table["nit"].argmax())
        nit, x = report.table["nit"][k], report.table["x"][k]
        return Example((-nit,), report.first + k, x) if nit else None


class Gatherer:
    """Takes the workers' reports, and keeps the error of the first problem that raised."""

    def __init__(self, table: Table, bar: Any) -> None:
        self.table, self.bar = table, bar
        self.error: tuple[int, Exception] | None = None

    def __call__(self, report: DataReport) -> None:
        if report.table is not None:
            for name, rows in rows_of(self.table, report.first, len(report.table["x"])).items():
                rows[:] = report.table[name]
        if report.error is not None and (self.error is None or report.error[0] < self.error[0]):
            self.error = report.error
        if self.bar is not None:
            self.bar.update(report.count)
