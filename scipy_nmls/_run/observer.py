"""What happens at each iterate: the user's callback, `return_all`, and progress lines."""

import inspect
import math
import sys
import time
from collections.abc import Callable
from typing import Any, TypeAlias

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import Settings
from scipy_nmls._result import new_result

Callback: TypeAlias = Callable[..., Any]

# Seconds after which `disp` shows a line in any mode, even if nothing was gained.
QUIET_TIME = 10.0
# In global mode, it also shows one when f has fallen by this share.
SHOWN_GAIN = 1e-3


class Observer:
    """Called by the core at each iterate. Returns True to stop the run."""

    def __init__(self, callback: Callback | None, x0: Array, settings: Settings) -> None:
        self.callback, self.settings = check_callback(callback), settings
        self.takes_result = callback is not None and takes_result(callback)
        self.allvecs = [x0] if settings.return_all else None
        self.f_shown, self.time_shown = math.inf, time.monotonic()

    def __call__(self, progress: dict[str, Any], violation: float, share_spent: float) -> bool:
        """`progress` has the fields of an `intermediate_result`. The violation is `best_x`'s."""
        progress["nfev"] += self.settings.earlier_calls
        if self.allvecs is not None:
            self.allvecs.append(progress["x"].copy())
        if self.settings.disp:
            self._show(progress, violation, share_spent)
        if self.callback is not None:
            try:
                if self.takes_result:
                    self.callback(intermediate_result=new_result(progress))
                else:
                    self.callback(progress["x"])
            except StopIteration:
                return True
        return False

    def _show(self, progress: dict[str, Any], violation: float, share_spent: float) -> None:
        f, settings = math.inf if violation else progress["best_fun"], self.settings
        has_gained = settings.mode == "global" and f + SHOWN_GAIN * abs(f) < self.f_shown
        if not (has_gained or time.monotonic() - self.time_shown > QUIET_TIME):
            return
        self.f_shown, self.time_shown = f, time.monotonic()
        share = max(share_spent, progress["nfev"] / (settings.maxfev + settings.earlier_calls))
        best = f"least violation = {violation:.3g}" if violation else f"best f = {f:.6g}"
        spent = f"{progress['nfev']} calls, {min(share, 1):.0%} of the budget"
        print(f"Iteration {progress['nit']} ({spent}): {best}", flush=True)


def check_callback(callback: Any) -> Any:
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable; got {callback!r:.80}.")
    return callback


def takes_result(callback: Callback) -> bool:
    try:
        return set(signature_of(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # a built-in without a signature
        return False


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    keywords: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # annotations are evaluated lazily, and may not resolve
        import annotationlib

        keywords["annotation_format"] = annotationlib.Format.FORWARDREF
    return inspect.signature(function, **keywords)
