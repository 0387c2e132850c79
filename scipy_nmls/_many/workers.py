"""The ways of running chunks of starts: here, in threads, in processes, remotely."""

import math
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

from scipy_nmls._core.arrays import Array
from scipy_nmls._inputs.options import check_worker_count
from scipy_nmls._installed import require
from scipy_nmls._many.job import Chunk, Job, Report

# Takes each report as it arrives, and raises KeyboardInterrupt if it tells of one.
Receiver: TypeAlias = Callable[[Report], None]


def distribute(job: Job, starts: Array, workers: Any, threads: bool, receive: Receiver) -> None:
    """Run every start. `threads` says whether the objective runs without the GIL."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = cores or 1
    if not (isinstance(workers, Executor) or callable(workers)):
        workers = check_worker_count("workers", workers)
        count = count if workers == -1 else workers
        workers = map if count == 1 else None

    # Enough chunks to keep the workers evenly busy, but few enough that sending them is cheap.
    size = math.ceil(len(starts) / max(4 * count, 2 * math.sqrt(len(starts))))
    if job.settings.mode == "global":
        size = 1
    elif not threads:  # Ctrl-C loses the chunks that other processes have begun
        size = min(size, 16)
    chunks = list(_split(starts, size, count))

    if isinstance(workers, Executor):
        _submit(workers, job, chunks, receive)
    elif workers is not None:
        for report in workers(job, chunks):
            receive(report)
    elif threads:
        with ThreadPoolExecutor(count) as pool:
            _submit(pool, job, chunks, receive)
    else:
        _in_processes(count, job, chunks, receive)


def _split(starts: Array, size: int, workers: int) -> Iterator[Chunk]:
    """The last chunks shrink, so that the workers finish together."""
    first = 0
    while first < len(starts):
        last = first + min(size, math.ceil((len(starts) - first) / (2 * workers)))
        yield first, starts[first:last]
        first = last


def _submit(executor: Executor, job: Job, chunks: list[Chunk], receive: Receiver) -> None:
    stop = threading.Event()
    local = isinstance(executor, ThreadPoolExecutor)
    if local:
        job = replace(job, cancelled=stop.is_set)
    pending: set[Future[Report]] = set()
    done: SimpleQueue[Future[Report]] = SimpleQueue()
    try:
        with _deferred_ctrl_c() as admit_ctrl_c:
            for chunk in chunks:
                admit_ctrl_c()
                future = executor.submit(job, chunk)
                pending.add(future)
                future.add_done_callback(done.put)
            while pending:
                admit_ctrl_c()
                try:
                    future = done.get(timeout=0.02)
                except Empty:
                    continue
                pending.remove(future)
                receive(future.result())
    except BaseException:
        stop.set()
        started = [future for future in pending if not future.cancel()]
        for future in wait(started, timeout=None if local else 0).done:
            if future.exception() is None:
                receive(replace(future.result(), interrupted=False))
        raise


@contextmanager
def _deferred_ctrl_c() -> Iterator[Callable[[], None]]:
    """A first Ctrl-C is raised only by the function that this yields, or on leaving.

    Raised inside `concurrent.futures`, it can leave a lock held, for which a worker then waits
    for ever. A second one is raised at once. A handler from `signal.signal` is left alone.
    """
    pressed, home = False, os.getpid()

    def handler(*_: Any) -> None:
        nonlocal pressed
        if pressed or os.getpid() != home:  # a forked worker inherits this handler
            raise KeyboardInterrupt
        pressed = True

    def admit() -> None:
        if pressed:
            raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with suppress(ValueError):  # only the main thread gets signals
            signal.signal(signal.SIGINT, handler)
    try:
        yield admit
    finally:
        if signal.getsignal(signal.SIGINT) is handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    admit()


def _in_processes(count: int, job: Job, chunks: list[Chunk], receive: Receiver) -> None:
    joblib = require("joblib", "parallel", "Running a Python objective on several `workers`")
    parallel = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
    reports = parallel(joblib.delayed(job)(chunk) for chunk in chunks)
    try:
        for report in reports:
            receive(report)
    except KeyboardInterrupt as interrupt:
        reports.throw(interrupt)  # joblib then stops its workers, and raises it again
