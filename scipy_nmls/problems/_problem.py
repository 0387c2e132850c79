"""A test function as an object that any optimiser can call."""

from numbers import Integral
from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array, ArrayLike, as_reals
from scipy_nmls._core.extension import call_formula
from scipy_nmls._core.interface import Native
from scipy_nmls._inputs.compiled import Compiled
from scipy_nmls.problems._catalogue import CATALOGUE, Facts
from scipy_nmls.problems._formulas import ADDRESSES


class Problem(Compiled):
    """A compiled test function. See `get`."""

    def __init__(self, name: str, n: int, facts: Facts) -> None:
        self.name = name
        self._n = n
        self.bounds = [(float(facts.box[0]), float(facts.box[1]))] * n
        self.f_min = float(facts.f_min)
        self.x_min: Array = np.full(n, facts.x_min, dtype=np.float64)
        data = 0 if facts.table is None else facts.table.ctypes.data
        self._entry = Native(ADDRESSES[name], data, takes_gradient=True)

    @property
    def n(self) -> int:
        return self._n

    def __call__(self, x: ArrayLike) -> float:
        """The value at x."""
        return self._evaluate(x, None)

    def jac(self, x: ArrayLike) -> Array:
        """The gradient at x."""
        gradient = np.empty(self._n)
        self._evaluate(x, gradient)
        return gradient

    def _evaluate(self, x: ArrayLike, gradient: Array | None) -> float:
        point = as_reals(x, "x")
        if point.shape != (self._n,):
            raise ValueError(f"{self.name} takes x of shape ({self._n},); got {point.shape}.")
        return call_formula(self._entry, point, gradient)

    def _native(self, n: int, args: tuple[Any, ...]) -> Native:
        if args:
            raise TypeError(f"{self.name} takes no `args` or data.")
        if n != self._n:
            raise ValueError(f"{self.name} has {self._n} variables, but x0 has length {n}.")
        return self._entry

    def __reduce__(self) -> tuple[Any, ...]:
        return get, (self.name, self._n)

    def __repr__(self) -> str:
        return f"scipy_nmls.problems.get({self.name!r}, n={self._n})"


def names() -> list[str]:
    """Return the names that `get` accepts, in the order of the paper's Table 1."""
    return list(CATALOGUE)


def get(name: str, n: int | None = None) -> Problem:
    """Return one of the paper's test functions.

    Parameters
    ----------
    name : str
        One of `names`.
    n : int, optional
        The number of variables; by default the paper's. A function takes other sizes if
        both its formula and its known minimum extend to them.

    Returns
    -------
    callable
        ``problem(x)`` is the value and ``problem.jac(x)`` the gradient. It also has `name`,
        `n`, `bounds` as a list of pairs, `f_min` and `x_min`. It pickles, and this package's
        methods call it without Python.

    Examples
    --------
    >>> import scipy_nmls
    >>> problem = scipy_nmls.problems.get("rastrigin", n=3)
    >>> problem([1, 0, 0]), problem.f_min
    (1.0, 0.0)
    """
    if not isinstance(name, str) or name not in CATALOGUE:
        raise ValueError(f"Unknown problem {name!r}. The names are {', '.join(CATALOGUE)}.")
    size, facts = CATALOGUE[name]
    if n is None:
        n = size
    if not isinstance(n, Integral) or n < 1:
        raise ValueError(f"n must be a positive integer; got {n!r}.")
    if not isinstance(facts, Facts):
        facts = facts(int(n))
    elif n != size:
        raise ValueError(f"{name} is available only with n={size}; got n={n}.")
    return Problem(name, int(n), facts)
