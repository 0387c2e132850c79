"""The reports of many runs as they arrive, and what becomes of them however the work ends."""

import math
import warnings
from collections.abc import Callable

from scipy.optimize import OptimizeResult, OptimizeWarning

from scipy_nmls._checkpoint.file import CheckpointFile
from scipy_nmls._core.arrays import Array
from scipy_nmls._installed import require
from scipy_nmls._many.job import Report
from scipy_nmls._many.summary import rank, summarise
from scipy_nmls._result import attach, carrying
from scipy_nmls._workers import ctrl_c


class Collector:
    """It also moves the progress bar, and writes the lines that a worker could not."""

    def __init__(self, starts: Array, progress: bool, file: CheckpointFile | None) -> None:
        self.starts, self.file = starts, file
        self.reports: list[Report] = []
        self.best = math.inf
        self.bar = None
        if progress:
            self.bar = require("tqdm.auto", "progress", "progress=True").tqdm(total=len(starts))

    def __call__(self, report: Report) -> None:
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

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()

    def collect(self, work: Callable[[], None]) -> OptimizeResult:
        """Ctrl-C returns what is known, and any other exception carries it."""
        try:
            with ctrl_c.deferred():
                work()
                result = summarise(self.reports, self.starts, interrupted=False)
        except BaseException as error:
            if not self.reports:
                raise
            result = summarise(self.reports, self.starts, interrupted=True)
            if not isinstance(error, KeyboardInterrupt):
                attach(result, error)
                raise
        runs = result["results"]
        errors = [run["error"] for run in runs if "error" in run]
        if len(errors) == len(runs) and not result["interrupted"]:
            raise _most_useful(errors)
        if errors:
            with carrying(result):
                warnings.warn(
                    f"{len(errors)} of {len(runs)} starts failed; the first with {errors[0]!r}. "
                    "Each has its `error` in `results`.",
                    OptimizeWarning,
                    stacklevel=3,
                )
        return result


def _most_useful(errors: list[Exception]) -> Exception:
    """The first, with the best result that any of them carries."""
    carried = [getattr(error, "result", None) for error in errors]
    if results := [one for one in carried if isinstance(one, OptimizeResult) and "nfail" in one]:
        attach(min(results, key=rank), errors[0])
    return errors[0]
