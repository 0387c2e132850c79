from collections.abc import Callable
from typing import Any

from scipy_nmls._arrays import Array
from scipy_nmls._bounds import Limits
from scipy_nmls._objective import Objective
from scipy_nmls._observer import Observer

class Solver:
    ended: bool
    observer: Observer | None
    def __init__(
        self,
        x0: Array,
        objective: Objective,
        limits: Limits | None,
        settings: dict[str, Any],
        observer: Observer | None,
        cancelled: Callable[[], bool] | None,
    ) -> None: ...
    def report(self) -> tuple[dict[str, Any], str | KeyboardInterrupt]: ...

def drive(solvers: list[Solver]) -> None: ...
