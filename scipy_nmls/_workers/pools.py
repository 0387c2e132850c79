"""A count, a map-like callable or an Executor, as a pool that reports each item as it finishes."""

import multiprocessing
import os
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing, contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from scipy_nmls._inputs.options import FOR_DASK
from scipy_nmls._installed import require
from scipy_nmls._warn import warn
from scipy_nmls._workers import ctrl_c
from scipy_nmls._workers.control import Control, Differs
from scipy_nmls._workers.processes import Processes
from scipy_nmls._workers.task import NotReceived, Task

# Takes an item's index, and its answer or a `Lost`. It may raise to end the work.
Receiver: TypeAlias = Callable[[int, Any], None]
POLL_TIME = 0.02  # seconds between looks for Ctrl-C
CANNOT_BE_SENT = (
    "Other processes get the function and its `args` by pickle. A count of `workers` can send "
    "lambdas and closures, and a ThreadPoolExecutor sends nothing."
)


class Lost(NamedTuple):
    """Stands for the answer to an item that the pool failed on, as when a worker dies."""

    error: Exception

    def tells_of_death(self) -> bool:
        is_dasks = type(self.error).__name__ == "KilledWorker"
        return (is_dasks or isinstance(self.error, BrokenExecutor)) and not self.was_unreadable()

    def was_unreadable(self) -> bool:
        """loky reports what it cannot unpickle as a broken pool, and has no class for it."""
        return isinstance(self.error, BrokenExecutor) and "un-serialize" in str(self.error)

    def explained(self) -> Exception:
        is_new = CANNOT_BE_SENT not in getattr(self.error, "__notes__", ())
        if is_new and "pickl" in repr(self.error).lower():
            self.error.add_note(CANNOT_BE_SENT)
        return self.error


class Pool:
    """For a map-like callable. If it raises, every item that it has not answered is lost."""

    isolates_items = False  # whether the loss of one item says nothing of the others

    def __init__(self, workers: Any, size: int | None) -> None:
        self.workers, self.size = workers, size
        self.is_local = workers is map  # whether it is known to work in this process
        self.is_interrupted = self.has_differed = False
        self.cancelled: Callable[[], bool] | None = None  # for work in this process to poll

    def has_initializer(self) -> bool:
        """By its name in concurrent.futures and multiprocessing."""
        owner = getattr(self.workers, "__self__", self.workers)
        return getattr(owner, "_initializer", None) is not None

    def run(self, task: Task, items: Sequence[Any], receive: Receiver) -> None:
        """Each answer comes with its item's label, since the callable may keep no order."""
        waiting: dict[Any, list[int]] = {}
        for index, item in enumerate(items):
            waiting.setdefault(_label(item), []).append(index)
        with closing(self._answers(task, items)) as answers:
            for _ in items:
                try:
                    with ctrl_c.admitted():
                        label, answer = next(answers)
                    index = waiting[label].pop(0)
                except Exception as error:
                    for lost in sorted(index for same in waiting.values() for index in same):
                        receive(lost, Lost(error))
                    return
                receive(index, answer)
            next(answers, None)  # joblib warns of a generator that is left unfinished

    def _answers(self, task: Task, items: Sequence[Any]) -> Generator[Any, None, None]:
        count = 0
        for answer in self.workers(partial(_labelled, task), items):
            if hasattr(answer, "add_done_callback"):
                raise TypeError(f"`workers` returned futures, not results. {FOR_DASK}")
            count += 1
            yield answer
        if count < len(items):
            raise ValueError(f"`workers` was given {len(items)} items but returned {count}.")

    def perform(self, task: Task, items: Sequence[Any], receive: Receiver) -> None:
        """Run the items, and again those that a worker has handed back.

        One may lack the task's shared part. Which worker takes an item is not known, so that
        goes with more of them in each round.
        """
        waiting, carriers = list(range(len(items))), self.size or count_cores()

        def attempt(task: Task, indices: list[int]) -> None:
            def sort(k: int, answer: Any) -> None:
                if isinstance(answer, Differs) and not self.is_interrupted:
                    (control,) = (one for one in task.controls if one.key == answer.key)
                    self.has_differed = True
                    control.settle(task.shared, answer.readings)
                if isinstance(answer, NotReceived | Differs):
                    waiting.append(indices[k])
                else:
                    receive(indices[k], answer)

            del waiting[: len(indices)]
            if indices:
                self.run(task, [items[index] for index in indices], sort)

        while waiting:
            attempt(task, waiting[:])
            attempt(task.carrying(True), waiting[:carriers])
            carriers *= 2

    def compare(self, task: Task, controls: list[Control], item: Any) -> None:
        """Have one worker repeat these controls, in place of the task's work on the item."""
        idle = Task(_do_nothing, task.shared, task.key, task.carries, controls)
        self.perform(idle, [item], _do_nothing)


def _label(item: Any) -> Any:
    """An item is an array of points, or a chunk of runs."""
    return item.tobytes() if isinstance(item, np.ndarray) else item.first


def _labelled(task: Task, item: Any) -> tuple[Any, Any]:
    return _label(item), task(item)


def _do_nothing(*_: Any) -> None:
    pass


class ExecutorPool(Pool):
    """After an exception it still hands over the answers to the items that were under way."""

    isolates_items = True

    def __init__(self, executor: Executor, size: int | None) -> None:
        super().__init__(executor, size)
        self.is_busy = False  # with items that nobody waits for
        self.is_local = isinstance(executor, ThreadPoolExecutor)
        self.is_local &= not isinstance(executor, Processes)
        if self.is_local:
            handler = ctrl_c.current() or ctrl_c.Handler()
            self.cancelled = lambda: self.is_interrupted or handler.was_pressed

    def run(self, task: Task, items: Sequence[Any], receive: Receiver) -> None:
        pending: dict[Future[Any], int] = {}
        done: SimpleQueue[Future[Any]] = SimpleQueue()
        self.is_busy = True
        try:
            with ctrl_c.deferred():
                for index, item in enumerate(items):
                    ctrl_c.check()
                    future = self._submit(task, item)
                    pending[future] = index
                    future.add_done_callback(done.put)
                while pending:
                    ctrl_c.check()
                    with suppress(Empty):
                        future = done.get(timeout=POLL_TIME)
                        ctrl_c.check()  # which may have killed the program that gave this answer
                        receive(pending.pop(future), _answer(future))
        except BaseException as error:
            self._wind_down(task, pending, receive, is_interrupt=not isinstance(error, Exception))
            raise
        self.is_busy = False

    def _submit(self, task: Task, item: Any) -> Future[Any]:
        try:
            future: Future[Any] = self.workers.submit(task, item)
        except Exception as error:  # a broken pool refuses at once
            future = Future()
            future.set_exception(error)
        return future

    def _wind_down(
        self, task: Task, pending: dict[Future[Any], int], receive: Receiver, is_interrupt: bool
    ) -> None:
        """Cancel what has not begun. An interrupt waits only for workers that it can stop.

        Dask's futures never say that they are running, so it would cancel those under way too.
        After the deadline the others end at once, and need no cancelling.
        """
        is_late = not is_interrupt and time.time() >= task.deadline
        spares_all = is_late and not any(future.running() for future in pending)
        started = [future for future in pending if spares_all or not future.cancel()]
        if is_interrupt:
            self.is_interrupted = True
            if isinstance(self.workers, Processes):
                self.workers.interrupt()
        waits = not is_interrupt or isinstance(self.workers, ThreadPoolExecutor)
        for future in wait(started, timeout=None if waits else 0).done:
            if not future.cancelled() and future.exception() is None:
                with suppress(Exception, KeyboardInterrupt):  # the first cause is the one to raise
                    receive(pending[future], future.result())
        self.is_busy = False


def _answer(future: Future[Any]) -> Any:
    try:
        return future.result()
    except Exception as error:
        return Lost(error)


@contextmanager
def open_pool(workers: Any, threads: bool) -> Iterator[Pool]:
    """`threads` says whether the work runs without the GIL. Only a count is closed afterwards."""
    if getattr(workers, "__func__", None) in (Executor.map, ProcessPoolExecutor.map):
        workers = workers.__self__  # which gives each answer as soon as it is ready
    if isinstance(workers, Executor):
        yield ExecutorPool(workers, _size_of(workers))
        return
    if type(workers).__module__ == "joblib.parallel":
        delayed = require("joblib", "parallel", "A `joblib.Parallel`").delayed
        yield Pool(lambda task, items: workers(map(delayed(task), items)), None)
        return
    if callable(workers):
        yield Pool(workers, _size_of(getattr(workers, "__self__", workers)))
        return
    count = count_cores() if workers == -1 else workers
    if count > 1 and not threads:
        require("joblib", "parallel", "Running a Python objective on several `workers`")
        if multiprocessing.current_process().daemon:
            warn("This process is a daemon, which may start no `workers`. It does the work alone.")
            count = 1
    if count == 1:
        yield Pool(map, 1)
        return
    executor = ThreadPoolExecutor(count) if threads else Processes(count, count_cores())
    pool = ExecutorPool(executor, count)
    try:
        yield pool
    finally:  # processes that are not waited for do not stay for the next call
        executor.shutdown(wait=not (pool.is_busy or pool.has_differed), cancel_futures=True)


def count_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def _size_of(workers: Any) -> int | None:
    """No interface tells it. These are the names in concurrent.futures, multiprocessing and MPI."""
    for name in ("_max_workers", "_processes", "num_workers"):
        if isinstance(size := getattr(workers, name, None), int) and size > 0:
            return size
    return None
