"""What a worker does with a chunk of starts, and what it sends back."""

import os
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import Solver, drive
from scipy_nmls._core.interface import BoxBounds, Constraint, Settings
from scipy_nmls._inputs.objective import as_objective
from scipy_nmls._result import make_failure
from scipy_nmls._run.solve import assemble, conclude

# The index of the first start, and the starts.
Chunk: TypeAlias = tuple[int, Array]

# The most runs that are assembled at a time, and the most entries in their n x n matrices.
LARGEST_GROUP = 64
GROUP_ENTRIES = 2**16


@dataclass
class Report:
    """What became of a chunk."""

    first: int
    runs: list[OptimizeResult] = field(default_factory=list)
    interrupted: bool = False
    unfinished: OptimizeResult | None = None  # the run that the interrupt cut short


@dataclass(frozen=True)
class Job:
    """What the starts share. It pickles if the user's functions do."""

    fun: Any
    jac: Any
    args: Any
    box: BoxBounds | None
    constraints: list[Constraint]
    settings: Settings
    entropy: int
    cancelled: Callable[[], bool] | None = None
    parent_pid: int = field(default_factory=os.getpid)

    def __call__(self, chunk: Chunk) -> Report:
        first, starts = chunk
        report = Report(first)
        try:
            for index, outcome in enumerate(self._outcomes(first, starts)):
                if isinstance(outcome, Exception):
                    outcome = make_failure(starts[index].copy(), self._portable(outcome))
                report.runs.append(outcome)
        except KeyboardInterrupt as interrupt:
            report.interrupted, report.unfinished = True, getattr(interrupt, "result", None)
        return report

    def _outcomes(self, first: int, starts: Array) -> Iterator[OptimizeResult | Exception]:
        """Small compiled runs are assembled in groups, for which the GIL is released once.

        Groups also keep the threads' busy objects from lying side by side in one cache line.
        """
        n, settings = starts.shape[1], self.settings
        objective = as_objective(self.fun, self.jac, self.args, n)
        size = 1 if objective.native is None else min(LARGEST_GROUP, GROUP_ENTRIES // n**2)
        group: list[Solver] = []
        for index, x0 in enumerate(starts, first):
            if settings.mode == "global":
                settings = settings.replace(rng=[self.entropy, index])
            try:
                group.append(
                    assemble(
                        x0.copy(),
                        objective,
                        self.box,
                        self.constraints,
                        settings,
                        None,
                        self.cancelled,
                    )
                )
            except Exception as error:
                yield from self._drain(group)
                yield error
            if len(group) >= size:
                yield from self._drain(group)
        yield from self._drain(group)

    def _drain(self, group: list[Solver]) -> Iterator[OptimizeResult | Exception]:
        while group:
            if self.cancelled is not None and self.cancelled():
                raise KeyboardInterrupt
            try:
                drive(group)
            finally:  # a Ctrl-C that no run saw is raised as `drive` returns
                while group and group[0].ended:
                    try:
                        yield conclude(group.pop(0), self.box, self.settings)
                    except Exception as error:
                        yield error

    def _portable(self, error: Exception) -> Exception:
        """An error that cannot be pickled would lose the other results of its chunk."""
        if os.getpid() != self.parent_pid:
            try:
                pickle.loads(pickle.dumps(error))
            except Exception:
                return RuntimeError(f"{type(error).__name__}: {error}")
        return error
