"""One call of one of the user's functions, as a line of JSON. docs/long_runs.md has the format."""

import json
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from scipy_nmls._core.arrays import Array, as_dense, as_numbers
from scipy_nmls._core.interface import Squares
from scipy_nmls._core.returned import DOMAIN_ERRORS, as_pair, as_residual_pair
from scipy_nmls._inputs.functions import Bound
from scipy_nmls._inputs.squares import cost

DTYPES: dict[Any, str] = {"float16": "e", "float32": "f", "complex64": "F"}
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class StoredError(ValueError):
    """An error that a function raised in an earlier process, and that the run forgave."""

    def __repr__(self) -> str:
        return str(self)


class Record(NamedTuple):
    x: bytes
    value: Any  # a float or an array, or None
    gradient: Any = None  # likewise; a constraint's has a row for each of its values
    error: str | None = None
    cost: float | None = None  # if the value holds residuals

    def point(self) -> Array:
        return np.frombuffer(self.x).copy()

    def number(self) -> float:
        """The objective's value, or NaN unless it is real and finite."""
        value = self.value if self.cost is None else self.cost
        if type(value) is not float:
            is_number = value is not None and np.size(value) == 1 and not np.iscomplexobj(value)
            value = float(np.ravel(value)[0]) if is_number else math.nan
        return value if math.isfinite(value) else math.nan

    def answers(self, function: Bound) -> bool:
        """A compiled objective gives a gradient with only some of its values."""
        is_pair = self.value is not None and self.gradient is not None
        return is_pair == function.gives_pair or math.isnan(self.number())

    def lacks_operator(self, function: Bound) -> bool:
        """A Jacobian that is a linear operator cannot be stored, so its call is made again."""
        return self.cost is not None and function.gives_pair and self.gradient is None

    def outcome(self, function: Bound) -> Any:
        """What the function returned or raised."""
        if self.error is not None:
            return StoredError(self.error)
        if function.gives_pair:
            return self.value, self.gradient
        return self.gradient if self.value is None else self.value


def describe(function: Bound, outcome: Any) -> dict[str, Any] | None:
    """The fields for what a call returned or raised, or None if the run cannot go on from it."""
    if isinstance(outcome, Exception):
        return {"error": repr(outcome)} if isinstance(outcome, DOMAIN_ERRORS) else None
    try:
        if function.squares is not None:
            return _residual_fields(function, outcome, function.squares)
        if function.gives_pair:
            value, gradient = as_pair(outcome)
            fields = _value_fields(value)
            return fields | (
                _gradient_fields(gradient) if np.isfinite(fields["value"]).all() else {}
            )
        return (
            _gradient_fields(outcome) if function.name.endswith("jac") else _value_fields(outcome)
        )
    except (TypeError, ValueError):
        return None


def _residual_fields(function: Bound, outcome: Any, squares: Squares) -> dict[str, Any] | None:
    if function.name == "jac":
        return _jacobian_fields(outcome) or None
    residuals, jacobian = as_residual_pair(outcome) if function.gives_pair else (outcome, None)
    fields = {"cost": cost(residuals, squares)} | _value_fields(residuals)
    has_jacobian = function.gives_pair and math.isfinite(fields["cost"])
    return fields | (_jacobian_fields(jacobian) if has_jacobian else {})


def _jacobian_fields(jacobian: Any) -> dict[str, Any]:
    if isinstance(jacobian, LinearOperator):
        return {}
    fields = {}
    if hasattr(jacobian, "tocoo"):
        matrix = jacobian.tocoo()
        fields = {
            "shape": matrix.shape,
            "rows": matrix.row.tolist(),
            "columns": matrix.col.tolist(),
        }
        jacobian = matrix.data
    entries = as_numbers(jacobian, "The Jacobian")
    if np.iscomplexobj(entries):
        fields["gradient_imag"] = entries.imag.tolist()
    return fields | {"gradient": entries.real.tolist()}


def _value_fields(value: Any) -> dict[str, Any]:
    if isinstance(value, float):
        return {"value": value}
    array = np.asarray(value)
    if array.dtype.kind == "c":
        fields = {"value": array.real.tolist(), "value_imag": array.imag.tolist()}
        return fields | ({"dtype": "complex64"} if array.dtype == np.complex64 else {})
    if array.dtype.kind == "b":
        return {"value": array.tolist()}
    fields = {"value": as_dense(value, "The value").tolist()}
    if array.dtype in (np.float16, np.float32):
        fields["dtype"] = array.dtype.name
    return fields


def _gradient_fields(gradient: Any) -> dict[str, Any]:
    return {"gradient": as_dense(gradient, "The gradient").tolist()}


def point_fields(x: Array) -> dict[str, Any]:
    if np.iscomplexobj(x):
        return {"x": x.real.tolist(), "x_imag": x.imag.tolist()}
    return {"x": x.tolist()}


def as_line(fields: dict[str, Any]) -> bytes:
    return (_to_json(fields) + "\n").encode()


def as_record(fields: dict[str, Any]) -> Record:
    value = fields.get("value")
    gradient: Any = fields.get("gradient")
    if "value_imag" in fields:
        dtype = DTYPES.get(fields.get("dtype"), "D")
        value = _complex(value, fields["value_imag"]).astype(dtype)[()]
    elif value is not None and (type(value) is not float or "dtype" in fields):
        value = np.array(value, dtype=DTYPES.get(fields.get("dtype")))
    if "gradient_imag" in fields:
        gradient = _complex(gradient, fields["gradient_imag"])
    elif gradient is not None:
        gradient = np.array(gradient, dtype=np.float64)
    if "shape" in fields:
        places = np.array([fields["rows"], fields["columns"]], dtype=np.intp)
        gradient = sparse.coo_array((gradient, (places[0], places[1])), tuple(fields["shape"]))
    is_empty = value is None and gradient is None and "error" not in fields
    if is_empty or getattr(value, "dtype", None) == np.object_:
        raise ValueError("A record needs an outcome.")  # some tools write NaN as null
    x = fields["x"]
    x = _complex(x, fields["x_imag"]) if "x_imag" in fields else np.array(x, dtype=np.float64)
    return Record(x.tobytes(), value, gradient, fields.get("error"), fields.get("cost"))


def _complex(real: Any, imaginary: Any) -> Any:
    array = np.array(real, dtype=np.complex128)
    array.imag = imaginary
    return array
