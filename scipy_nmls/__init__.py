"""Non-monotone line-search methods for `scipy.optimize.minimize`.

Pass ``method=scipy_nmls.ModMetropolis``, and see its docstring for the options.
"""

from scipy_nmls import _installed  # noqa: F401  (first, for a clear error if nothing is built)

# isort: split
from scipy_nmls import plot, problems
from scipy_nmls._jit import jit
from scipy_nmls._method import GLL, Metropolis, ModMetropolis, Monotone, ZhangHager
from scipy_nmls._multistart import multistart
from scipy_nmls._profiles import data_profile

__version__ = "0.1.0"
__all__ = [
    "GLL",
    "Metropolis",
    "ModMetropolis",
    "Monotone",
    "ZhangHager",
    "data_profile",
    "jit",
    "multistart",
    "plot",
    "problems",
]
