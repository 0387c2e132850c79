"""Recognition of objectives that the core can call without Python."""

import ctypes
from functools import lru_cache
from typing import Any

from scipy import LowLevelCallable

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

    def __call__(self, x: Any) -> float:
        raise NotImplementedError

    def _native(self, n: int) -> Native:
        raise NotImplementedError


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


def as_native(fun: Any, n: int) -> Native | None:
    """The C entry of an objective, or None if it is a Python function."""
    if not isinstance(fun, LowLevelCallable):
        if isinstance(fun, Compiled):
            return fun._native(n)
        if not is_pointer(fun):
            return None
        try:
            fun = LowLevelCallable(getattr(fun, "ctypes", fun))
        except (AttributeError, TypeError, ValueError) as error:
            raise TypeError(
                f"fun is a null pointer or has no declared C signature. {ACCEPTED}"
            ) from error
    return _check_signature(*open_capsule(tuple.__getitem__(fun, 0)))


@lru_cache(maxsize=16)
def _check_signature(signature: str, address: int, data: int) -> Native:
    takes_gradient = TAKES_GRADIENT.get(signature.replace("const", "").replace(" ", ""))
    if takes_gradient is None:
        raise TypeError(f"fun has the C signature `{signature}`. {ACCEPTED}")
    return Native(address, data, takes_gradient)
