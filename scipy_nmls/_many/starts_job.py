"""What a worker does with a chunk of starts, and what it sends back."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from scipy_nmls._checkpoint.file import Visitor
from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import Outcome, Solver, drive
from scipy_nmls._core.interface import BoxBounds, Constraint, Objective, Settings
from scipy_nmls._inputs.functions import Bound, bind
from scipy_nmls._inputs.objective import as_objective
from scipy_nmls._inputs.options import draw_entropy
from scipy_nmls._many.chunks import Chunk, Example, Report
from scipy_nmls._result import make_failure, rank
from scipy_nmls._run.routed import RoutedRun
from scipy_nmls._run.solve import assemble, conclude
from scipy_nmls._workers import ctrl_c
from scipy_nmls._workers.errors import portable
from scipy_nmls._workers.home import Process, this_process

# The most runs that are assembled at a time, and the most entries in their n x n matrices.
LARGEST_GROUP = 64
GROUP_ENTRIES = 2**16


@dataclass
class StartsReport(Report):
    runs: list[OptimizeResult] = field(default_factory=list)
    unfinished: OptimizeResult | None = None  # the run that the interrupt cut short
    unwritten: list[bytes] = field(default_factory=list)  # lines for the checkpoint


@dataclass(frozen=True)
class StartsJob:
    """What the starts share. It pickles if the user's functions do."""

    fun: Any
    jac: Any
    args: Any
    box: BoxBounds | None
    constraints: list[Constraint]
    settings: Settings
    entropy: int
    deadline: float = math.inf  # by `time.time`, which other machines share
    checkpoint: tuple[str, bytes] | None = None  # its path and its header
    cancelled: Callable[[], bool] | None = None
    home: Process = field(default_factory=this_process)

    def __call__(self, chunk: Chunk) -> StartsReport:
        report = StartsReport(chunk.first)
        try:
            with ctrl_c.deferred():
                for outcome in self._outcomes(chunk, report):
                    try:
                        if isinstance(outcome, Exception):
                            raise outcome
                        run = conclude(outcome, self.settings)
                    except Exception as error:
                        x0 = np.array(chunk.starts[len(report.runs)])
                        run = make_failure(x0, error)
                        run["error"] = portable(error, self.home)
                    report.runs.append(run)
        except KeyboardInterrupt as interrupt:
            report.interrupted, report.unfinished = True, getattr(interrupt, "result", None)
        report.count = len(report.runs)
        return report

    def give_up(self, chunk: Chunk, error: Exception) -> StartsReport:
        runs = [make_failure(np.array(x0), error, "was lost with") for x0 in chunk.starts]
        return StartsReport(chunk.first, len(runs), runs=runs)

    def functions(self, chunk: Chunk) -> dict[str, Bound]:
        objective = as_objective(self.fun, self.jac, self.args, chunk.starts.shape[1])
        return bind(objective, self.constraints, self.settings.vectorized)

    def first_start(self, chunk: Chunk) -> Array:
        return np.array(chunk.starts[0])

    def example(self, report: StartsReport) -> Example | None:
        """The best run."""
        runs = enumerate(report.runs, report.first)
        ended = [Example(rank(run), k, run["x"]) for k, run in runs if math.isfinite(run["fun"])]
        return min(ended, default=None)

    def _outcomes(self, chunk: Chunk, report: StartsReport) -> Iterator[Outcome | Exception]:
        objective = as_objective(self.fun, self.jac, self.args, chunk.starts.shape[1])
        if self.checkpoint is not None or self.settings.is_routed:
            return self._one_by_one(chunk, objective, report)
        return self._in_groups(chunk, objective)

    def _starts(self, chunk: Chunk) -> Iterator[tuple[int, Array, Settings]]:
        """Each start's index, x0 and settings, while there is time."""
        settings = self.settings.replace(latest_end=time.monotonic() + self.deadline - time.time())
        for index, x0 in enumerate(np.asarray(chunk.starts), chunk.first):
            if index and time.time() >= self.deadline:
                return
            if settings.mode == "global":
                settings = settings.replace(seed=draw_entropy([self.entropy, index]))
            yield index, x0.copy(), settings

    def _one_by_one(
        self, chunk: Chunk, objective: Objective, report: StartsReport
    ) -> Iterator[Outcome | Exception]:
        file = None if self.checkpoint is None else Visitor(*self.checkpoint, report.unwritten)
        box, rows = self.box, self.constraints
        with nullcontext() if file is None else closing(file):
            for index, x0, settings in self._starts(chunk):
                self._check_cancelled()
                run = RoutedRun(x0, objective, box, rows, settings, None, self.cancelled)
                history = chunk.histories.get(index, {})
                try:
                    yield run.drive() if file is None else run.resume(file, index, history)
                except Exception as error:
                    yield error

    def _in_groups(self, chunk: Chunk, objective: Objective) -> Iterator[Outcome | Exception]:
        """Small compiled runs are assembled in groups, for which the GIL is released once.

        Groups also keep the threads' busy objects from lying side by side in one cache line.
        """
        n, box, rows = chunk.starts.shape[1], self.box, self.constraints
        size = 1 if objective.native is None else min(LARGEST_GROUP, GROUP_ENTRIES // n**2)
        group: list[Solver] = []
        admitted = ctrl_c.admitted()
        for _, x0, settings in self._starts(chunk):
            try:
                group.append(assemble(x0, objective, box, rows, settings, None, self.cancelled))
            except Exception as error:
                yield from self._drain(group, admitted)
                yield error
            if len(group) >= size:
                yield from self._drain(group, admitted)
        yield from self._drain(group, admitted)

    def _drain(
        self, group: list[Solver], admitted: AbstractContextManager[None]
    ) -> Iterator[Outcome]:
        while group:
            self._check_cancelled()
            try:
                with admitted:
                    drive(group)
            finally:  # a Ctrl-C that no run saw is raised as `drive` returns
                while group and group[0].ended:
                    yield group.pop(0).report()

    def _check_cancelled(self) -> None:
        if self.cancelled is not None and self.cancelled():
            raise KeyboardInterrupt
