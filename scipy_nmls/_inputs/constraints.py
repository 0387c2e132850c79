"""General constraints, from every form that SciPy accepts."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_nmls._core.arrays import Array, as_dense
from scipy_nmls._core.interface import SCHEMES, Constraint
from scipy_nmls._inputs.bounds import read_side
from scipy_nmls._warn import warn

# The method is dense: its work grows as the cube of the variables, and its memory as their
# product with the rows.
MOST_VARIABLES = 2000
MOST_ENTRIES = 10_000_000

LIMITS = {"eq": (0.0, 0.0), "ineq": (0.0, np.inf)}


def as_constraints(given: Any, n: int) -> list[Constraint]:
    """The checked constraints. No function is called yet, so its number of rows is unknown."""
    named = [(f"constraints[{k}]", one) for k, one in enumerate(listed(given))]
    if named and n > MOST_VARIABLES:
        raise ValueError(
            f"With `constraints` the method is dense, and takes at most {MOST_VARIABLES} "
            f'variables; x0 has {n}. For large sparse problems, use method="trust-constr".'
        )
    constraints = []
    for name, one in named:
        constraints.append(_read(name, one, n))
        if isinstance(one, NonlinearConstraint):
            _warn_of_unused(name, one)
    return constraints


def listed(given: Any) -> list[Any]:
    if isinstance(given, (list, tuple)) or (
        isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    ):
        return list(given)
    return [] if given is None else [given]


def check_size(rows: int, n: int) -> None:
    if rows * n > MOST_ENTRIES:
        raise ValueError(
            f"With `constraints` the method is dense, and rows times variables may be at most "
            f"{MOST_ENTRIES:,}; there are {rows} rows and {n} variables. For large sparse "
            'problems, use method="trust-constr".'
        )


def limits_of(constraint: Constraint, rows: int) -> tuple[list[float], list[float]]:
    """The lower and the upper limit of each row."""
    lower, upper = constraint.lower, constraint.upper
    if len(lower) == 1:
        return lower * rows, upper * rows
    if len(lower) != rows:
        raise ValueError(
            f"{constraint.name} has {len(lower)} limits, but its number of rows is {rows}."
        )
    return lower, upper


def _read(name: str, given: Any, n: int) -> Constraint:
    if isinstance(given, (dict, Mapping)):
        return _read_dict(name, given)
    if isinstance(given, NonlinearConstraint):
        return _read_function(name, given.fun, given.jac, (), *_read_limits(name, given))
    if isinstance(given, LinearConstraint):
        return _read_linear(name, given, given.A, n)
    if isinstance(given, Bounds):  # differential_evolution takes these as a constraint
        return _read_linear(name, given, np.eye(n), n)
    raise TypeError(
        f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint; got {given!r:.80}."
    )


def _read_dict(name: str, given: Mapping[str, Any]) -> Constraint:
    if "type" not in given:
        raise KeyError(f'{name} has no "type". Give "eq" for fun = 0, or "ineq" for fun >= 0.')
    kind, args = given["type"], given.get("args", ())
    if not (isinstance(kind, str) and kind.lower() in LIMITS):
        error = ValueError if isinstance(kind, str) else TypeError
        raise error(f'The "type" of {name} must be "eq" or "ineq"; got {kind!r:.80}.')
    if "fun" not in given:
        raise ValueError(f'{name} has no "fun".')
    if not isinstance(args, (tuple, Iterable)):
        args = (args,)
    lower, upper = LIMITS[kind.lower()]
    return _read_function(name, given["fun"], given.get("jac"), tuple(args), [lower], [upper])


def _read_function(
    name: str, fun: Any, jac: Any, args: tuple[Any, ...], lower: list[float], upper: list[float]
) -> Constraint:
    if not callable(fun):
        raise TypeError(f"The `fun` of {name} must be callable; got {fun!r:.80}.")
    if jac is None or callable(jac):
        return Constraint(name, lower, upper, fun, jac, args)
    if not (isinstance(jac, str) and jac in SCHEMES):
        raise TypeError(
            f"The `jac` of {name} must be callable, None or one of {SCHEMES}; got {jac!r:.80}."
        )
    return Constraint(name, lower, upper, fun, None, args, central=jac != "2-point")


def _read_linear(name: str, given: LinearConstraint | Bounds, A: Any, n: int) -> Constraint:
    check_size(np.shape(A)[0], n)
    matrix: Array = np.atleast_2d(as_dense(A, f"The matrix of {name}"))
    if matrix.shape[1:] != (n,):
        raise ValueError(
            f"The matrix of {name} must have {n} columns, one for each variable; "
            f"got shape {matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        raise ValueError(f"The matrix of {name} must be finite.")
    constraint = Constraint(name, *_read_limits(name, given), matrix=matrix)
    if not np.any(given.keep_feasible):
        return constraint
    is_kept = np.resize(np.asarray(given.keep_feasible, dtype=bool), len(matrix))
    is_kept &= np.less(*limits_of(constraint, len(matrix)))
    return constraint._replace(kept=np.flatnonzero(is_kept).tolist())


def _read_limits(name: str, given: Any) -> tuple[list[float], list[float]]:
    lower = read_side(given.lb, -np.inf, f"The `lb` of {name}").tolist()
    upper = read_side(given.ub, np.inf, f"The `ub` of {name}").tolist()
    if len(lower) == 1:
        lower *= len(upper)
    elif len(upper) == 1:
        upper *= len(lower)
    if len(lower) != len(upper):
        raise ValueError(f"{name} has {len(lower)} values in `lb`, but {len(upper)} in `ub`.")
    for row, (low, high) in enumerate(zip(lower, upper, strict=True)):
        if not (low <= high and low < np.inf and high > -np.inf):
            raise ValueError(
                f"No finite value lies from lb = {low} to ub = {high}, in row {row} of {name}."
            )
    return lower, upper


def _warn_of_unused(name: str, given: NonlinearConstraint) -> None:
    if np.any(given.keep_feasible):
        message = (
            f"`keep_feasible` of {name} is not honoured, so the functions may be called where it "
            "is violated. Only `bounds` and a LinearConstraint can be kept feasible."
        )
        warn(message)
    if given.finite_diff_rel_step is not None:
        message = (
            f"`finite_diff_rel_step` of {name} is not used, since all functions share their "
            "difference steps. The solver option of that name sets them."
        )
        warn(message)
