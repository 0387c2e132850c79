"""Chunks of starts for a pool, and a second try for those that a dying worker took with it."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from scipy_nmls._checkpoint.file import History
from scipy_nmls._core.arrays import Array
from scipy_nmls._many.job import Chunk, Job, Report
from scipy_nmls._result import make_failure
from scipy_nmls._workers.pools import Lost, Pool, count_cores, open_pool
from scipy_nmls._workers.task import Task

# A pool that does not tell its size gets this many chunks, if there are as many starts.
CHUNKS_FOR_ANY_POOL = 400
MOST_CHUNKS = 4096
# Of starts for a Python objective. A worker that dies takes the finished runs of one with it.
LARGEST_CHUNK = 16
# A pool that loses this many chunks and answers none cannot run the job at all.
MOST_LOSSES_AT_FIRST = 32


def run_all(
    job: Job,
    starts: Array,
    histories: dict[int, History],
    workers: Any,
    is_compiled: bool,
    receive: Callable[[Report], None],
) -> None:
    """`receive` takes each report as it arrives. A compiled job runs without the GIL."""
    with open_pool(workers, threads=is_compiled) as pool:
        Schedule(job, pool, receive).run(_make_chunks(starts, histories, pool, job, is_compiled))


class OutOfTime(Exception):
    """Ends the work of a pool. It never reaches the user."""


class Schedule:
    def __init__(self, job: Job, pool: Pool, receive: Callable[[Report], None]) -> None:
        self.pool, self.receive = pool, receive
        self.task = Task(Job.__call__, replace(job, cancelled=pool.cancelled), carries=True)
        self.losses, self.has_answered = 0, False

    def run(self, chunks: list[Chunk]) -> None:
        """Work that was lost is split up until the start that kills its worker stands alone."""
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
                        singles += _split(chunk, 1, 1)
                    else:
                        self._give_up(chunk, error)
                rounds += [singles] if singles else []
        except OutOfTime:
            pass

    def _attempt(self, chunks: list[Chunk]) -> list[tuple[Chunk, Exception]]:
        """Return the chunks that were lost as a worker died."""
        lost = []

        def take(index: int, answer: Any) -> None:
            if not isinstance(answer, Lost):
                self.has_answered |= bool(answer.runs)
                self.receive(answer)
                if answer.interrupted:
                    raise KeyboardInterrupt
                is_late = self.has_answered and len(answer.runs) < len(chunks[index].starts)
                if is_late and self.pool.isolates_items:  # a map may yet return later runs
                    raise OutOfTime
            elif _tells_of_death(answer.error):
                lost.append((chunks[index], answer.error))
                self._count_loss(answer.error, self.pool.isolates_items or len(lost) == 1)
            else:
                self._give_up(chunks[index], answer.error)

        self.pool.run(self.task, chunks, take)
        return lost

    def _count_loss(self, error: Exception, is_new: bool) -> None:
        self.losses += is_new
        most = max(MOST_LOSSES_AT_FIRST, 2 * (self.pool.size or 0))
        if self.losses >= most and not self.has_answered:
            raise error

    def _give_up(self, chunk: Chunk, error: Exception) -> None:
        runs = [make_failure(np.array(x0), error, "was lost with") for x0 in chunk.starts]
        self.receive(Report(chunk.first, runs))


def _tells_of_death(error: Exception) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"  # Dask's


def _make_chunks(
    starts: Array, histories: dict[int, History], pool: Pool, job: Job, is_compiled: bool
) -> list[Chunk]:
    """Enough to keep the workers evenly busy, but few enough that sending them is cheap."""
    count = CHUNKS_FOR_ANY_POOL if pool.size is None else 4 * pool.size
    size = math.ceil(len(starts) / max(count, 2 * math.sqrt(len(starts))))
    if job.settings.mode == "global":
        size = 1
    elif not is_compiled:
        size = min(size, LARGEST_CHUNK)
    size = max(size, math.ceil(len(starts) / max(MOST_CHUNKS, count)))
    return list(_split(Chunk(0, starts, histories), size, pool.size or count_cores()))


def _split(whole: Chunk, size: int, workers: int) -> Iterator[Chunk]:
    """The last chunks shrink, so that the workers finish together."""
    first, starts, histories = whole
    while len(starts):
        count = min(size, math.ceil(len(starts) / (2 * workers)))
        indices = range(first, first + count) if histories else ()
        yield Chunk(first, starts[:count], {i: histories[i] for i in indices if i in histories})
        first, starts = first + count, starts[count:]
