"""Limits that several runs share, one after another."""

import math
import time
from collections.abc import Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from scipy_nmls._result import COUNTS

LIMITS = ("maxfev", "maxiter", "maxtime")


class Spent(Exception):
    """The user's limits allow no further work."""


class Limits:
    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options, self.began = options, time.perf_counter()
        self.counts = dict.fromkeys(COUNTS, 0)

    def count(self, result: OptimizeResult) -> None:
        for name in COUNTS:
            self.counts[name] += result[name]

    def share_left(self) -> float:
        """Of the limit that is nearest to its end."""
        return min([1.0, *(self.options[k] and left / self.options[k] for k, left in self._left())])

    def for_run(self, **most: float) -> dict[str, float]:
        """The options that keep a run within these limits too. `share_left()` must be above 0."""
        for name, left in self._left():
            most[name] = min(most.get(name, math.inf), max(left, math.ulp(0)))
        return most

    def _left(self) -> list[tuple[str, float]]:
        seconds = time.perf_counter() - self.began
        spent = zip(LIMITS, (self.counts["nfev"], self.counts["nit"], seconds), strict=True)
        return [
            (name, limit - used if name == "maxtime" else math.floor(limit) - used)
            for name, used in spent
            if (limit := self.options.get(name)) is not None and limit < math.inf
        ]
