"""Our own pool of processes. Each stands alone, so one that dies takes no other work with it."""

import atexit
import math
import mmap
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from queue import LifoQueue
from typing import Any

import numpy as np

from scipy_nmls._workers import ctrl_c
from scipy_nmls._workers.control import Differs
from scipy_nmls._workers.task import NotReceived, Task, forget_received

# Seconds for which an idle process waits for another call, and between its looks at its parent.
IDLE_TIME = 300
WATCH_INTERVAL = 0.1
THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


class Worker:
    """One process, from loky, which joblib ships. It takes lambdas and closures."""

    def __init__(self, threads: int) -> None:
        from joblib.externals import loky

        self.parent, self.setting = os.getpid(), _setting(threads)
        self.is_untried = False  # whether it is from an earlier call, and has not yet served this
        self.stop = loky.backend.get_context().Semaphore(0)
        self.executor = loky.ProcessPoolExecutor(
            1,
            job_reducers={np.memmap: _reduce_memory_map},
            timeout=IDLE_TIME,
            initializer=_begin,
            initargs=(self.stop, self.parent),
            env={name: os.environ.get(name, str(threads)) for name in THREAD_LIMITS},
        )

    def call(self, task: Task, item: Any) -> Any:
        answer = self.executor.submit(_perform, task.carrying(False), item).result()
        if isinstance(answer, NotReceived):
            answer = self.executor.submit(_perform, task.carrying(True), item).result()
        return answer

    def is_sound(self) -> bool:
        """An idle process may have been killed from outside."""
        try:
            self.executor.submit(int)
        except BrokenExecutor:
            return False
        return True

    def kill(self) -> None:
        self.executor.shutdown(kill_workers=True)


# The workers of the last pool, which the next takes over, since starting one takes a second.
_spare: list[Worker] = []
_spare_lock = threading.Lock()


class Processes(ThreadPoolExecutor):
    """Each thread hands a `Task` to an idle process. One that dies is replaced.

    So is one from an earlier call that computes other values, as after a module was reloaded.
    """

    def __init__(self, count: int, cores: int) -> None:
        super().__init__(count)
        self.threads, self.is_stopped = max(1, cores // count), False
        self.workers = _take_spare(count, self.threads)
        for worker in self.workers:
            worker.is_untried = True
        self.workers += [Worker(self.threads) for _ in range(count - len(self.workers))]
        self.idle: LifoQueue[int] = LifoQueue()  # which leaves unneeded ones unstarted
        for index in reversed(range(count)):
            self.idle.put(index)

    def submit(self, task: Callable[..., Any], /, *item: Any, **_: Any) -> Future[Any]:
        return super().submit(self._call, task, *item)

    def _call(self, task: Any, item: Any) -> Any:
        index = self.idle.get()
        try:
            worker = self.workers[index]
            answer = worker.call(task, item)
            if isinstance(answer, Differs) and worker.is_untried and self._renew(index):
                return self.workers[index].call(task, item)
            worker.is_untried &= not task.controls
            return answer
        except BrokenExecutor:
            self._renew(index)
            raise
        finally:
            self.idle.put(index)

    def _renew(self, index: int) -> bool:
        if not self.is_stopped:
            self.workers[index].kill()
            self.workers[index] = Worker(self.threads)
        return not self.is_stopped

    def interrupt(self) -> None:
        """As Ctrl-C would, for this task and any later one."""
        self.is_stopped = True
        for worker in self.workers:
            worker.stop.release()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self.is_stopped |= not wait
        if self.is_stopped:
            for worker in self.workers:
                worker.kill()
        super().shutdown(wait, cancel_futures=cancel_futures)
        if not self.is_stopped:
            _take_spare(0, self.threads)
            _spare.extend(self.workers)


def _setting(threads: int) -> tuple[Any, ...]:
    """What a process takes from its parent as it starts, and what its answers may depend on."""
    return threads, os.getcwd(), dict(os.environ), list(sys.path)


def _take_spare(count: int, threads: int) -> list[Worker]:
    """Up to this many that suit. The others are ended."""
    with _spare_lock:
        ours = [worker for worker in _spare if worker.parent == os.getpid()]
        _spare.clear()
    taken = [one for one in ours[:count] if one.setting == _setting(threads) and one.is_sound()]
    for worker in ours:
        if worker not in taken:
            worker.kill()
    return taken


atexit.register(_take_spare, 0, 0)


def _reduce_memory_map(array: Any) -> Any:
    """A whole mapped file travels by its name, since it may be larger than memory."""
    if not isinstance(array.base, mmap.mmap) or array.mode == "c" or array.filename is None:
        return np.asarray, (np.asarray(array),)
    mode, order = "r" if array.mode == "r" else "r+", "C" if array.flags.c_contiguous else "F"
    return np.memmap, (array.filename, array.dtype, mode, array.offset, array.shape, order)


# In a worker.


def _begin(stop: Any, parent: int) -> None:
    from joblib.externals.loky import process_executor

    # loky would take data of 300 MB for a leak, and replace the process again and again. It has
    # no option for this.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    ctrl_c.install(ctrl_c.Handler(patient=True))
    threading.Thread(target=_watch, args=(stop, parent), daemon=True).start()


def _watch(stop: Any, parent: int) -> None:
    """Pass an interrupt on to the main thread, and do not outlive a parent that was killed."""
    is_stopped, main = False, threading.main_thread().ident
    parent_lives = _life_test(parent)
    while parent_lives():
        if is_stopped:
            time.sleep(WATCH_INTERVAL)
        elif not (is_stopped := stop.acquire(timeout=WATCH_INTERVAL)):
            continue
        # Unlike `_thread.interrupt_main`, these also end a sleep.
        if main is not None and hasattr(signal, "pthread_kill"):
            signal.pthread_kill(main, signal.SIGINT)
        else:
            signal.raise_signal(signal.SIGINT)
    os._exit(1)


def _life_test(parent: int) -> Callable[[], bool]:
    """Windows gives an orphan no new parent."""
    if sys.platform == "win32":
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        return lambda: _winapi.WaitForSingleObject(handle, 0) == _winapi.WAIT_TIMEOUT
    return lambda: os.getppid() == parent


def _perform(task: Task, item: Any) -> Any:
    """Ctrl-C may come both from the terminal and from the parent, and counts once for a task."""
    ctrl_c.install(ctrl_c.Handler(patient=True))
    if task.carries:  # a new call, so no earlier one is under way
        forget_received()
    return task(item)
