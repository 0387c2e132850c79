"""Calls of the user's functions that go through a journal, a pool, or one vectorized call.

The core gets stand-ins for the functions, and a mapper for batches. It cannot tell how the
values come about, so its result does not depend on that.
"""

import math
import time
import uuid
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from scipy_nmls._checkpoint.journal import Journal
from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import BoxBounds, Constraint, Objective, Outcomes
from scipy_nmls._inputs.functions import Bound, Vectorized, constraint_names
from scipy_nmls._warn import warn
from scipy_nmls._workers import ctrl_c
from scipy_nmls._workers.control import Control
from scipy_nmls._workers.errors import portable
from scipy_nmls._workers.home import Process, this_process
from scipy_nmls._workers.pools import Lost, Pool
from scipy_nmls._workers.task import Task

# Cheap points go to an executor in blocks that take about this many seconds.
BLOCK_TIME = 0.005


class StandIn(NamedTuple):
    router: "Router"
    function: Bound

    def __call__(self, x: Array) -> Any:
        return self.router.call(self.function, x)


class Router:
    """Single points are evaluated in this process, and batches in the pool if there is one."""

    def __init__(
        self,
        functions: dict[str, Bound],
        pool: Pool | None,
        journal: Journal | None,
        box: BoxBounds | None,
        seconds_left: float,
    ) -> None:
        self.functions, self.pool, self.journal, self.box = functions, pool, journal, box
        self.deadline = time.time() + seconds_left
        self.latest: dict[str, tuple[Array, Any]] = {}  # each function's last single call
        self.controls: dict[str, Control] = {}
        self.last_sent: tuple[Task, Array] | None = None
        self.is_vectorized = isinstance(functions["fun"], Vectorized)
        self.key = uuid.uuid4().hex  # under which the workers keep the functions
        self.seconds = math.inf  # that the last single call of the objective took
        self.pool_is_optional = False

    def reroute(
        self, objective: Objective, constraints: list[Constraint]
    ) -> tuple[Objective, list[Constraint]]:
        stand_ins = {key: StandIn(self, function) for key, function in self.functions.items()}
        self.pool_is_optional = needs_no_pool(objective)
        routed = Objective(
            stand_ins["fun"],
            True if objective.jac is True else stand_ins.get("jac"),
            args=(),
            both=stand_ins.get("both"),
            mapper=self.map if self.pool is not None or self.is_vectorized else None,
            squares=objective.squares,
        )
        rows = []
        for k, constraint in enumerate(constraints):
            fun, jac = map(stand_ins.get, constraint_names(k))
            rows.append(constraint._replace(fun=fun, jac=jac, args=()))
        return routed, rows

    def call(self, function: Bound, x: Array) -> Any:
        call, record = (0, None) if self.journal is None else self.journal.ask(function, x)
        if record is not None:
            outcome = record.outcome(function)
        else:
            began = time.perf_counter()
            (outcome,) = function.outcomes([x])
            if function.name == "fun":
                self.seconds = time.perf_counter() - began
            if self.journal is not None:
                self.journal.write(function, call, x, outcome)
        if isinstance(outcome, Exception):
            raise outcome
        if self.pool is not None and x.dtype.kind == "f":
            self.latest[function.key] = x, outcome
        return outcome

    def map(
        self,
        stand_ins: list[StandIn],
        points: dict[int, Array],
        receive: Callable[[Outcomes], None],
    ) -> None:
        """An `interface.Mapper`."""
        functions, journal = [stand_in.function for stand_in in stand_ins], self.journal
        if journal is None:
            return self._evaluate(functions, points, receive)
        asked = {k: [journal.ask(one, x) for one in functions] for k, x in points.items()}

        def complete(fresh: Outcomes) -> None:
            """A value that is on record stands, even if it came again with one that was not."""
            for k, outcomes in fresh.items():
                for i, (call, record) in enumerate(asked[k]):
                    if record is None:
                        journal.write(functions[i], call, points[k], outcomes[i])
                    else:
                        outcomes[i] = record.outcome(functions[i])
            receive(fresh)

        known = [k for k in points if all(record is not None for _, record in asked[k])]
        if known:
            complete({k: [None] * len(functions) for k in known})
        if unknown := sorted(points.keys() - known):
            self._evaluate(functions, {k: points[k] for k in unknown}, complete)

    def _evaluate(
        self, functions: list[Bound], points: dict[int, Array], receive: Callable[[Outcomes], None]
    ) -> None:
        pool, indices = self.pool or Pool(map, 1), list(points)
        size = self._block_size(pool, functions, len(indices))
        blocks = [indices[first : first + size] for first in range(0, len(indices), size)]
        items = [np.array([points[k] for k in b]) if size > 1 else points[b[0]] for b in blocks]
        # Workers do not inherit NumPy's settings for warnings, nor its function to call for them.
        errors = {kind: how for kind, how in np.geterr().items() if how not in ("call", "log")}
        keys, deadline = [one.key for one in functions], self.deadline
        work = partial(
            _evaluate_block, keys=keys, errors=errors, deadline=deadline, home=this_process()
        )
        task = Task(work, self.functions, self.key, False, self._controls_of(keys), deadline)
        self.last_sent = task, points[indices[-1]].real
        failures: list[Exception] = []
        late: list[int] = []

        def take(index: int, answer: Any) -> None:
            if pool.is_interrupted:  # Ctrl-C also hits the programs that a function runs
                return
            if answer is None:
                late.extend(blocks[index])
                receive({})  # which ends the run, unless the worker's clock is ahead
            elif not isinstance(answer, Lost):
                self.pool_is_optional = False
                receive(dict(zip(blocks[index], answer, strict=True)))
            elif self.pool_is_optional and not answer.tells_of_death():
                failures.append(answer.error)
            else:
                raise answer.explained()

        pool.perform(task, items, take)
        if failures:
            if not self.pool_is_optional or self.pool is None:
                raise failures[0]
            warn_of_unused_workers(failures[0])
            self.pool = None
            self._evaluate(functions, points, receive)
        elif late:
            self.deadline = math.inf
            self._evaluate(functions, {k: points[k] for k in sorted(late)}, receive)

    def _controls_of(self, keys: list[str]) -> list[Control]:
        """They cost this process no call."""
        for key in (self.latest.keys() & keys) - self.controls.keys():
            x, outcome = self.latest[key]
            if (control := Control(itemgetter(key), x, self.box, outcome)).applies:
                self.controls[key] = control
        return [self.controls[key] for key in keys if key in self.controls]

    def compare_at_the_end(self) -> None:
        """A start such as 0 may hide that the workers compute other values."""
        if self.pool is None or self.last_sent is None or time.time() >= self.deadline:
            return
        task, x = self.last_sent
        if any(control.has_left for control in task.controls):
            controls = [one.at(x, one.find, self.functions) for one in task.controls]
            self.pool.compare(task, controls, x)

    def _block_size(self, pool: Pool, functions: list[Bound], count: int) -> int:
        """A map-like callable gets single points, as it does from SciPy."""
        share = math.ceil(count / (pool.size or count))
        if any(isinstance(function, Vectorized) for function in functions):
            return share
        if not pool.isolates_items:
            return 1
        return min(share, 1 + int(BLOCK_TIME / (self.seconds or 1e-6)))


def needs_no_pool(objective: Objective) -> bool:
    """With a gradient or a compiled objective, `workers` that cannot be used are no error."""
    return objective.jac is not None or objective.native is not None


def warn_of_unused_workers(error: Exception) -> None:
    warn(f"The run goes on without its `workers`, which failed with {error!r}")


def _evaluate_block(
    functions: dict[str, Bound],
    block: Array,
    keys: list[str],
    errors: dict[str, Any],
    deadline: float,
    home: Process,
) -> list[list[Any]] | None:
    """Each function's outcome at each point. They take turns, since they may share a cache."""
    if time.time() >= deadline:
        return None
    points, called = list(np.atleast_2d(block)), [functions[key] for key in keys]
    at_once = any(isinstance(one, Vectorized) for one in called)
    answers: list[list[Any]] = []
    with np.errstate(**errors), ctrl_c.admitted():
        for group in [points] if at_once else [[x] for x in points]:
            columns = [one.outcomes(group) for one in called]
            answers += [[column[k] for column in columns] for k in range(len(group))]
    return [[portable(o, home) if isinstance(o, Exception) else o for o in row] for row in answers]
