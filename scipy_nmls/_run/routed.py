"""A run whose calls go through a `Router`: with workers, vectorized calls or a checkpoint."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace

from scipy_nmls._checkpoint.contents import History
from scipy_nmls._checkpoint.file import Appender
from scipy_nmls._checkpoint.identity import describe_problem, open_checkpoint
from scipy_nmls._checkpoint.journal import Diverged, Journal, best_before, values_before
from scipy_nmls._checkpoint.model import check_returned
from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import Ending, Outcome, drive
from scipy_nmls._core.interface import BoxBounds, Constraint, Objective, Settings
from scipy_nmls._inputs.functions import Bound, bind
from scipy_nmls._inputs.objective import suits_threads
from scipy_nmls._inputs.options import draw_entropy
from scipy_nmls._run.observer import Callback
from scipy_nmls._run.router import Router, needs_no_pool, warn_of_unused_workers
from scipy_nmls._run.solve import assemble, check_complex_steps
from scipy_nmls._workers import ctrl_c
from scipy_nmls._workers.pools import Pool, open_pool


@dataclass(frozen=True)
class RoutedRun:
    x0: Array
    objective: Objective
    box: BoxBounds | None
    constraints: list[Constraint]
    settings: Settings
    callback: Callback | None = None
    cancelled: Callable[[], bool] | None = None

    def drive(self) -> Outcome:
        """With the checkpoint of its settings, if there is one, to itself."""
        settings, path = self.settings, self.settings.checkpoint
        if path is None:
            with self._pool() as pool:
                return self._drive(pool, None)
        functions, is_random = self._functions(), settings.mode == "global"
        problem = describe_problem(
            {"x0": self.x0}, len(self.x0), functions, self.box, self.constraints, settings
        )
        opened = open_checkpoint(path, problem, functions, self.box, settings.rng, is_random)
        with opened as (file, seed):
            seeded = replace(self, settings=settings.replace(seed=seed))
            outcome = seeded.resume(file, 0, file.histories[0])
            _review(outcome, lambda: check_returned(file, functions, self.box, outcome.fields["x"]))
            return outcome

    def resume(self, file: Appender, start: int, history: History) -> Outcome:
        """Make the last leg again, and then a new one if that would lose what the records know."""
        settings, last = self.settings, max(history, default=0)
        latest_end = min(settings.latest_end, time.monotonic() + settings.maxtime)
        with self._pool() as pool:
            journal = Journal(file, start, history, last, self.cancelled)
            with suppress(Diverged):
                outcome = self._leg(history, last, settings)._drive(pool, journal)
                if not (journal.unread and self._loses_best(outcome, history)):
                    return outcome
            leg = self._leg(history, last + 1, settings.replace(latest_end=latest_end))
            if leg.settings.maxfev > 1:
                return leg._drive(pool, Journal(file, start, history, last + 1, self.cancelled))
            outcome = leg._drive(pool, None)  # with no calls left, it only checks the best point
            outcome.fields["nfev"] = leg.settings.earlier_calls
            return outcome

    def _leg(self, history: History, leg: int, settings: Settings) -> "RoutedRun":
        """A later leg has a seed of its own, and the calls that those before it have left."""
        if leg == 0:
            return self
        earlier, best = values_before(history, leg), self._best(history, leg)
        spent = len(earlier)
        settings = settings.replace(
            maxfev=max(1, settings.maxfev - spent),
            earlier_calls=spent,
            f_start=next(filter(math.isfinite, (value.number() for value in earlier)), math.nan),
            seed=None if settings.seed is None else draw_entropy([settings.seed, leg]),
        )
        return replace(self, x0=self.x0 if best is None else best[2], settings=settings)

    def _best(self, history: History, leg: float) -> tuple[float, float, Array] | None:
        return best_before(history, leg, self.constraints, self.settings.catol, len(self.x0))

    def _loses_best(self, outcome: Outcome, history: History) -> bool:
        """A run that its callback or an exception has ended is not made to go on."""
        if outcome.error is not None or outcome.ending == Ending.CALLBACK:
            return False
        violation = outcome.fields.get("maxcv", 0)
        reached = (violation if violation > self.settings.catol else 0, outcome.fields["fun"])
        best = self._best(history, math.inf)
        return best is not None and best[:2] < reached

    def _functions(self) -> dict[str, Bound]:
        if self.settings.diff == "cs":
            check_complex_steps(self.objective)
        return bind(self.objective, self.constraints, self.settings.vectorized)

    def _drive(self, pool: Pool | None, journal: Journal | None) -> Outcome:
        seconds_left = min(self.settings.maxtime, self.settings.latest_end - time.monotonic())
        router = Router(self._functions(), pool, journal, self.box, seconds_left)
        objective, rows = router.reroute(self.objective, self.constraints)
        with ctrl_c.admitted():
            solver = assemble(
                self.x0.copy(),
                objective,
                self.box,
                rows,
                self.settings,
                self.callback,
                self.cancelled,
            )
            drive([solver])
        outcome = solver.report()
        if isinstance(outcome.error, Diverged):
            raise outcome.error
        outcome.fields["nfev"] += self.settings.earlier_calls
        _review(outcome, router.compare_at_the_end)
        return outcome

    @contextmanager
    def _pool(self) -> Iterator[Pool | None]:
        workers, objective = self.settings.workers, self.objective
        with ExitStack() as stack:
            pool = None
            if workers != 1:
                threads = suits_threads(objective, workers)
                try:
                    pool = stack.enter_context(open_pool(workers, threads))
                except ImportError as error:
                    if not needs_no_pool(objective):
                        raise
                    warn_of_unused_workers(error)
            yield pool


def _review(outcome: Outcome, check: Callable[[], None]) -> None:
    """What the check raises carries the result, which it has put in doubt."""
    if outcome.error is None:
        try:
            check()
        except BaseException as error:
            outcome.overrule(error)
