"""The model of `curve_fit`: its residuals on the data, and the names of its parameters."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array, as_numbers
from scipy_nmls._core.returned import DOMAIN_ERRORS
from scipy_nmls._fitting.data import Data, as_values
from scipy_nmls._inputs.squares import SumOfSquares
from scipy_nmls._run.observer import signature_of


class Curve:
    """Called with the parameters, it gives the residuals in units of their noise.

    A tolerant one gives NaN where the model raises an error of its domain.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        data: Data,
        jac: Any = None,
        is_transposed: bool = False,
        is_tolerant: bool = False,
    ) -> None:
        self.model, self.data, self.jac, self.is_transposed = model, data, jac, is_transposed
        self.tolerated = DOMAIN_ERRORS if is_tolerant else ()
        self.error: Exception | None = None  # the first of those

    def objective(self, *squares: Any) -> SumOfSquares:
        return SumOfSquares(self, None if self.jac is None else self.jacobian, *squares)

    def __call__(self, p: Array) -> Any:
        residuals = self.values(p) - self.data.y
        return residuals if self.data.sigma is None else self.data.whiten(residuals)

    def values(self, p: Array) -> Any:
        """One for each entry of `data.y`."""
        x, y, shape, kept, _ = self.data
        try:
            values = self.model(x, *p.flat)  # which is unpacked in half the time of p
            if type(values) is not np.ndarray or values.shape != shape or values.dtype != y.dtype:
                values = self._conform(values, np.iscomplexobj(p))
        except self.tolerated as error:
            self.error = self.error or error
            return np.full_like(y, np.nan)
        if kept is None:
            return values if len(shape) == 1 else values.ravel()
        return values.ravel()[kept]

    def jacobian(self, p: Array) -> Any:
        try:
            J = self.jac(self.data.x, *p)
        except self.tolerated:
            return np.full((len(self.data.y), len(p)), np.nan, self.data.y.dtype)
        if self.data.kept is None and self.data.sigma is None and not self.is_transposed:
            return J
        J = as_numbers(J.toarray() if hasattr(J, "toarray") else J, "The Jacobian")
        J, expected = J.T if self.is_transposed else J, (int(np.prod(self.data.shape)), len(p))
        if J.size != expected[0] * len(p) or (J.shape[-1:] != (len(p),) and 1 not in expected):
            raise ValueError(f"`jac` must return shape {expected}; got shape {J.shape}.")
        J = J.reshape(expected)
        return self.data.whiten(J if self.data.kept is None else J[self.data.kept])

    def _conform(self, returned: Any, is_complex_step: bool) -> Any:
        if returned is None:
            raise TypeError("The model returned None. Is a `return` missing?")
        values, shape = as_values(returned, "The model's value"), self.data.shape
        if values.dtype.kind == "c" and not (self.data.y.dtype.kind == "c" or is_complex_step):
            if np.any(abs(values.imag) > 0):
                raise ValueError(
                    "The model returned complex values, but `ydata` is real. Return their real "
                    "part or their modulus, or give complex `ydata`."
                )
            values = values.real
        size = int(np.prod(shape))
        if values.size == size and size in (*values.shape, *shape):  # one of the two is a vector
            return values.reshape(shape)
        try:
            return np.broadcast_to(values, shape)
        except ValueError:
            raise ValueError(
                f"The model returned shape {values.shape}, but `ydata` has shape {shape}."
            ) from None


def positional_names(model: Callable[..., Any]) -> tuple[list[str], str]:
    """The names of the parameters that follow x, and that of any ``*p``."""
    try:
        parameters = signature_of(model).parameters.values()
    except (TypeError, ValueError):
        return [], "p"
    names = [p.name for p in parameters if p.kind < inspect.Parameter.VAR_POSITIONAL]
    rest = [p.name for p in parameters if p.kind == inspect.Parameter.VAR_POSITIONAL]
    return names[1:], rest[0] if rest else "p"


def parameter_names(model: Callable[..., Any], n: int) -> list[str]:
    names, rest = positional_names(model)
    return names[:n] + [f"{rest}[{i}]" for i in range(n - len(names))]
