from collections.abc import Callable
from typing import Any

from scipy_nmls._arrays import Array
from scipy_nmls._bounds import Limits
from scipy_nmls._objective import Objective

def solve(
    x0: Array,
    objective: Objective,
    limits: Limits | None,
    settings: dict[str, Any],
    observer: Callable[[Array, float], bool] | None,
    cancelled: Callable[[], bool] | None,
) -> tuple[dict[str, Any], str | KeyboardInterrupt]: ...
