"""The user's functions under fixed names, each with its arguments, for calls from Python."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array
from scipy_nmls._core.extension import call_native
from scipy_nmls._core.interface import Constraint, Objective, Squares
from scipy_nmls._core.returned import DOMAIN_ERRORS, as_pair, as_residual_pair
from scipy_nmls._inputs.compiled import as_native


@dataclass(frozen=True)
class Bound:
    """A function of x alone. It pickles if the user's function and arguments do."""

    name: str
    function: Any
    args: tuple[Any, ...] = ()
    gives_pair: bool = False  # (value, gradient)
    is_optional: bool = False  # whether "fun" can also be had without its gradient
    squares: Squares | None = None  # if it gives residuals, or their Jacobian

    @property
    def key(self) -> str:
        """A compiled objective is "fun" twice, with its gradient and without."""
        return "both" if self.is_optional else self.name

    def outcomes(self, points: list[Array]) -> list[Any]:
        """What it returns or raises at each point."""
        return [self._outcome(np.array(x)) for x in points]

    def _outcome(self, argument: Array) -> Any:
        try:
            return _detached(self.function(argument, *self.args))
        except Exception as error:
            return error


class Vectorized(Bound):
    """It takes the points as the columns of one array."""

    def outcomes(self, points: list[Array]) -> list[Any]:
        """A domain error is traced to its points, by halving."""
        returned = self._outcome(np.array(points).T)
        if not isinstance(returned, Exception):
            return self._split(returned, len(points[0]), len(points))
        if len(points) == 1 or not isinstance(returned, DOMAIN_ERRORS):
            return [returned] * len(points)
        half = len(points) // 2
        outcomes = self.outcomes(points[:half]) + self.outcomes(points[half:])
        if not any(isinstance(outcome, Exception) for outcome in outcomes):
            raise ValueError(
                f"With vectorized=True, {self.name} raised {returned!r} for {len(points)} points, "
                "but not for fewer. It must take an array of shape (n, S) for any S."
            ) from returned
        return outcomes

    def _split(self, returned: Any, n: int, count: int) -> list[Any]:
        if self.squares is not None and self.gives_pair:
            return list(
                zip(*(_slices(part, count) for part in as_residual_pair(returned)), strict=True)
            )
        if self.squares is not None:
            return _slices(returned, count)
        if not self.gives_pair:
            return self._columns(returned, count, "values", 1 if self.name == "fun" else None)
        values, gradients = as_pair(returned)
        values = self._columns(values, count, "values", 1)
        return list(zip(values, self._columns(gradients, count, "gradients", n), strict=True))

    def _columns(self, returned: Any, count: int, what: str, rows: int | None) -> list[Any]:
        if returned is None:
            return [None] * count  # for the usual message
        array = np.asanyarray(returned)
        table = np.atleast_2d(array)
        if count == 1 and array.ndim == 1:
            table = table.T
        if table.shape != (rows or len(table), count):
            expected = "(S,)" if rows == 1 else "(n, S)" if rows else "(S,) or (M, S)"
            raise ValueError(
                f"With vectorized=True, {self.name} must return {what} of shape {expected} for x "
                f"of shape (n, S). For S = {count} it returned shape {array.shape}."
            )
        return list(table[0] if rows == 1 and what == "values" else table.T)


def _slices(returned: Any, count: int) -> list[Any]:
    """Residuals or Jacobians, with the points along their last axis."""
    if returned is None:
        return [None] * count  # for the usual message
    array = np.asanyarray(returned)
    if array.shape[-1:] == (count,):
        return list(np.moveaxis(array, -1, 0))
    if count == 1:
        return [array]
    raise ValueError(
        "With vectorized=True, residuals must have shape (m, S) for x of shape (n, S), and a "
        f"Jacobian that comes with them (m, n, S). For S = {count} one had shape {array.shape}."
    )


def _detached(returned: Any) -> Any:
    """A function may fill the same array at every call."""
    if isinstance(returned, tuple | list):
        return [_detached(part) for part in returned]
    return returned.copy() if isinstance(returned, np.ndarray) else returned


def _compiled_value(x: Array, fun: Any, args: tuple[Any, ...], g: Array | None = None) -> float:
    """The GIL is released for the call."""
    native = as_native(fun, len(x), args)
    assert native is not None
    return call_native(native, x, g)


def _compiled_pair(x: Array, fun: Any, args: tuple[Any, ...]) -> tuple[float, Array]:
    gradient = np.empty(len(x))
    value = _compiled_value(x, fun, args, gradient)
    return value, gradient if np.isfinite(value) else np.full(len(x), np.nan)


def _compiled_gradient(x: Array, fun: Any, args: tuple[Any, ...]) -> Array:
    return _compiled_pair(x, fun, args)[1]


def constraint_names(k: int) -> tuple[str, str]:
    """Of its function and its Jacobian."""
    return f"constraints[{k}]", f"constraints[{k}].jac"


def bind(objective: Objective, constraints: list[Constraint], vectorized: bool) -> dict[str, Bound]:
    """Derivatives that have a function of their own are never vectorized."""
    fun, jac, args, native = objective[:4]
    kind, squares = Vectorized if vectorized else Bound, objective.squares
    if native is not None and vectorized:
        raise ValueError("vectorized=True needs a Python objective; a compiled one takes one x.")
    if native is None or squares is not None:
        functions = [kind("fun", fun, args, gives_pair=jac is True, squares=squares)]
        jac = fun.jac if native is not None and jac is None else jac
    elif jac is True:
        functions = [Bound("fun", _compiled_pair, (fun, args), gives_pair=True)]
    else:
        functions = [Bound("fun", _compiled_value, (fun, args))]
        if native.takes_gradient and jac is None:
            functions.append(
                Bound("fun", _compiled_pair, (fun, args), gives_pair=True, is_optional=True)
            )
            functions.append(Bound("jac", _compiled_gradient, (fun, args)))
    if callable(jac):
        functions.append(Bound("jac", jac, args, squares=squares))
    for k, constraint in enumerate(constraints):
        name, jac_name = constraint_names(k)
        if constraint.fun is not None:
            functions.append(kind(name, constraint.fun, constraint.args))
        if constraint.jac is not None:
            functions.append(Bound(jac_name, constraint.jac, constraint.args))
    return {function.key: function for function in functions}
