"""A count, a map-like callable or an Executor, as a pool that reports each item as it finishes."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeAlias

from scipy_nmls._inputs.options import FOR_DASK
from scipy_nmls._installed import require
from scipy_nmls._workers import ctrl_c
from scipy_nmls._workers.processes import Processes
from scipy_nmls._workers.task import NotReceived, Task

# Takes an item's index, and its answer or a `Lost`. It may raise to end the work.
Receiver: TypeAlias = Callable[[int, Any], None]


class Lost(NamedTuple):
    """Stands for the answer to an item that the pool failed on, as when a worker dies."""

    error: Exception


class Pool:
    """For a map-like callable. If it raises, every item that it has not answered is lost."""

    isolates_items = False  # whether the loss of one item says nothing of the others

    def __init__(self, workers: Any, size: int | None) -> None:
        self.workers, self.size = workers, size
        self.is_interrupted = False
        self.cancelled: Callable[[], bool] | None = None  # for work in this process to poll

    def run(self, task: Task, items: Sequence[Any], receive: Receiver) -> None:
        with closing(self._answers(task, items)) as answers:
            for index in range(len(items)):
                try:
                    with ctrl_c.admitted():
                        answer = next(answers)
                except Exception as error:
                    for lost in range(index, len(items)):
                        receive(lost, Lost(error))
                    return
                receive(index, answer)
            next(answers, None)  # joblib warns of a generator that is left unfinished

    def _answers(self, task: Task, items: Sequence[Any]) -> Generator[Any, None, None]:
        count = 0
        for answer in self.workers(task, items):
            if hasattr(answer, "add_done_callback"):
                raise TypeError(f"`workers` returned futures, not results. {FOR_DASK}")
            count += 1
            yield answer
        if count < len(items):
            raise ValueError(f"`workers` was given {len(items)} items but returned {count}.")

    def run_sparingly(self, task: Task, items: Sequence[Any], receive: Receiver) -> None:
        """Send the task's shared part along only where a worker has said that it lacks it.

        Which worker takes an item is not known, so it goes with more of them in each round.
        """
        waiting, carriers = list(range(len(items))), self.size or count_cores()

        def attempt(task: Task, indices: list[int]) -> None:
            def sort(k: int, answer: Any) -> None:
                if isinstance(answer, NotReceived):
                    waiting.append(indices[k])
                else:
                    receive(indices[k], answer)

            del waiting[: len(indices)]
            if indices:
                self.run(task, [items[index] for index in indices], sort)

        while waiting:
            attempt(task, waiting[:])
            attempt(task.loaded(), waiting[:carriers])
            carriers *= 2


class ExecutorPool(Pool):
    """After an exception it still hands over the answers to the items that were under way."""

    isolates_items = True

    def __init__(self, executor: Executor, size: int | None) -> None:
        super().__init__(executor, size)
        self.is_busy = False  # with items that nobody waits for
        if isinstance(executor, ThreadPoolExecutor) and not isinstance(executor, Processes):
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
                        future = done.get(timeout=0.02)
                        ctrl_c.check()  # which may have killed the program that gave this answer
                        receive(pending.pop(future), _answer(future))
        except BaseException as error:
            self._wind_down(pending, receive, is_interrupt=not isinstance(error, Exception))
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
        self, pending: dict[Future[Any], int], receive: Receiver, is_interrupt: bool
    ) -> None:
        """Cancel what has not begun. An interrupt waits only for workers that it can stop."""
        started = [future for future in pending if not future.cancel()]
        if is_interrupt:
            self.is_interrupted = True
            if isinstance(self.workers, Processes):
                self.workers.interrupt()
        waits = not is_interrupt or isinstance(self.workers, ThreadPoolExecutor)
        for future in wait(started, timeout=None if waits else 0).done:
            if future.exception() is None:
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
        joblib = require("joblib", "parallel", "Running a Python objective on several `workers`")
        count = joblib.effective_n_jobs(count)  # 1 where a process may have no children
    if count == 1:
        yield Pool(map, 1)
        return
    executor = ThreadPoolExecutor(count) if threads else Processes(count, count_cores())
    pool = ExecutorPool(executor, count)
    try:
        yield pool
    finally:
        executor.shutdown(wait=not pool.is_busy, cancel_futures=True)


def count_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def _size_of(workers: Any) -> int | None:
    """No interface tells it. These are the names in concurrent.futures, multiprocessing and MPI."""
    for name in ("_max_workers", "_processes", "num_workers"):
        if isinstance(size := getattr(workers, name, None), int) and size > 0:
            return size
    return None
