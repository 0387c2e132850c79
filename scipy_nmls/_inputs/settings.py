"""The core's settings: checked options, completed with what depends on the problem's size."""

import math
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct

from scipy_nmls._core.arrays import Indices
from scipy_nmls._core.interface import MOST_MEASURED, Settings
from scipy_nmls._inputs.hess_inv0 import as_hess_inv0
from scipy_nmls._inputs.memory import require_memory
from scipy_nmls._inputs.options import OPTIONS

# direction="auto" is dense up to here. docs/speed.md has the measurement.
LARGEST_AUTO_DENSE = 199
# It is also dense if few enough are free, and the whole `hess_inv` of all runs fit in 256 MB.
MOST_PADDED_ENTRIES = 2**25
# The most variables for direction="bfgs", whose matrix then takes 800 MB.
LARGEST_DENSE = 10_000

# About this many arrays of n doubles serve a search with many variables.
GLOBAL_VECTORS = 100

# A caller who gives one of these gets SciPy's test alone. `tol` arrives as `gtol`.
TOLERANCES = frozenset({"gtol", "ftol", "xrtol"})

DEFAULTS = {name: option.default for name, option in OPTIONS.items()}
DEFAULTS |= dict.fromkeys(("maxiter", "maxfev", "maxtime", "latest_end"), math.inf)
DEFAULTS |= {"workers": 1, "confirm": True, "seed": None, "is_routed": False}
DEFAULTS |= {"earlier_calls": 0, "f_start": math.nan, "idle_solvers": None, "keeps_matrix": True}
DEFAULTS |= {"fatol": 0.0, "skips_check": False, "tolerates_errors": False}


def make_settings(
    rule: str,
    options: dict[str, Any],
    total: int,
    free: Indices | None,
    constrained: bool,
    runs: int,
    has_residuals: bool,
) -> Settings:
    """For the `free` ones among the `total` variables. None stands for all."""
    n = total if free is None else len(free)
    settings = Settings(DEFAULTS | options)
    settings.rule = rule
    if settings.maxiter == settings.maxfev == settings.maxtime == math.inf:
        _set_default_limit(settings, options, n, total)
    if settings.direction == "gauss-newton" and not (has_residuals or constrained):
        raise ValueError('direction="gauss-newton" needs residuals. Pass a SumOfSquares as `fun`.')
    if constrained:
        _suit_to_constraints(settings, options)
    else:
        _set_direction(settings, n, total, runs, has_residuals)
        if settings.hess_inv0 is not None:
            settings.hess_inv0 = as_hess_inv0(settings.hess_inv0, settings.direction, total, free)
    if options:
        _complete(settings, options, total, free)
    return settings


def allow_reuse(settings: Settings, n: int) -> Settings:
    """For settings that many calls will share. A large solver is not worth its memory."""
    is_observed = settings.disp or settings.return_all or settings.trace
    needs_checks = settings.is_routed or settings.mode == "global" or settings.diff == "cs"
    if n <= LARGEST_AUTO_DENSE and not (is_observed or needs_checks):
        settings.idle_solvers = {}
    return settings


def _complete(
    settings: Settings, options: dict[str, Any], total: int, free: Indices | None
) -> None:
    if options.get("confirm", "auto") == "auto":
        settings.confirm = settings.mode != "paper" and TOLERANCES.isdisjoint(options)
    if settings.workers != 1 or settings.vectorized or settings.checkpoint is not None:
        settings.is_routed = True
    if settings.periodic:
        if not -total <= min(settings.periodic) <= max(settings.periodic) < total:
            raise ValueError(
                f"Option `periodic` has an index beyond the {total} variables: {settings.periodic}."
            )
        settings.periodic = tuple(sorted({i % total for i in settings.periodic}))
    for name in ("eps", "finite_diff_rel_step", "x_scale"):
        if name in options:
            if options[name].size not in (1, total):
                raise ValueError(f"Option `{name}` must have 1 or {total} elements.")
            values = np.resize(options[name], total)
            setattr(settings, name, values if free is None else values[free])


def _set_default_limit(settings: Settings, options: dict[str, Any], n: int, total: int) -> None:
    """A default limit applies only where the user gave no finite one, so it undercuts none."""
    if settings.mode == "global":
        name, default = "maxfev", 1000 * (n + 1)
    elif settings.mode == "paper":
        name, default = "maxiter", 200 * total
    else:  # BFGS's limit for each of three phases, and no less than L-BFGS-B's
        name, default = "maxiter", max(600 * n, 15_000)
    if name not in options:
        setattr(settings, name, default)


def _suit_to_constraints(settings: Settings, options: dict[str, Any]) -> None:
    if settings.mode == "paper":
        raise ValueError(
            'mode="paper" is the published algorithm, which has no `constraints`. '
            'Use mode="escape" or "global".'
        )
    # Someone who gives SLSQP's tolerance does not expect another one to end the run first.
    if "gtol" not in options and not TOLERANCES.isdisjoint(options):
        settings.gtol = 0.0


def _set_direction(settings: Settings, n: int, total: int, runs: int, has_residuals: bool) -> None:
    initial: Any = settings.hess_inv0
    fits = total <= LARGEST_AUTO_DENSE or runs * total**2 <= MOST_PADDED_ENTRIES
    if settings.direction == "auto" and has_residuals and settings.mode != "paper":
        settings.direction = "gauss-newton" if initial is None else "auto"
    if settings.direction == "auto":
        is_matrix = initial is not None and not isinstance(initial, LbfgsInvHessProduct)
        is_small = n <= LARGEST_AUTO_DENSE and fits
        settings.direction = (
            "bfgs" if is_small or settings.mode == "paper" or is_matrix else "lbfgs"
        )
    is_factored = settings.direction == "gauss-newton" and n <= MOST_MEASURED and fits
    settings.keeps_matrix = is_factored or settings.direction == "bfgs"
    if settings.direction == "bfgs" and total > LARGEST_DENSE:
        raise ValueError(
            f"A dense BFGS matrix for {total} variables would take {8e-9 * total**2:.1f} GB; the "
            f'limit is {LARGEST_DENSE} variables. Use the option direction="lbfgs".'
        )
    if total > LARGEST_AUTO_DENSE:
        _require_memory(settings, total)


def _require_memory(settings: Settings, n: int) -> None:
    """The message names the option that takes the most."""
    needs = [(0, "A run", "")]
    if settings.direction == "bfgs":
        needs.append((n * n, "A dense matrix", 'Use the option direction="lbfgs".'))
    if settings.direction == "lbfgs":
        needs.append((2 * settings.maxcor * n, f"maxcor={settings.maxcor}", "Lower `maxcor`."))
    if settings.mode == "global":
        needs.append((GLOBAL_VECTORS * n, "Global mode", "Use another `mode`."))
    _, request, advice = max(needs)
    require_memory(sum(need[0] for need in needs), f"{request} with {n:,} variables", advice)
