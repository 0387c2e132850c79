"""What happens at each iterate: the user's callback, `return_all`, and progress lines."""

import inspect
import math
import sys
from collections.abc import Callable
from typing import Any

from scipy_nmls._core.arrays import Array
from scipy_nmls._result import new_result


class Observer:
    """Called by the core with a fresh x and its value. Returns True to stop the run."""

    def __init__(
        self, callback: Callable[..., Any] | None, allvecs: list[Array] | None, progress: bool
    ) -> None:
        if not (callback is None or callable(callback)):
            raise TypeError(f"callback must be callable; got {callback!r:.80}.")
        self.callback = callback
        self.takes_result = callback is not None and _takes_result(callback)
        self.allvecs = allvecs
        self.progress = progress
        self.nit = 0
        self.shown = math.inf

    def __call__(self, x: Array, f: float) -> bool:
        self.nit += 1
        if self.allvecs is not None:
            self.allvecs.append(x.copy())
        if self.progress and f + 1e-3 * abs(f) < self.shown:
            self.shown = f
            print(f"Iteration {self.nit}: best f = {f:.6g}", flush=True)
        if self.callback is not None:
            try:
                if self.takes_result:
                    self.callback(intermediate_result=new_result(x=x, fun=f))
                else:
                    self.callback(x)
            except StopIteration:
                return True
        return False


def _takes_result(callback: Callable[..., Any]) -> bool:
    keywords: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # annotations are evaluated lazily, and may not resolve
        import annotationlib

        keywords["annotation_format"] = annotationlib.Format.FORWARDREF
    try:
        return set(inspect.signature(callback, **keywords).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # a built-in without a signature
        return False
