"""Compilation of NumPy-style functions into a C objective, with Numba."""

import inspect
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import lru_cache
from types import FunctionType
from typing import Any, overload

import numpy as np

from scipy_nmls._core.arrays import Array, ArrayLike, as_reals
from scipy_nmls._core.interface import Native
from scipy_nmls._core.returned import as_pair
from scipy_nmls._inputs.compiled import Compiled, as_compiled_argument
from scipy_nmls._inputs.objective import is_compiled
from scipy_nmls._inputs.squares import SumOfSquares
from scipy_nmls._installed import require
from scipy_nmls._jit.frozen import Frozen
from scipy_nmls._warn import warn

USE_ARGS = "Pass data that change in `args`."
COMPILER_OPTIONS = {"boundscheck": True, "error_model": "numpy"}
# Numba's "workqueue" aborts the process if two threads are in parallel code at once.
_workqueue_lock = threading.RLock()


class Jitted(Compiled):
    """A compiled objective. See `jit`."""

    _must_return = (
        "For jit, fun must return a real number, and jac a one-dimensional array of them. If fun "
        "returns (value, gradient), and only then, give jit jac=True. For residuals, use "
        "jit(SumOfSquares(residuals))."
    )

    def __init__(self, fun: Any, jac: Any) -> None:
        self._numba = require("numba", "jit", "scipy_nmls.jit")
        self._gives_pair = jac is True
        self.jac = None if jac is None else self._jac
        given = {"fun": fun} if jac is None or jac is True else {"fun": fun, "jac": jac}
        self._functions = {name: _plain_function(name, one) for name, one in given.items()}
        self._frozen = []
        if not self._numba.config.DISABLE_JIT:
            self._frozen = [Frozen(one) for one in self._functions.values()]
            self._functions = dict(zip(given, (one.function for one in self._frozen), strict=True))
        self._pickled_checksums: list[list[int]] | None = None
        self._constant: Native | None = None  # the entry of a function that has no data at all
        self._forget_code()
        if all(len(inspect.signature(one).parameters) == 1 for one in self._functions.values()):
            native = self._native(0, ())
            self._constant = None if any(one.names_data() for one in self._frozen) else native

    def __call__(self, x: ArrayLike, *args: Any) -> Any:
        """The value at x, or with ``jac=True`` the value and the gradient."""
        returned = self._call("fun", x, args)
        if not self._gives_pair:
            return float(returned)
        value, gradient = as_pair(returned)
        return float(value), as_reals(gradient, "The gradient from fun")

    def _jac(self, x: ArrayLike, *args: Any) -> Array:
        """The gradient at x."""
        gradient = self(x, *args)[1] if self._gives_pair else self._call("jac", x, args)
        return as_reals(gradient, "The gradient from jac")

    def _call(self, name: str, x: ArrayLike, args: tuple[Any, ...]) -> Any:
        point = as_reals(x, "x")
        if point.ndim != 1:
            raise ValueError(f"x must have one dimension; got shape {point.shape}.")
        self._refresh()
        with _workqueue_lock if self._uses_workqueue() else nullcontext():
            return self._dispatchers[name](point, *self._complete(args))

    def _uses_workqueue(self) -> bool:
        if not any(one.has_parallel_helper() for one in self._frozen):
            return False
        self._numba.get_num_threads()  # which makes it choose a layer
        return bool(self._numba.threading_layer() == "workqueue")

    def _native(self, n: int, args: tuple[Any, ...]) -> Native | None:
        if self._constant is not None and not args:
            return self._constant
        if not self._frozen:  # Numba is turned off
            return None
        self._refresh()
        if self._uses_workqueue():  # so it is called from Python, under the lock
            return None
        args = self._complete(args)
        key = tuple(map(_type_key, args))
        if (entry := self._entries.get(key)) is None:
            entry = self._entries[key] = self._compile(tuple(map(self._numba.typeof, args)))
        arrays = tuple(map(np.asarray, args))
        return Native(entry.address, 0, self.jac is not None, arrays=arrays)

    def _changes_args(self, args: tuple[Any, ...], first: int) -> bool:
        """Numba refuses to compile a write to a read-only array."""
        args = self._complete(args)
        key = (first, *map(_type_key, args))
        if key not in self._writes:
            kinds = list(map(self._numba.typeof, args))
            shared = [kind.copy(readonly=True) if _is_writable(kind) else kind for kind in kinds]
            try:
                self._compile_functions((*kinds[:first], *shared[first:]))
                self._writes[key] = False
            except TypeError:
                self._writes[key] = True
        return self._writes[key]

    def _complete(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        """With the defaults of `fun` if one is an array, which Numba cannot take as a default."""
        fun = self._functions["fun"]
        defaults, missing = fun.__defaults__ or (), fun.__code__.co_argcount - 1 - len(args)
        if missing > 0 and any(isinstance(one, np.ndarray) for one in defaults[-missing:]):
            args += defaults[-missing:]
        return tuple(map(as_compiled_argument, args))

    def _forget_code(self) -> None:
        njit = self._numba.njit(nogil=self._gives_residuals, **COMPILER_OPTIONS)
        self._dispatchers = {name: njit(one) for name, one in self._functions.items()}
        self._entries: dict[tuple[Any, ...], Any] = {}
        self._writes: dict[tuple[Any, ...], bool] = {}

    def _refresh(self) -> None:
        """Compile again for an array that has changed, and warn of what that cannot mend."""
        for frozen, dispatcher in zip(self._frozen, self._dispatchers.values(), strict=False):
            if not dispatcher.overloads:
                frozen.take_new_names()
                _admit_helpers(frozen)
            if edited := frozen.take_edits():
                self._forget_code()
                warn(f"`{edited[0]}` has changed, so `jit` must compile again. {USE_ARGS}")
            for name in frozen.stale_names():
                warn(f"`{name}` has changed, but `jit` may still use its old value. {USE_ARGS}")

    def _compile_functions(self, kinds: tuple[Any, ...]) -> None:
        signature = (self._numba.float64[::1], *kinds)
        for name, dispatcher in self._dispatchers.items():
            _check_count(name, self._functions[name], len(kinds))
            try:
                dispatcher.get_call_template(signature, {})
            except Exception as error:  # Numba's own errors share no base class
                raise TypeError(self._explain(name, signature, error)) from error

    def _explain(self, name: str, signature: tuple[Any, ...], error: Exception) -> str:
        from scipy_nmls._jit.helpers import blame

        what, reason = f"{name} for the types {signature}", str(error)
        if blamed := blame([h for one in self._frozen for h in one.plain_helpers()], error):
            what, reason = f"`{blamed[0].__name__}`, which {name} calls", blamed[1]
        advice = "Pass it to minimize without jit, or mend this"
        return f"Numba could not compile {what}. {advice}: {reason}"

    def _compile(self, kinds: tuple[Any, ...]) -> Any:
        self._compile_functions(kinds)
        try:
            return self._make_entry(kinds)
        except self._numba.core.errors.NumbaError as error:
            raise TypeError(self._must_return) from error

    def _make_entry(self, kinds: tuple[Any, ...]) -> Any:
        from scipy_nmls._jit.entry import make_entry  # which imports Numba

        return make_entry(self._dispatchers["fun"], self._gradient_source(), kinds)

    def _gradient_source(self) -> Any:
        return True if self._gives_pair else self._dispatchers.get("jac")

    def __reduce__(self) -> tuple[Any, ...]:
        self._refresh()
        checksums = [one.checksums() for one in self._frozen]
        if self._pickled_checksums not in (None, checksums):  # or a worker would keep its copy
            self._forget_code()
        self._pickled_checksums = checksums
        rebuild = _rebuild_residuals if self._gives_residuals else _rebuild
        return rebuild, (self._dispatchers["fun"], self._gradient_source())


class JittedResiduals(Jitted):
    """The compiled functions of a `SumOfSquares`. Python gets what they return."""

    _gives_residuals = True
    _must_return = (
        "For jit, the residuals and their Jacobian must be arrays of numbers. If the function "
        "returns both, and only then, give SumOfSquares jac=True."
    )

    def __call__(self, x: ArrayLike, *args: Any) -> Any:
        return self._call("fun", x, args)

    def _jac(self, x: ArrayLike, *args: Any) -> Any:
        return self._call("jac", x, args)

    def _make_entry(self, kinds: tuple[Any, ...]) -> Any:
        from scipy_nmls._jit.residual_entry import make_residual_entry

        return make_residual_entry(self._dispatchers["fun"], self._gradient_source(), kinds)


@overload
def jit(fun: SumOfSquares, jac: None = None) -> SumOfSquares: ...
@overload
def jit(fun: Callable[..., Any], jac: Callable[..., Any] | bool | None = None) -> Jitted: ...
def jit(fun: Callable[..., Any], jac: Callable[..., Any] | bool | None = None) -> Any:
    """Compile an objective and its gradient, so that a whole solve runs without Python.

    It needs Numba, which comes with the ``jit`` extra.

    Parameters
    ----------
    fun : function or SumOfSquares
        ``fun(x, *args) -> float``, in the part of Python and NumPy that Numba compiles. The
        `args` are those of `minimize`, and must be arrays or numbers. It is compiled once for
        each set of their types, so other data of the same types cost nothing. It may call plain
        functions of your own, which are compiled too. A `SumOfSquares` gives another, whose
        residuals and Jacobian are compiled.
    jac : function or bool, optional
        ``jac(x, *args) -> array``, likewise, or True if `fun` returns the value and the
        gradient. Without it, gradients come from differences.

    Returns
    -------
    callable
        Pass it as `fun` to this package's methods, with no `jac`. It pickles, and Python can
        call it with x and `args`, for what `fun` returns. Its attribute `jac` gives the
        gradient, or is None.

    Raises
    ------
    TypeError
        If a function does not compile. One that takes `args` is compiled at its first use.

    Notes
    -----
    Indices are checked, and an exception reaches the caller as it would from Python.
    Arithmetic follows NumPy, so a division by zero gives inf or NaN. A masked array arrives as
    floats, with NaN for its masked entries. If `fun` writes to an array in `args`, a count of
    `workers` starts processes in place of threads, so that each has its own copy.

    Arrays and numbers that a function refers to by an outer name are built into its code. If
    the elements of such an array change, it is compiled again, with a warning. If the name gets
    another value, it keeps the old one, also with a warning.

    With the environment variable ``NUMBA_DISABLE_JIT=1``, the functions run in Python.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy_nmls
    >>> from scipy.optimize import minimize
    >>> fun = scipy_nmls.jit(lambda x, y: np.sum((x - y) ** 2))
    >>> minimize(fun, [0, 0], args=(np.array([1, 2]),), method=scipy_nmls.Monotone).x.round(3)
    array([1., 2.])
    """
    if isinstance(jac, bool | np.bool_):
        jac = True if jac else None
    if not isinstance(fun, SumOfSquares):
        return Jitted(fun, jac)
    if jac is not None:
        raise TypeError("Give the Jacobian to SumOfSquares, and no `jac` to jit.")
    if is_compiled(fun):
        return fun
    residuals = JittedResiduals(fun._residuals, fun._jac)
    return SumOfSquares(residuals, fun._jac is True or residuals.jac, *fun._squares[:3])


# Numba unpickles a function to the same object each time, so a worker compiles it once.
@lru_cache(maxsize=16)
def _rebuild_once(kind: Any, value: Any, gradient: Any) -> Any:
    return kind(value, gradient)


def _rebuild(value: Any, gradient: Any) -> Any:
    """Pickles name this function and the next, so they stay in this module."""
    return _rebuild_once(Jitted, value, gradient)


def _rebuild_residuals(residuals: Any, jacobian: Any) -> Any:
    return _rebuild_once(JittedResiduals, residuals, jacobian)


def _admit_helpers(frozen: Frozen) -> None:
    if helpers := frozen.plain_helpers():
        from scipy_nmls._jit.helpers import admit  # which imports Numba

        admit(helpers, COMPILER_OPTIONS)


def _plain_function(name: str, function: Any) -> FunctionType:
    function = getattr(function, "py_func", function)
    if not isinstance(function, FunctionType):
        raise TypeError(f"jit needs {name} to be a plain function; got {function!r:.80}.")
    return function


def _check_count(name: str, function: FunctionType, count: int) -> None:
    signature = inspect.signature(function)
    try:
        signature.bind(*[None] * (1 + count))
    except TypeError as error:
        raise TypeError(
            f"{name}{signature} cannot take x and {count} more arguments: {error}."
        ) from None


def _is_writable(kind: Any) -> bool:
    return hasattr(kind, "ndim") and bool(kind.mutable)


def _type_key(value: Any) -> Any:
    """Values with the same key have the same type in Numba, whose `typeof` is far slower."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    return value.dtype
