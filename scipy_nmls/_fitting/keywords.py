"""The keywords that SciPy's `curve_fit` passes on to `leastsq` or to `least_squares`."""

import math
from typing import Any, NamedTuple

from scipy_nmls._fitting import arguments
from scipy_nmls._fitting.progress import Progress
from scipy_nmls._inputs.names import unexpected
from scipy_nmls._inputs.options import OPTIONS

TOLERANCES = ("ftol", "xtol", "gtol")
USED = {"loss", "f_scale", "jac_sparsity", "maxfev", "max_nfev", "diff_step", "epsfcn"}
USED |= {"col_deriv", "verbose", "callback", "workers", *TOLERANCES}
IGNORED = {"x_scale", "tr_solver", "tr_options", "factor", "diag"}
# Parameters of `curve_fit` itself, for a misspelt one.
NAMED = ("p0", "sigma", "absolute_sigma", "bounds", "jac", "full_output", "nan_policy", "options")


class Keywords(NamedTuple):
    options: dict[str, Any]  # of the method
    squares: tuple[Any, ...] = ()  # the loss, its scale and the sparsity
    is_transposed: bool = False  # whether `jac` has a row for each parameter
    refines: bool = False
    progress: Progress | None = None
    callback: Progress | None = None


def read_keywords(
    given: dict[str, Any], options: Any, n: int, jac: Any, like_leastsq: bool
) -> Keywords:
    """`leastsq` counts every call in `maxfev`, and `least_squares` leaves out differences."""
    if "args" in given:
        raise ValueError("'args' is not a supported keyword argument. Use functools.partial.")
    if unknown := given.keys() - USED - IGNORED:
        raise unexpected("curve_fit", min(unknown), [*USED, *NAMED], OPTIONS)
    step = given.get("diff_step")
    if step is None and (given.get("epsfcn") or 0) > math.ulp(1):
        step = math.sqrt(given["epsfcn"])
    options = arguments.read_options(options, jac, step, given.get("workers"))
    if options.get("vectorized"):
        raise ValueError("curve_fit calls the model with one set of parameters, not `vectorized`.")
    if not given:
        return Keywords(options)

    maxfev = given.get("maxfev") or None  # 0 is the default of `leastsq`
    limits = arguments.limits_of(given.get("max_nfev", None if like_leastsq else maxfev), n, jac)
    if like_leastsq and maxfev is not None:
        limits["maxfev"] = maxfev
    # MINPACK's `gtol` is 0 by default, so that asks for nothing.
    tolerances = [arguments.read_tolerance(name, given.get(name) or None) for name in TOLERANCES]
    calls = arguments.calls_per_point(n, jac)
    progress = Progress(given.get("callback"), given.get("verbose", 0), calls)
    return Keywords(
        limits | options,
        (given.get("loss", "linear"), given.get("f_scale", 1.0), given.get("jac_sparsity")),
        bool(given.get("col_deriv")),
        min(tolerances) < arguments.USUAL_TOLERANCE,
        progress,
        progress.if_needed(),
    )
