"""The docstrings of the five methods, which differ only in their rule and its options."""

from scipy_nmls._inputs.options import options_of

_RULES = {
    "Monotone": """Minimise by quasi-Newton steps that only go downhill.

In the default mode it stops at the nearest minimum, and so is a fast stand-in for SciPy's
BFGS, L-BFGS-B and SLSQP. It is method M of the paper that the Notes cite.""",
    "GLL": """Minimise with the non-monotone line search of Grippo, Lampariello and Lucidi.

This is the paper's method NM1. A step may rise to the largest of the last
``window + 1`` values.""",
    "ZhangHager": """Minimise with the non-monotone line search of Zhang and Hager.

This is the paper's method NM2. A step may rise to a weighted mean of the earlier values.""",
    "Metropolis": """Minimise with the Metropolis-based line search of Grapiglia and Sachs.

This is the paper's method NM3. Step k may rise by
``nu = sigma / (k + 1) ** max(theta, f_trial - f)``.""",
    "ModMetropolis": """Find the nearest minimum, and then look for lower ones.

The search may step uphill early on, and so leave a poor basin. It uses the modified
Metropolis-based line search, which is Algorithm 1, or NM4, of the paper that the Notes cite.
The manual's page "The algorithm" has its formulas.""",
}

_OWN_OPTIONS = {
    "theta": """theta : float, default 2
    How fast the allowance for uphill steps decays. Smaller values explore for longer.
""",
    "sigma": """sigma : float, optional
    How far the first step may rise, in the units of `fun`. The default is ``abs(fun(x0))``.
    In escape mode, the drop from `x0` to the nearest minimum replaces a default that is far
    smaller. In global mode the default is the height of each new start above the best minimum.
""",
    "window": """window : int, default 10
    How many past values the line search remembers, from 1 to 10,000. It is the paper's M.
""",
    "eta": """eta : float, default 0.85
    From 0 to 1. At step k, the mean gives the past values the weight ``eta / (k + 1)``.
""",
}

_TEMPLATE = """{summary}

Pass it to `scipy.optimize.minimize` as `method`, with the parameters from `mode` on in
`options`. ``{rule}.with_options(**options)`` returns the method with other defaults.

Parameters
----------
fun : callable or compiled function
    The objective, ``fun(x, *args) -> float``. A `scipy.LowLevelCallable`, a ctypes or cffi
    pointer, a Numba ``cfunc`` or a result of `jit` is called without the GIL. For a sum of
    squares, a `SumOfSquares` needs far fewer calls.
x0 : array_like, shape (n,)
    The start. It is clipped to `bounds`.
args : tuple, optional
    Further arguments for `fun` and `jac`.
jac : callable or bool, optional
    The gradient, or True if `fun` returns ``(value, gradient)``. The default is finite
    differences.
hess, hessp : optional
    Ignored.
bounds : sequence of (lower, upper) or `scipy.optimize.Bounds`, optional
    No point outside them is evaluated. None leaves a side open. Equal bounds fix a variable,
    which then costs no calls, and has a row and a column of zeros in `hess_inv`.
constraints : dict, LinearConstraint, NonlinearConstraint or an iterable of them, optional
    As for SciPy's SLSQP. The solver then uses sequential quadratic programming, with a line
    search on the objective plus a penalty for violations. That works for up to 2000 variables,
    and not in paper mode.
callback : callable, optional
    ``callback(x)`` or ``callback(intermediate_result)``, called at every iterate, uphill
    ones too. `intermediate_result` has the iterate as `x` and `fun`, the best point so far
    as `best_x` and `best_fun`, the counts `nit` and `nfev`, and the `residuals` of a
    `SumOfSquares`. The callback may raise `StopIteration` to end the run.
mode : {{"escape", "global", "paper"}}, default "escape"
    "escape" descends from `x0` to the nearest minimum. It then explores from `x0` with uphill
    steps, tries a few other basins, and returns the lowest minimum. "global" searches the whole
    of `bounds` until a limit is nearly reached, and then converges to the best minima. "paper"
    runs the paper's Algorithm 1 and nothing else.
{own_options}alpha0, beta, rho : float, default 1, 0.5, 0.5
    For the steps that may go uphill: the first step length, the factor that shortens a
    rejected step, and the constant of the Armijo test.
direction : {{"auto", "bfgs", "lbfgs", "steepest", "gauss-newton"}}, default "auto"
    A full BFGS matrix, limited-memory BFGS, steepest descent or damped Gauss-Newton steps. The
    last needs a `SumOfSquares`, and "auto" picks it for one, except in paper mode or with
    `hess_inv0`. Otherwise "auto" is "bfgs" below 200 free variables, in paper mode, or if
    `hess_inv0` is a matrix, and else "lbfgs". "bfgs" takes at most 10,000 variables.
maxcor : int, default 10
    The number of past steps that "lbfgs" remembers, from 1 to 1000.
hess_inv0 : array_like or `scipy.optimize.LbfgsInvHessProduct`, optional
    A first, positive definite inverse Hessian, such as an earlier result's `hess_inv`. Fixed
    variables may have rows of zeros.
x_scale : float or array_like, optional
    Each variable's typical size. It is seldom needed, since the default is found from `x0`,
    `bounds` and the gradient.
periodic : sequence of int, optional
    The indices of variables, such as angles, whose two bounds are one period apart. A step
    beyond one bound comes back in at the other, so `fun` sees only values between them. Not in
    paper mode, and not for a variable that a `LinearConstraint` depends on.
confirm : bool or "auto", default "auto"
    If True, `success` needs a check of the end point, which does not depend on units: the
    measured curvature must show no way down that matters. Otherwise the run goes on. If
    False, `success` rests on the tolerances below, as in SciPy. "auto" is True, except in
    paper mode and if `tol`, `gtol`, `xrtol` or `ftol` is given.
gtol, tol : float, default 1e-5
    Without `confirm`, a point has converged when its projected gradient's norm is at most this.
norm : float, default inf
    The order of that norm.
xrtol, ftol : float, default 0
    If positive, a point has also converged when the step to it changed `x` or the value
    by at most this relative amount, as in SciPy's BFGS and L-BFGS-B.
catol : float, default 1e-8
    The largest violation of a constraint that counts as feasible.
maxiter, maxfev, maxfun, maxtime : float, optional
    Limits on iterations, calls of `fun` (under either name) and seconds, over all phases.
    `maxfev` is exact and counts difference steps. If none is given, the limit is
    ``max(600 n, 15000)`` iterations in escape mode, ``200 n`` in paper mode, and
    ``1000 (n + 1)`` calls in global mode. Only paper mode counts fixed variables in n.
ftarget : float, optional
    Stop, with success, at the first iterate whose value is at most this. A search first
    finishes the batch of points in which it found one.
diff : {{"2-point", "3-point", "cs"}}, default "2-point"
    The difference scheme. `minimize` does not pass a string `jac` on to a custom method.
eps, finite_diff_rel_step : float or array_like, optional
    The absolute or the relative step for every gradient by differences. By default each
    variable's step is fitted to its size and to the noise in `fun`.
workers : int, map-like callable or `concurrent.futures.Executor`, optional
    Evaluates independent points in parallel: those of finite differences, of `confirm` and of
    the search. A count, or -1 for all cores, starts processes for a Python objective, which
    needs joblib, and threads for a compiled one. The result does not depend on `workers`.
vectorized : bool, default False
    If True, `fun` always gets S points as an array of shape (n, S), and returns S values.
    So do the constraints, which return shape (S,) or (M, S). With ``jac=True`` the gradients
    have shape (n, S), but a separate `jac` still gets one point. `nfev` counts points.
    Residuals have shape (m, S), and a Jacobian that comes with them (m, n, S).
checkpoint : str or path, optional
    A file that records every evaluation. After a kill, the same call reads them back and ends
    with the same result. With a larger budget it goes on from what is known.
rng : int or `numpy.random.Generator`, optional
    The seed of global mode's search. The other modes give the same result for any `rng`.
    The default is a new seed, or the one in `checkpoint`.
disp : bool, default False
    Print a summary at the end. During the run, print the best value and the share of the budget
    that is spent, every ten seconds and in global mode whenever the value improves by 0.1%.
return_all : bool, default False
    Return the start and every iterate as `allvecs`.
trace : bool, default False
    Return `trace`, a structured array with a row for each iteration and the fields `phase`,
    `f`, `best_f`, `grad_norm`, `step`, `nu`, `threshold`, `backtracks`, `nfev` and `njev`.
**unknown_options
    Ignored, with an `OptimizeWarning`.

Returns
-------
OptimizeResult
    `x` is the lowest iterate, and `fun` and `jac` belong to it. `success` says that it is
    a local minimum, by the test that `confirm` selects. `confirmed` says that it passed the
    check of `confirm`, and that `hess_inv`, if it is a matrix, was measured there. `status`
    is 0 for success, 1 for a limit, 2 if no further progress was possible, 3 for a non-finite
    start, 5 if `x` is not feasible and 99 for a callback's stop. `message` names the cause and
    what to try. `nit`, `nfev` and `njev` count iterations, values and gradients, and `nfail`
    counts the calls that raised an error which the run went past.

    `stderr` holds the standard errors, if `fun` is minus a log-likelihood or half of
    chi-square. It has a number only where the curvature was measured and borne out. It is 0 for
    a fixed variable, inf for one that `fun` does not determine, and otherwise NaN: on a bound, at
    a kink, or not measured. `active_mask` is -1 or 1 for a free variable that ended on its lower
    or upper bound, and otherwise 0.

    A `SumOfSquares` adds `residuals` and `jacobian`.

    Global mode adds up to ten distinct minima as `xl`, beginning with `x`, and their values as
    `funl`. If a search is cut short, `x` may be a point without a gradient, and `jac` is NaN.

    With `constraints`, `x` is the lowest point that meets them, and `success` says that it is a
    local minimum among such points. `maxcv` is its largest violation. `multipliers` are the
    Lagrange multipliers, in SLSQP's order and sign. `hess_inv` is that of the Lagrangian along
    the constraints that are at their limits, or None unless `confirmed`.

Notes
-----
Once the nearest minimum is found, an `ArithmeticError` or `ValueError` from the objective only
rejects that point, and NumPy's floating-point warnings are silenced. If nearly every call
raises, an `OptimizeWarning` quotes the last error. In paper mode errors end the run,
except during the check of ``confirm=True``.
An exception that leaves a run, and Ctrl-C too, carries the best point so far in its attribute
`result`, with a `status` of 4 or 99.

The paper is Z. Aminifard and G. N. Grapiglia, "A non-monotone line-search method for
minimizing functions with spurious local minima", arXiv:2502.19319, 2025.

Examples
--------
>>> from scipy.optimize import minimize, rosen, rosen_der
>>> import scipy_nmls
>>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, method=scipy_nmls.{rule})
>>> result.success, result.x.round(3)
(True, array([1., 1.]))
"""


def method_docstring(rule: str) -> str:
    own = "".join(_OWN_OPTIONS.get(name, "") for name in options_of(rule))
    return _TEMPLATE.format(summary=_RULES[rule], rule=rule, own_options=own)
