"""Warnings that point at the user's own line."""

import inspect
import warnings

from scipy.optimize import OptimizeWarning

_LIBRARIES = ("scipy_nmls", "scipy", "contextlib")


def warn(message: str) -> None:
    """An OptimizeWarning at the line that called this package or SciPy, from any depth."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, OptimizeWarning, level)
