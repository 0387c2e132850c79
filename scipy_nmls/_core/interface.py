"""What the Python layer hands to the core. All of it has been checked."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from scipy_nmls._core.arrays import Array

# For some points of a batch, by their index: what each function returned or raised there.
Outcomes: TypeAlias = dict[int, list[Any]]
# Takes functions, points by their index, and a function that gets the outcomes as they arrive.
Mapper: TypeAlias = Callable[[list[Any], dict[int, Array], Callable[[Outcomes], None]], None]
# The results of many problems by name, as contiguous arrays with a row for each problem.
Table: TypeAlias = dict[str, np.ndarray[Any, Any]]

LOSSES = ("linear", "soft_l1", "huber", "cauchy", "arctan")
SCHEMES = ("2-point", "3-point", "cs")  # of finite differences
# The most variables for which a check measures the whole Hessian, and so gives standard errors.
MOST_MEASURED = 500


class Native(NamedTuple):
    """A C function f(n, x, grad, data), or f(n, x, data) if it takes no gradient.

    With `arrays`, its data are a record of 64-bit words. That holds the address of each array,
    then the length and the stride of each of their axes, then a flag, and then room for a copy
    of x. A function that raises sets the flag, and leaves its exception pending.
    For residuals, `grad` is always there, and points to the core's `Request`.
    """

    address: int
    data: int
    takes_gradient: bool
    is_foreign: bool = False  # whether it is the user's own, and may raise in any way
    may_be_cfunc: bool = False  # of Numba's, which cannot test `grad` for NULL
    arrays: tuple[np.ndarray[Any, Any], ...] | None = None  # a number is one without axes


class Squares(NamedTuple):
    """What makes an objective a sum of squares."""

    loss: Any  # one of LOSSES, or a function
    f_scale: float
    pattern: Any  # the entries of the Jacobian that may not be 0, as a sparse array; or None
    require_dense: Callable[[int, int], None]  # raises unless a Jacobian of this shape fits


class Objective(NamedTuple):
    """The user's functions, and how to call them.

    With `squares`, they give residuals and their Jacobian in place of a value and its gradient.
    """

    fun: Any
    jac: Any  # a callable, True if fun returns both, or None
    args: tuple[Any, ...]
    native: Native | None = None  # fun's C entry
    both: Any = None  # returns (value, gradient) for less than two calls, as a C function can
    mapper: Mapper | None = None  # for batches; the functions then take no `args`
    squares: Squares | None = None


class BoxBounds(NamedTuple):
    """Bounds on each variable, with infinity for an open side."""

    lower: Array
    upper: Array


class Constraint(NamedTuple):
    """One of the user's: lower <= fun(x, *args) <= upper, or the same for matrix @ x."""

    name: str  # for messages
    lower: list[float]  # one limit for all rows, or one for each
    upper: list[float]
    fun: Any = None
    jac: Any = None  # None for differences
    args: tuple[Any, ...] = ()
    central: bool = False  # whether it asks for central ones
    matrix: Array | None = None
    kept: Sequence[int] = ()  # the inequalities among its rows that have `keep_feasible`


class LinearRows(NamedTuple):
    matrix: Array
    lower: Array
    upper: Array


class Layout(NamedTuple):
    """The rows of all constraints in one list, the linear ones last."""

    constraints: list[Constraint]
    spans: list[range]  # the rows of each
    lower: list[float]
    upper: list[float]
    matrix: Array  # the linear rows
    kept: list[int]  # those that no evaluated point may violate
    enclosure: LinearRows | None  # the same rows on their own
    at_start: list[float]  # the values of the nonlinear rows at x0


class Settings:
    """The options of a run, which other runs may share. The methods' docstrings explain them.

    Arrays have entries for the n variables that the bounds leave free.
    """

    rule: str
    mode: str
    theta: float
    sigma: float | None
    window: int
    eta: float
    alpha0: float
    beta: float
    rho: float
    direction: str  # never "auto"
    keeps_matrix: bool  # whether the direction has an n x n one, so that `hess_inv` is an array
    maxcor: int
    hess_inv0: Array | tuple[Array, Array] | None  # a matrix for "bfgs", or (S, Y) for "lbfgs"
    x_scale: Array | None  # n sizes
    periodic: tuple[int, ...]  # indices among all of the user's variables
    confirm: bool  # never "auto"
    gtol: float
    norm: float
    catol: float
    xrtol: float
    ftol: float
    maxiter: float  # a limit that is not set is infinite
    maxfev: float
    maxtime: float
    latest_end: float  # by `time.monotonic`, if `maxtime` is shared with other runs
    ftarget: float
    diff: str
    eps: Array | None  # n steps
    finite_diff_rel_step: Array | None
    trace: bool
    earlier_calls: int  # of the objective, in the legs of a checkpoint that this run follows
    f_start: float  # of a checkpoint's first leg, for the unit of f in a later one; else NaN
    fatol: float  # a gain that does not matter to the caller, in the units of f; or 0
    skips_check: bool  # whether it ends, without success, where `confirm` would begin its check
    tolerates_errors: bool  # of the objective's domain, from the first call on
    seed: int | None  # in global mode, drawn from `rng` for each run
    idle_solvers: dict[int, Any] | None  # for `solve_plainly`, if it may take these settings

    # Only the Python layer reads these.
    workers: Any
    vectorized: bool
    checkpoint: str | None
    is_routed: bool  # whether any of those three is in use
    rng: Any
    disp: bool
    return_all: bool

    def __init__(self, values: dict[str, Any]) -> None:
        # It takes the dict over: setting each field would cost as much as several iterations.
        self.__dict__ = values

    def replace(self, **changes: Any) -> "Settings":
        return Settings(vars(self) | changes)
