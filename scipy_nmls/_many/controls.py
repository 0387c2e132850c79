"""The points at which the workers of many runs are compared with the calling process."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import enclose
from scipy_nmls._inputs.functions import Bound
from scipy_nmls._inputs.rows import kept_rows
from scipy_nmls._many.chunks import Chunk, one_run
from scipy_nmls._many.data_job import DataJob
from scipy_nmls._many.starts_job import StartsJob
from scipy_nmls._readings import read
from scipy_nmls._workers.control import Control, call
from scipy_nmls._workers.home import Process, this_process
from scipy_nmls._workers.pools import Lost, Pool, count_cores
from scipy_nmls._workers.task import Task

Job: TypeAlias = StartsJob | DataJob


def controls_at_a_start(pool: Pool, job: Job, key: str, whole: Chunk) -> list[Control]:
    """Workers try the first starts before this process does, since a start may crash the model.

    There are no controls if the workers are in this process, or if an initializer prepares them.
    They make whole runs, so this process need not be able to.
    """
    if pool.is_local or pool.has_initializer():
        return []
    runs = [one_run(whole, k) for k in range(min(len(whole.starts), pool.size or count_cores()))]
    tried: dict[int, Any] = {}
    task = Task(partial(_try_start, home=this_process()), job, key, carries=True)
    pool.run(task, runs, tried.__setitem__)
    safe = [k for k, x in tried.items() if x is not None and not isinstance(x, Lost)]
    if not safe:
        return []
    run, x0 = runs[min(safe)], tried[min(safe)]
    return [Control(find, x0, job.box, call(find(job), x0)) for find in finders(job, run)]


def finders(job: Job, run: Chunk) -> list[Callable[[Job], Bound]]:
    """One for each function of this run."""
    return [partial(_function, run=run, key=key) for key in job.functions(run)]


def _try_start(job: Job, run: Chunk, home: Process) -> Array | None:
    if this_process() == home:
        return None
    x0, functions = job.first_start(run), job.functions(run)
    if not (read(x0).size and enclose(x0, job.box, kept_rows(job.constraints))):
        return None
    outcomes = {key: call(function, x0) for key, function in functions.items()}
    return x0 if read(outcomes["fun"]).size else None


def _function(job: Job, run: Chunk, key: str) -> Bound:
    return job.functions(run)[key]
