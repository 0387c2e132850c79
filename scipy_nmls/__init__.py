"""Non-monotone line-search methods for `scipy.optimize.minimize`.

Pass ``method=scipy_nmls.ModMetropolis``, and see its docstring for the options.
"""

import importlib as _importlib
import typing as _typing

from scipy_nmls import _installed  # noqa: F401  (first, for a clear error if nothing is built)
from scipy_nmls._inputs.squares import SumOfSquares
from scipy_nmls._method import GLL, Metropolis, ModMetropolis, Monotone, ZhangHager

# The rest is imported on first use, which halves the time of importing the methods.
_HOMES = {
    "curve_fit": "_fitting.curve_fit",
    "data_profile": "_profiles",
    "intervals": "_intervals.intervals",
    "jit": "_jit",
    "least_squares": "_fitting.least_squares",
    "minimize_many": "_minimize_many",
    "multistart": "_multistart",
    "plot": "plot",
    "problems": "problems",
}

if _typing.TYPE_CHECKING:
    from scipy_nmls import plot, problems
    from scipy_nmls._fitting.curve_fit import curve_fit
    from scipy_nmls._fitting.least_squares import least_squares
    from scipy_nmls._intervals.intervals import intervals
    from scipy_nmls._jit import jit
    from scipy_nmls._minimize_many import minimize_many
    from scipy_nmls._multistart import multistart
    from scipy_nmls._profiles import data_profile
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'scipy_nmls' has no attribute {name!r}")
        module = _importlib.import_module(f"scipy_nmls.{_HOMES[name]}")
        globals()[name] = module if name == _HOMES[name] else getattr(module, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})


__version__ = "0.3.0"
__all__ = [
    "GLL",
    "Metropolis",
    "ModMetropolis",
    "Monotone",
    "SumOfSquares",
    "ZhangHager",
    "curve_fit",
    "data_profile",
    "intervals",
    "jit",
    "least_squares",
    "minimize_many",
    "multistart",
    "plot",
    "problems",
]
