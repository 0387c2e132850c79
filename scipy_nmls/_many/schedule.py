"""Chunks of runs for a pool, and a second try for those that a dying worker took with it."""

import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from scipy.optimize import OptimizeResult

from scipy_nmls._many.chunks import Chunk, Example, make_chunks, one_run, split
from scipy_nmls._many.controls import Job, controls_at_a_start, finders
from scipy_nmls._result import attach
from scipy_nmls._workers import ctrl_c
from scipy_nmls._workers.pools import Lost, Pool, open_pool
from scipy_nmls._workers.task import Task

# A pool that loses this many chunks and answers none cannot run the job at all.
MOST_LOSSES_AT_FIRST = 32


def run_all(
    job: Job,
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
        schedule = Schedule(job, whole, pool, receive)
        schedule.run(chunks)
        schedule.compare_at_the_end()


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
    def __init__(self, job: Job, whole: Chunk, pool: Pool, receive: Callable[[Any], None]) -> None:
        self.job, self.whole, self.pool, self.receive = job, whole, pool, receive
        shared, key = replace(job, cancelled=pool.cancelled), uuid.uuid4().hex
        controls = controls_at_a_start(pool, shared, key, whole)
        self.task = Task(type(job).__call__, shared, key, True, controls, job.deadline)
        self.example: Example | None = None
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

    def compare_at_the_end(self) -> None:
        """A start such as 0 may hide that the workers compute other values."""
        if self.example is not None and time.time() < self.job.deadline:
            run = one_run(self.whole, self.example.run)
            pairs = zip(self.task.controls, finders(self.job, run), strict=True)
            controls = [one.at(self.example.x, find, self.job) for one, find in pairs]
            self.pool.compare(self.task, controls, run)

    def _attempt(self, chunks: list[Chunk]) -> list[tuple[Chunk, Exception]]:
        """Return the chunks that were lost as a worker died."""
        lost = []

        def take(index: int, answer: Any) -> None:
            if not isinstance(answer, Lost):
                self.has_answered |= answer.count > 0
                self.receive(answer)
                if self.task.controls:
                    examples = filter(None, [self.example, self.job.example(answer)])
                    self.example = min(examples, default=None)
                if answer.interrupted:
                    raise KeyboardInterrupt
                is_late = self.has_answered and time.time() >= self.job.deadline
                if is_late and self.pool.isolates_items:  # a map may yet return later runs
                    raise OutOfTime
            elif answer.was_unreadable() and not self.has_answered:
                raise answer.explained()
            elif answer.tells_of_death():
                lost.append((chunks[index], answer.error))
                self._count_loss(answer.error, self.pool.isolates_items or len(lost) == 1)
            else:
                self.receive(self.job.give_up(chunks[index], answer.explained()))

        self.pool.perform(self.task, chunks, take)
        return lost

    def _count_loss(self, error: Exception, is_new: bool) -> None:
        self.losses += is_new
        most = max(MOST_LOSSES_AT_FIRST, 2 * (self.pool.size or 0))
        if self.losses >= most and not self.has_answered:
            raise error
