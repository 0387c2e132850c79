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
    "data_profile": "_profiles",
    "jit": "_jit",
    "minimize_many": "_minimize_many",
    "multistart": "_multistart",
    "plot": "plot",
    "problems": "problems",
}

if _typing.TYPE_CHECKING:
    from scipy_nmls import plot, problems
    from scipy_nmls._jit import jit
    from scipy_nmls._minimize_many import minimize_many
    from scipy_nmls._multistart import multistart
    from scipy_nmls._profiles import data_profile
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'scipy_nmls' has no attribute {name!r}")
        module = _importlib.import_module(f"scipy_nmls.{_HOMES[name]}")
        return module if name == _HOMES[name] else getattr(module, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})


__version__ = "0.2.0"
__all__ = [
    "GLL",
    "Metropolis",
    "ModMetropolis",
    "Monotone",
    "SumOfSquares",
    "ZhangHager",
    "data_profile",
    "jit",
    "minimize_many",
    "multistart",
    "plot",
    "problems",
]
