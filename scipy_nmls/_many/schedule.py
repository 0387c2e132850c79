"""Chunks of runs for a pool, and a second try for those that a dying worker took with it."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from typing import Any

from scipy.optimize import OptimizeResult

from scipy_nmls._many.chunks import Chunk, make_chunks, split
from scipy_nmls._many.data_job import DataJob
from scipy_nmls._many.starts_job import StartsJob
from scipy_nmls._result import attach
from scipy_nmls._workers import ctrl_c
from scipy_nmls._workers.pools import Lost, Pool, open_pool
from scipy_nmls._workers.task import Task

# A pool that loses this many chunks and answers none cannot run the job at all.
MOST_LOSSES_AT_FIRST = 32


def run_all(
    job: StartsJob | DataJob,
    whole: Chunk,
    workers: Any,
    is_compiled: bool,
    receive: Callable[[Any], None],
    progress: bool,
) -> None:
    """`receive` takes each of the job's reports as it arrives. A compiled job needs no GIL."""
    with open_pool(workers, threads=is_compiled) as pool:
        chunks = make_chunks(
            whole, pool, job.settings.mode == "global", is_compiled and not progress
        )
        Schedule(job, pool, receive).run(chunks)


def losing_nothing(
    work: Callable[[], None],
    summarise: Callable[[bool], OptimizeResult],
    has_results: Callable[[], bool] = lambda: True,
) -> OptimizeResult:
    """Ctrl-C returns what is known, and any other exception carries it.

    `summarise` is told whether the work was cut short.
    """
    try:
        with ctrl_c.deferred():
            work()
            return summarise(False)
    except BaseException as error:
        if not has_results():
            raise
        result = summarise(True)
        if isinstance(error, KeyboardInterrupt):
            return result
        attach(result, error)
        raise


class OutOfTime(Exception):
    """Ends the work of a pool. It never reaches the user."""


class Schedule:
    def __init__(
        self, job: StartsJob | DataJob, pool: Pool, receive: Callable[[Any], None]
    ) -> None:
        self.job, self.pool, self.receive = job, pool, receive
        self.task = Task(type(job).__call__, replace(job, cancelled=pool.cancelled), carries=True)
        self.losses, self.has_answered = 0, False

    def run(self, chunks: list[Chunk]) -> None:
        """Work that was lost is split up until the run that kills its worker stands alone."""
        rounds = [chunks]
        try:
            while rounds:
                lost = self._attempt(rounds.pop())
                if len(lost) > 1 and not self.pool.isolates_items:
                    chunks = [chunk for chunk, _ in lost]
                    rounds += [chunks[len(lost) // 2 :], chunks[: len(lost) // 2]]
                    continue
                singles: list[Chunk] = []
                for chunk, error in lost:
                    if len(chunk.starts) > 1:
                        singles += split(chunk, 1, 1)
                    else:
                        self.receive(self.job.give_up(chunk, error))
                rounds += [singles] if singles else []
        except OutOfTime:
            pass

    def _attempt(self, chunks: list[Chunk]) -> list[tuple[Chunk, Exception]]:
        """Return the chunks that were lost as a worker died."""
        lost = []

        def take(index: int, answer: Any) -> None:
            if not isinstance(answer, Lost):
                self.has_answered |= answer.count > 0
                self.receive(answer)
                if answer.interrupted:
                    raise KeyboardInterrupt
                is_late = self.has_answered and answer.count < len(chunks[index].starts)
                if is_late and self.pool.isolates_items:  # a map may yet return later runs
                    raise OutOfTime
            elif _tells_of_death(answer.error):
                lost.append((chunks[index], answer.error))
                self._count_loss(answer.error, self.pool.isolates_items or len(lost) == 1)
            else:
                self.receive(self.job.give_up(chunks[index], answer.error))

        self.pool.run(self.task, chunks, take)
        return lost

    def _count_loss(self, error: Exception, is_new: bool) -> None:
        self.losses += is_new
        most = max(MOST_LOSSES_AT_FIRST, 2 * (self.pool.size or 0))
        if self.losses >= most and not self.has_answered:
            raise error


def _tells_of_death(error: Exception) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"  # Dask's
