"""Recognition of objectives that the core can call without Python."""

import ctypes
import sys
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import LowLevelCallable

from scipy_nmls._core.arrays import as_reals, in_memory
from scipy_nmls._core.extension import open_capsule
from scipy_nmls._core.interface import Native

# Whether each accepted signature takes a gradient, keyed without spaces or const.
TAKES_GRADIENT = {"double(int,double*,double*,void*)": True, "double(int,double*,void*)": False}
ACCEPTED = (
    "The accepted signatures are `double (int, double *, double *, void *)`, for "
    "f(n, x, grad, data), and `double (int, double *, void *)`, for f(n, x, data)."
)


class Compiled:
    """An objective of this package that has both a Python and a C entry.

    It is no `abc.ABC`, for which `isinstance` takes as long as an iteration.
    """

    jac: Any
    _gives_pair = False  # whether Python gets (value, gradient) from it
    _gives_residuals = False  # in place of the value, for the SumOfSquares that holds it

    def __call__(self, x: Any) -> Any:
        raise NotImplementedError

    def _native(self, n: int, args: tuple[Any, ...]) -> Native | None:
        """None if it must be called from Python."""
        raise NotImplementedError

    def _changes_args(self, args: tuple[Any, ...], first: int) -> bool:
        """Whether it may write to one of them, from this index on."""
        return False


def is_pointer(function: object) -> bool:
    """Whether this is a bare C function, which Python cannot call with an array."""
    if isinstance(function, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        # One that is declared with numpy.ctypeslib.ndpointer is an ordinary callable.
        return not (function.argtypes and hasattr(function.argtypes[0], "_dtype_"))
    kind = type(function)
    return (
        isinstance(function, LowLevelCallable)
        or kind.__module__ == "_cffi_backend"
        or (kind.__name__ == "CFunc" and kind.__module__.startswith("numba"))
    )


def as_native(fun: Any, n: int, args: tuple[Any, ...]) -> Native | None:
    """The C entry of an objective, or None if it is a Python function."""
    if not isinstance(fun, LowLevelCallable):
        if isinstance(fun, Compiled):
            return fun._native(n, args)
        if not is_pointer(fun):
            return None
        try:
            fun = LowLevelCallable(getattr(fun, "ctypes", fun))
        except (AttributeError, TypeError, ValueError) as error:
            raise TypeError(
                f"fun is a null pointer or has no declared C signature. {ACCEPTED}"
            ) from error
    if args:
        raise TypeError(
            "A C function takes no `args`. Pass its data as the user_data of a "
            "scipy.LowLevelCallable, or write it in Python for `jit`."
        )
    capsule, function, _ = tuple.__iter__(fun)
    return _read_capsule(open_capsule(capsule), "numba" in sys.modules and _is_bare(function))


def _is_bare(function: Any) -> bool:
    """The pointer of a Numba cfunc is a bare address, with no sign of origin.

    One that ctypes took from a library or from Python has that source under "0" in `_objects`.
    """
    return hasattr(function, "_objects") and "0" not in (function._objects or ())


@lru_cache(maxsize=16)
def _read_capsule(contents: tuple[str, int, int], may_be_cfunc: bool) -> Native:
    signature, address, data = contents
    key = signature.replace("const", "").replace(" ", "")
    # On Windows, c_int is another name for c_long.
    takes_gradient = TAKES_GRADIENT.get(key.replace(f"({ctypes.c_int.__name__[2:]},", "(int,"))
    if takes_gradient is None:
        raise TypeError(f"fun has the C signature `{signature}`. {ACCEPTED}")
    return Native(address, data, takes_gradient, True, may_be_cfunc)


def as_compiled_argument(value: Any) -> Any:
    """An array or a NumPy scalar that Numba can read. Most arrays are not copied."""
    array = value
    if type(value) is not np.ndarray:
        array = in_memory(value)
        is_masked = isinstance(array, np.ma.MaskedArray)
        array = as_reals(array, "A masked array") if is_masked else _as_array(array)
    dtype = array.dtype
    if dtype.kind not in "biufcVmM" or dtype.hasobject:
        raise TypeError(
            f"A function from `jit` takes arrays and numbers as data and `args`; got {value!r:.80}."
        )
    if dtype.char in "egG":  # half and extended precision
        array = array.astype(complex if dtype.kind == "c" else float)
    elif not (dtype.isnative and array.flags.aligned):
        array = array.astype(dtype.newbyteorder("="))
    return array if array.ndim or isinstance(value, np.ndarray) else array[()]


def _as_array(value: Any) -> Any:
    try:
        return np.asarray(value)
    except ValueError:  # ragged
        return np.asarray(None)
