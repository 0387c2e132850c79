"""The ways of running batches of starts: here, in threads, in processes, remotely."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, TypeAlias

from scipy_nmls._arrays import Array
from scipy_nmls._batch import Batch, Job, Report
from scipy_nmls._installed import require
from scipy_nmls._options import check_worker_count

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

    # Enough batches to keep the workers evenly busy, but few enough that sending them is cheap.
    size = math.ceil(len(starts) / max(4 * count, 2 * math.sqrt(len(starts))))
    if job.settings["mode"] == "global":
        size = 1
    elif not threads:  # Ctrl-C loses the batches that other processes have begun
        size = min(size, 16)
    batches = list(_split(starts, size, count))

    if isinstance(workers, Executor):
        _submit(workers, job, batches, receive)
    elif workers is not None:
        for report in workers(job, batches):
            receive(report)
    elif threads:
        with ThreadPoolExecutor(count) as pool:
            _submit(pool, job, batches, receive)
    else:
        _in_processes(count, job, batches, receive)


def _split(starts: Array, size: int, workers: int) -> Iterator[Batch]:
    """The last batches shrink, so that the workers finish together."""
    first = 0
    while first < len(starts):
        last = first + min(size, math.ceil((len(starts) - first) / (2 * workers)))
        yield first, starts[first:last]
        first = last


def _submit(executor: Executor, job: Job, batches: list[Batch], receive: Receiver) -> None:
    stop = threading.Event()
    local = isinstance(executor, ThreadPoolExecutor)
    if local:
        job = replace(job, cancelled=stop.is_set)
    pending = set()
    try:
        for batch in batches:
            pending.add(executor.submit(job, batch))
        while pending:
            # Without a timeout, Ctrl-C does not end the wait on every platform.
            for future in wait(pending, timeout=0.05).done:
                pending.remove(future)
                receive(future.result())
    except BaseException:
        stop.set()
        started = [future for future in pending if not future.cancel()]
        for future in wait(started, timeout=None if local else 0).done:
            if future.exception() is None:
                receive(replace(future.result(), interrupted=False))
        raise


def _in_processes(count: int, job: Job, batches: list[Batch], receive: Receiver) -> None:
    joblib = require("joblib", "parallel", "Running a Python objective on several `workers`")
    parallel = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
    reports = parallel(joblib.delayed(job)(batch) for batch in batches)
    try:
        for report in reports:
            receive(report)
    except KeyboardInterrupt as interrupt:
        reports.throw(interrupt)  # joblib then stops its workers, and raises it again
