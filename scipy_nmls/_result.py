"""The OptimizeResult, and what each way of ending says."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult

from scipy_nmls._core.arrays import Array, Indices
from scipy_nmls._core.extension import Ending, Outcome
from scipy_nmls._inputs.rows import in_slsqp_order, name_row
from scipy_nmls._warn import warn

# SciPy's type stubs declare no constructor.
new_result: Callable[..., OptimizeResult] = OptimizeResult

LIMIT_STATUS, PRECISION_STATUS, NONFINITE_STATUS, RAISED_STATUS = 1, 2, 3, 4
INFEASIBLE_STATUS, CALLBACK_STATUS = 5, 99
COUNTS = ("nit", "nfev", "njev", "nfail")
_MOST_NAMED = 10  # variables in a message
_SUCCESS = "Optimization terminated successfully."
_PRECISION = "Desired error not necessarily achieved due to precision loss."
_INFEASIBLE = (
    "No feasible point was found. x is the least infeasible one tried, and violates {row} by "
    "{maxcv:.3g}."
)
ENDINGS = {
    Ending.CONVERGED: (0, _SUCCESS),
    Ending.CONVERGED_AT_KINK: (
        0,
        f"{_SUCCESS} The minimum lies at a kink, so `jac` is not 0 and `hess_inv` has no meaning.",
    ),
    Ending.CONVERGED_ABOVE_POLE: (
        0,
        f"{_SUCCESS} x is a minimum, but the search met lower values that lead to a pole or to "
        "the edge of the objective's domain. `bounds` would keep the search away from them.",
    ),
    Ending.TARGET_REACHED: (0, f"{_SUCCESS} The value reached `ftarget`."),
    Ending.SEARCH_CONVERGED: (
        0,
        f"{_SUCCESS} The search has ended, and its best minimum has converged.",
    ),
    Ending.SEARCH_AT_PRECISION: (
        0,
        f"{_SUCCESS} The search has ended, and no step lowers its best point. The gradient is "
        "above `gtol`, so x lies at a kink or at the limit of precision.",
    ),
    Ending.ALL_FIXED: (0, "All independent variables were fixed by bounds."),
    Ending.MAXITER: (
        1,
        "Maximum number of iterations has been exceeded. Raise `maxiter`, or start again from x.",
    ),
    Ending.MAXFEV: (
        1,
        "Maximum number of function evaluations has been exceeded. Raise `maxfev`, or start "
        "again from x.",
    ),
    Ending.MAXTIME: (1, "Maximum time has been exceeded. Raise `maxtime`, or start again from x."),
    Ending.PRECISION_LOSS: (
        2,
        f"{_PRECISION} The steps from x gain too little to go on, but x is not shown to be a "
        "minimum. It may lie in a valley that has no end; try `bounds` or another start. If you "
        "gave a tolerance, it may be below what rounding allows.",
    ),
    Ending.UNBOUNDED: (
        2,
        f"{_PRECISION} The objective appears to be unbounded below; try `bounds`.",
    ),
    Ending.WRONG_GRADIENT: (
        2,
        f"{_PRECISION} `jac` disagrees with the differences of `fun` at x. Compare them with "
        "scipy.optimize.check_grad, or leave `jac` out.",
    ),
    Ending.NOISE: (
        2,
        f"{_PRECISION} The objective seems to have noise or jumps of about {{noise:.1e}}, which "
        "hide its shape near x. Compute it more accurately, or fix its random seed. If it is "
        "exact, look for a kink, or for a variable that grows without limit.",
    ),
    Ending.KINK: (
        2,
        f"{_PRECISION} The objective has a kink at x, as `abs` and `max` make, and may be lower "
        'along it. Smooth the kink, or try mode="global".',
    ),
    Ending.PLATEAU: (
        2,
        f"{_PRECISION} x is on a plateau: no variable changes the objective by more than its "
        'rounding or noise. Try another start, or mode="global" with `bounds`.',
    ),
    Ending.DOMAIN_EDGE: (
        2,
        f"{_PRECISION} x is at the edge of the region where the objective is finite. Describe "
        "that region with `bounds`, or change the variables.",
    ),
    Ending.OVERSHOT: (
        2,
        "Desired error not necessarily achieved: the iterates converged, but above x, the lowest "
        'of them. Start again from x with the default, mode="escape".',
    ),
    Ending.INFEASIBLE: (
        5,
        f"{_INFEASIBLE} The constraints may contradict each other, or the `jac` of one be wrong. "
        'If not, try another start, or mode="global" with `bounds`.',
    ),
    Ending.INFEASIBLE_AT_LIMIT: (
        5,
        f"{_INFEASIBLE} The run used up `maxiter`, `maxfev` or `maxtime`. Unless the constraints "
        "contradict each other, raise that limit.",
    ),
    Ending.BELOW_ROUNDING: (
        5,
        "x is a minimum, but violates {row} by {maxcv:.3g}. That is above `catol`, though within "
        "the rounding or noise of that constraint. Raise `catol`, or divide the constraint by its "
        "typical size.",
    ),
    Ending.NONFINITE: (
        3,
        "NaN result encountered. The objective or its gradient is not finite at x0; start "
        "inside its domain.",
    ),
    Ending.RAISED: (4, "The run raised {error}"),
    Ending.CALLBACK: (99, "`callback` raised `StopIteration`."),
    Ending.INTERRUPTED: (99, "The run was interrupted."),
}
# The messages that differ when a constraint may be the cause.
WITH_CONSTRAINTS = {
    Ending.PRECISION_LOSS: (
        f"{_PRECISION} x meets the constraints and no step from it gains, but it is not shown to "
        "be a minimum (a KKT point). A function may have a kink there, or two constraints may be "
        "tangent. Try another start, or write those constraints in another form."
    ),
    Ending.WRONG_GRADIENT: (
        f"{_PRECISION} The derivatives disagree with the values of the functions at x. Either a "
        "function has a kink there, as `abs` and `max` make, or a `jac` is wrong. Compare each "
        "`jac` with scipy.optimize.approx_fprime, or leave them out."
    ),
    Ending.KINK: (
        f"{_PRECISION} The objective or a constraint has a kink at x, as `abs` and `max` make, "
        "and a lower point may lie along it. Write one smooth constraint for each piece."
    ),
    Ending.NOISE: (
        f"{_PRECISION} The objective or a constraint seems to have noise or jumps, which hide its "
        "shape near x. Compute it more accurately, or fix its random seed. If it is exact, look "
        "for a kink."
    ),
    Ending.DOMAIN_EDGE: (
        f"{_PRECISION} x is at the edge of the region where the objective and the constraints are "
        "finite. Describe that region with `bounds`, or change the variables."
    ),
    Ending.NONFINITE: (
        "NaN result encountered. The objective, a constraint or one of their gradients is not "
        "finite at x0; start inside their domain."
    ),
}
WRONG_JACOBIAN = (
    f"{_PRECISION} The Jacobian disagrees with the differences of the residuals at x. Check the "
    "`jac` or `jac_sparsity` of the SumOfSquares, and of any constraint, or leave them out."
)


class BoundedInverseHessian(np.ndarray[Any, np.dtype[np.float64]]):
    """An array that also has the methods which code written for L-BFGS-B calls on `hess_inv`.

    Pickled results name this class, so it stays in this module.
    """

    def todense(self) -> Array:
        return np.array(self)

    def matvec(self, vector: Any) -> Any:
        return np.asarray(self) @ vector

    matmat = matvec

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]  # what is computed from it is an ordinary array or scalar


class LimitedInverseHessian(LbfgsInvHessProduct):
    """SciPy's operator, with a pickle that other versions of SciPy can load."""

    def __reduce__(self) -> tuple[Any, ...]:
        return LbfgsInvHessProduct, (self.sk, self.yk)


class PaddedInverseHessian(LbfgsInvHessProduct):
    """SciPy's operator, with rows of zeros for the variables that are not `free`.

    Pickled results name this class, so it stays in this module.
    """

    def __init__(self, sk: Array, yk: Array, free: Indices) -> None:
        super().__init__(sk, yk)
        self._free = free

    def _matmat(self, X: Any) -> Any:
        product = np.zeros(X.shape)
        inner = LbfgsInvHessProduct(self.sk[:, self._free], self.yk[:, self._free])
        product[self._free] = inner.matmat(X[self._free])
        return product

    def _matvec(self, x: Any) -> Any:
        return self._matmat(np.reshape(x, (-1, 1)))

    def todense(self) -> Any:
        return self._matmat(np.eye(self.shape[0]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.sk, self.yk, self._free)


def make_result(outcome: Outcome) -> OptimizeResult:
    fields, layout = outcome.fields, outcome.layout
    status, message = ENDINGS[outcome.ending]
    if layout is not None:
        fields["multipliers"] = in_slsqp_order(layout, fields["multipliers"])
        message = WITH_CONSTRAINTS.get(outcome.ending, message)
    if status and outcome.ending == Ending.WRONG_GRADIENT and "residuals" in fields:
        message = WRONG_JACOBIAN
    if status:
        is_infeasible = status == INFEASIBLE_STATUS
        row = name_row(layout, outcome.worst_row) if layout and is_infeasible else None
        error = _name(outcome.error) if status == RAISED_STATUS else None
        maxcv = fields.get("maxcv")
        message = message.format(noise=outcome.noise, row=row, maxcv=maxcv, error=error)
    elif outcome.names_variables:
        message += _remarks(fields["active_mask"], fields["stderr"])
    fields["message"], fields["success"], fields["status"] = message, status == 0, status
    result = new_result(fields)
    if layout is not None or (fields["hess_inv"] is None and not outcome.has_operator):
        return result
    if status == RAISED_STATUS and np.isnan(fields["fun"]):
        # Nothing is known, and the matrix may be large.
        result["hess_inv"] = fields["hess_inv"] = None
    elif type(fields["hess_inv"]) is not np.ndarray:
        operator = _operator(len(fields["x"]), fields["hess_inv"])
        if outcome.free is not None:
            operator = PaddedInverseHessian(operator.sk, operator.yk, outcome.free)
        result["hess_inv"] = operator
    elif outcome.bounded:
        result["hess_inv"] = fields["hess_inv"].view(BoundedInverseHessian)
    return result


def has_ended(result: OptimizeResult, ending: Ending) -> bool:
    """By the message, so only for a failure whose first words no other ending has."""
    messages = ENDINGS[ending][1], WITH_CONSTRAINTS.get(ending, ENDINGS[ending][1])
    return any(result.message.startswith(text.partition("{")[0]) for text in messages)


def _remarks(active_mask: Indices, stderr: Array) -> str:
    remarks = ""
    if on_bounds := _names(np.flatnonzero(active_mask)):
        remarks += f" On a bound: {on_bounds}."
    if undetermined := _names(np.flatnonzero(stderr == np.inf)):
        remarks += f" Not determined by the objective: {undetermined}."
    return remarks


def _names(indices: Indices) -> str:
    names = ", ".join([f"x[{i}]" for i in indices[:_MOST_NAMED].tolist()])
    return names + f" and {len(indices) - _MOST_NAMED} more" * (len(indices) > _MOST_NAMED)


def _operator(n: int, pairs: tuple[Array, Array, Array] | None) -> LbfgsInvHessProduct:
    """Filled in from a blank one, since its constructor takes as long as 20 iterations."""
    operator = object.__new__(LimitedInverseHessian)
    vars(operator).update(vars(_identity(n)))
    if pairs is not None:
        vars(operator).update(sk=pairs[0], yk=pairs[1], rho=pairs[2], n_corrs=len(pairs[2]))
    return operator


@lru_cache(maxsize=16)
def _identity(n: int) -> LbfgsInvHessProduct:
    return LbfgsInvHessProduct(np.empty((0, n)), np.empty((0, n)))


def rank(run: OptimizeResult) -> tuple[float, float, int]:
    """The violation of a run that may not be feasible, and then its value and its status."""
    violation = run.get("maxcv", 0) if run["status"] > 2 else 0
    if not math.isfinite(run["fun"] + violation):
        return math.inf, math.inf, run["status"]
    return violation, run["fun"], run["status"]


def count_residuals(fit: OptimizeResult) -> int:
    """Those with any weight. One that is 0, and that no variable changes, has none."""
    counts = fit.residuals != 0
    if fit.jacobian is not None:
        counts |= fit.jacobian @ np.random.default_rng(0).random(len(fit.x)) != 0
    return int(np.count_nonzero(counts))


def carried_by(error: BaseException) -> OptimizeResult | None:
    """The result that `attach` gave it."""
    result = getattr(error, "result", None)
    return result if isinstance(result, OptimizeResult) and "nfail" in result else None


def attach(result: object, error: BaseException) -> None:
    """Let an exception carry a result. One that has a `result` of the user's keeps that."""
    if not hasattr(error, "result") or carried_by(error) is not None:
        vars(error)["result"] = result


@contextmanager
def carrying(result: object) -> Iterator[None]:
    """For what may raise once a run is over, such as a warning that was made an error."""
    try:
        yield
    except BaseException as error:
        attach(result, error)
        raise


def _name(error: BaseException | None) -> str:
    return f"{type(error).__name__}: {error}"


def make_failure(x0: Array, error: Exception, what: str = "raised") -> OptimizeResult:
    """The record of a start of `multistart` that raised, or whose worker did."""
    return _without_run(x0, RAISED_STATUS, f"The run {what} {_name(error)}", error=error)


def make_unbegun(x0: Array) -> OptimizeResult:
    return _without_run(
        x0, LIMIT_STATUS, "The `maxtime` of multistart was over before this run began."
    )


def _without_run(x0: Array, status: int, message: str, **fields: Any) -> OptimizeResult:
    return new_result(
        message=message,
        success=False,
        status=status,
        confirmed=False,
        **fields,
        fun=np.nan,
        x=x0,
        jac=np.full(len(x0), np.nan),
        hess_inv=None,
        stderr=np.full(len(x0), np.nan),
        active_mask=np.zeros(len(x0), np.int64),
        **dict.fromkeys(COUNTS, 0),
    )


def display(result: OptimizeResult) -> None:
    """Report as SciPy's BFGS does for disp=True."""
    if result.success:
        print(result.message)
    else:
        warn(result.message)
    print(f"         Current function value: {result.fun:f}")
    print(f"         Iterations: {result.nit}")
    print(f"         Function evaluations: {result.nfev}")
    print(f"         Gradient evaluations: {result.njev}")
