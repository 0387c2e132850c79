"""The reports of many runs as they arrive, and what becomes of them however the work ends."""

import math
from collections.abc import Callable
from functools import partial

from scipy.optimize import OptimizeResult

from scipy_nmls._checkpoint.file import CheckpointFile
from scipy_nmls._core.arrays import Array
from scipy_nmls._many.progress import open_bar
from scipy_nmls._many.schedule import losing_nothing
from scipy_nmls._many.starts_job import StartsReport
from scipy_nmls._many.summary import summarise
from scipy_nmls._result import attach, carried_by, carrying, rank
from scipy_nmls._warn import warn


class Collector:
    """It also moves the progress bar, and writes the lines that a worker could not."""

    def __init__(
        self, starts: Array, periods: dict[int, float], progress: bool, file: CheckpointFile | None
    ) -> None:
        self.starts, self.periods, self.file = starts, periods, file
        self.reports: list[StartsReport] = []
        self.best = math.inf
        self.bar = open_bar(len(starts)) if progress else None

    def __call__(self, report: StartsReport) -> None:
        if report.runs or report.unfinished:
            self.reports.append(report)
        if self.file is not None and report.unwritten:
            self.file.append(b"".join(report.unwritten))
            report.unwritten.clear()
        if self.bar is not None:
            ranks = map(rank, report.runs)
            self.best = min([self.best, *(f for violation, f, _ in ranks if not violation)])
            self.bar.set_postfix(best=self.best, refresh=False)
            self.bar.update(len(report.runs))

    def best_point(self) -> Array | None:
        runs = (run for report in self.reports for run in report.runs)
        best = min(runs, key=rank, default=None)
        return None if best is None else best["x"]

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()

    def collect(self, work: Callable[[], None]) -> OptimizeResult:
        """Do the work, and tell of the runs that raised."""
        summary = partial(summarise, self.reports, self.starts, self.periods)
        result = losing_nothing(work, summary, lambda: bool(self.reports))
        runs = result["results"]
        errors = [run["error"] for run in runs if "error" in run]
        if not errors:
            return result
        lowest = min(filter(None, map(carried_by, errors)), key=rank, default=None)
        if len(errors) == len(runs) and not result["interrupted"]:
            if lowest is not None:
                attach(lowest, errors[0])
            raise errors[0]
        message = (
            f"{len(errors)} of {len(runs)} starts failed; the first with {errors[0]!r}. "
            "Each has its `error` in `results`."
        )
        if lowest is not None and rank(lowest) < rank(result):
            message += f" One had reached a lower value, {lowest['fun']:.6g}; see `error.result`."
        with carrying(result):
            warn(message)
        return result
