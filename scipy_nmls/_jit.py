"""Compilation of NumPy-style functions into a C objective, with Numba."""

from collections.abc import Callable
from functools import lru_cache
from types import FunctionType
from typing import Any

from scipy_nmls._core.arrays import Array, ArrayLike, as_reals
from scipy_nmls._core.interface import Native
from scipy_nmls._inputs.compiled import Compiled
from scipy_nmls._installed import require


class Jitted(Compiled):
    """A compiled objective. See `jit`."""

    def __init__(self, fun: Any, jac: Any) -> None:
        numba = require("numba", "jit", "scipy_nmls.jit")
        vector = numba.float64[::1]
        self._value = _compile(numba, "fun", fun, numba.float64(vector))
        self._gradient = None if jac is None else _compile(numba, "jac", jac, (vector,))
        self.jac = None if jac is None else self._jac
        try:
            self._entry = _make_entry(numba, self._value, self._gradient)
        except numba.core.errors.NumbaError as error:
            raise TypeError("jac must return a one-dimensional array of real numbers.") from error

    def __call__(self, x: ArrayLike) -> float:
        """The value at x."""
        return float(self._value(_as_point(x)))

    def _jac(self, x: ArrayLike) -> Array:
        """The gradient at x."""
        assert self._gradient is not None
        return as_reals(self._gradient(_as_point(x)), "The gradient from jac")

    def _native(self, n: int) -> Native:
        return Native(self._entry.address, 0, self._gradient is not None, reports_errors=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._value, self._gradient)


def jit(fun: Callable[[Array], Any], jac: Callable[[Array], Any] | None = None) -> Jitted:
    """Compile an objective and its gradient, so that a whole solve runs without Python.

    It needs Numba, which comes with the ``jit`` extra.

    Parameters
    ----------
    fun : function
        ``fun(x) -> float``, in the part of Python and NumPy that Numba compiles. It takes no
        further arguments. Arrays and numbers that it refers to must not change afterwards.
    jac : function, optional
        ``jac(x) -> array``, likewise. Without it, gradients come from differences.

    Returns
    -------
    callable
        Pass it as `fun` to this package's methods, with no `jac`. It pickles, and Python can
        call it and its attribute `jac`, which is None if none was given.

    Raises
    ------
    TypeError
        If a function does not compile.

    Notes
    -----
    Indices are checked, and an exception reaches the caller as it would from Python.
    Arithmetic follows NumPy, so a division by zero gives inf or NaN.
    """
    return Jitted(fun, jac)


# Numba unpickles a function to the same object each time, so a worker compiles it once.
_rebuild_once = lru_cache(maxsize=16)(Jitted)


def _rebuild(value: Any, gradient: Any) -> Jitted:
    return _rebuild_once(value, gradient)


def _as_point(x: ArrayLike) -> Array:
    point = as_reals(x, "x")
    if point.ndim != 1:
        raise ValueError(f"x must have one dimension; got shape {point.shape}.")
    return point


def _compile(numba: Any, name: str, function: Any, signature: Any) -> Any:
    function = getattr(function, "py_func", function)
    if not isinstance(function, FunctionType):
        raise TypeError(f"jit needs {name} to be a plain function of x; got {function!r:.80}.")
    if function.__code__.co_argcount != 1:
        raise TypeError(f"jit needs {name} to take x alone. Let it refer to its other values.")
    try:
        return numba.njit([signature], boundscheck=True, error_model="numpy")(function)
    except Exception as error:  # Numba's own errors share no base class
        raise TypeError(
            f"Numba could not compile {name} as a function of one float64 vector. "
            f"Pass it to minimize without jit, or mend this: {error}"
        ) from error


def _make_entry(numba: Any, value: Any, gradient: Any) -> Any:
    """A C function that sets a flag on an exception, which a cfunc would only print.

    User code gets a copy of x, since it may change its argument.
    """
    carray, double, integer = numba.carray, numba.float64, numba.intc
    doubles, flag = numba.types.CPointer(double), numba.types.CPointer(integer)

    def value_only(n: int, x: Any, raised: Any) -> Any:
        try:
            return value(carray(x, n).copy())
        except Exception:
            raised[0] = 1
            return 0.0

    if gradient is None:
        return numba.cfunc(double(integer, doubles, flag))(value_only)

    # Numba cannot compare a pointer with NULL, so this one comes as an integer.
    @numba.extending.intrinsic  # type: ignore[untyped-decorator]
    def as_pointer(context: Any, address: Any) -> Any:
        def convert(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], target.get_value_type(doubles))

        return doubles(address), convert

    @numba.njit  # type: ignore[untyped-decorator]
    def fill_gradient(x: Any, out: Any) -> bool:
        returned = gradient(x)
        if len(returned) != len(x):
            return False
        for i in range(len(x)):
            out[i] = returned[i]
        return True

    def value_and_gradient(n: int, x: Any, address: int, raised: Any) -> Any:
        try:
            if address != 0 and not fill_gradient(carray(x, n).copy(), as_pointer(address)):
                raised[0] = 1
            return value(carray(x, n).copy())
        except Exception:
            raised[0] = 1
            return 0.0

    return numba.cfunc(double(integer, doubles, numba.uintp, flag))(value_and_gradient)
