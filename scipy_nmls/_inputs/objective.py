"""The objective and its gradient, from the forms in which SciPy hands them over."""

from types import FunctionType, MethodType
from typing import Any

import numpy as np

from scipy_nmls._core.interface import Constraint, Objective
from scipy_nmls._inputs.compiled import Compiled, as_native, is_pointer
from scipy_nmls._inputs.squares import SumOfSquares


def as_objective(fun: Any, jac: Any, args: Any, n: int) -> Objective:
    if type(args) is not tuple:
        args = tuple(args) if isinstance(args, tuple) else (args,)
    if jac is not None and type(jac) is not FunctionType:
        fun, jac = _read_jac(fun, jac)
    if type(fun) is FunctionType:
        return Objective(fun, jac, args)
    if isinstance(fun, SumOfSquares):
        return _as_squares(fun, jac, args, n)
    native = as_native(fun, n, args)
    if isinstance(fun, Compiled) and (jac is None or jac is True or jac == fun.jac):
        if fun._gives_pair:
            return Objective(fun, True, args, native)
        if native is None:
            return Objective(fun, fun.jac, args)
        jac = True if fun.jac is not None else jac
    if native is None:
        if not callable(fun):
            raise TypeError(f"fun must be callable or a compiled function; got {fun!r:.80}.")
        return Objective(fun, jac, args)
    if jac is True and not native.takes_gradient:
        raise TypeError("jac=True, but the compiled objective gives no gradient.")
    return Objective(fun, None if jac is True else jac, args, native)  # the C function fills it in


def _as_squares(fun: SumOfSquares, jac: Any, args: tuple[Any, ...], n: int) -> Objective:
    if jac is not None:
        raise TypeError(
            "A SumOfSquares makes its own gradient, so leave out the argument `jac`. Give the "
            "Jacobian of the residuals as SumOfSquares(residuals, jac)."
        )
    residuals, jac = fun._residuals, fun._jac
    native = residuals._native(n, args) if is_compiled(fun) else None
    if native is not None and jac is not True:
        jac = None  # the C function gives it
    return Objective(residuals, jac, args, native, squares=fun._squares)


def is_compiled(fun: Any) -> bool:
    """Whether it comes from `jit`, or is one of the test problems."""
    if isinstance(fun, SumOfSquares):
        return isinstance(fun._residuals, Compiled) and fun._residuals._gives_residuals
    return isinstance(fun, Compiled)


def runs_suit_threads(
    objective: Objective, constraints: list[Constraint], workers: Any, own_args: int = 0
) -> bool:
    """Whether threads may make whole runs, which must then call no Python function."""
    is_linear = all(constraint.matrix is not None for constraint in constraints)
    return is_linear and not callable(objective.jac) and suits_threads(objective, workers, own_args)


def suits_threads(objective: Objective, workers: Any, own_args: int = 0) -> bool:
    """Whether threads may share a compiled objective. Each has its own first `own_args` args."""
    fun, args = objective.fun, objective.args
    is_shared = isinstance(workers, int) and workers != 1 and len(args) > own_args
    return objective.native is not None and not (is_shared and fun._changes_args(args, own_args))


def _read_jac(fun: Any, jac: Any) -> tuple[Any, Any]:
    if type(jac) is MethodType:
        # For jac=True, minimize wraps fun in a cache that costs more than a whole iteration here.
        wrapped = getattr(fun, "fun", None) if type(fun).__name__ == "MemoizeJac" else None
        return (wrapped, True) if wrapped is not None and jac.__self__ is fun else (fun, jac)
    if isinstance(jac, bool | np.bool_):
        return fun, True if jac else None
    if is_pointer(jac):
        raise TypeError(
            "jac cannot be a C function. Give fun the signature f(n, x, grad, data) instead."
        )
    if not callable(jac):
        raise TypeError(
            f"jac must be callable, True or None; got {jac!r:.80}. The option `diff` chooses "
            "a difference scheme."
        )
    return fun, jac
