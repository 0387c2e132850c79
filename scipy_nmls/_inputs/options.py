"""Every option, with its default and its range."""

import functools
import inspect
import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from numbers import Real
from typing import Any, NamedTuple, ParamSpec, TypeAlias, TypeVar

import numpy as np

from scipy_nmls._core.arrays import Array, as_reals
from scipy_nmls._core.interface import SCHEMES
from scipy_nmls._inputs.names import suggest, unexpected
from scipy_nmls._warn import warn

# Takes an option's name and value, and returns the value as the core wants it, or raises.
Check: TypeAlias = Callable[[str, Any], Any]
P = ParamSpec("P")
R = TypeVar("R")


def _number(expected: str, holds: Callable[[float], bool], cast: Any = float) -> Check:
    def check(name: str, value: Any) -> Any:
        if type(value) not in (float, int):
            is_array = np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf"
            if not (is_array or isinstance(value, Real)):
                raise TypeError(f"Option `{name}` must be {expected}; got {value!r:.80}.")
            value = np.asarray(value).item()
        if not holds(value):
            raise ValueError(f"Option `{name}` must be {expected}; got {value!r}.")
        return cast(value)

    return check


def _integer(most: int) -> Check:
    return _number(f"an integer from 1 to {most}", lambda v: 1 <= v <= most and v == int(v), int)


def _choice(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        if not (isinstance(value, str) and value in choices):
            raise ValueError(f"Option `{name}` must be one of {choices}; got {value!r:.80}.")
        return value

    return check


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, Real | np.bool_):
        raise TypeError(f"Option `{name}` must be True or False; got {value!r:.80}.")
    return float(value) > 0  # L-BFGS-B's disp is silent when negative


def _flag_or_auto(name: str, value: Any) -> bool | str:
    if isinstance(value, Real | np.bool_):
        return _flag(name, value)
    if not (isinstance(value, str) and value == "auto"):
        raise ValueError(f'Option `{name}` must be True, False or "auto"; got {value!r:.80}.')
    return value


def _steps(name: str, value: Any) -> Array:
    steps = as_reals(value, f"Option `{name}`")
    if not np.all(np.isfinite(steps) & (steps != 0)):
        raise ValueError(f"Option `{name}` must be finite and not 0; got {value!r:.80}.")
    return steps


def _sizes(name: str, value: Any) -> Array:
    sizes = as_reals(value, f"Option `{name}`")
    if not np.all(np.isfinite(sizes) & (sizes > 0)):
        raise ValueError(f"Option `{name}` must be positive and finite; got {value!r:.80}.")
    return sizes


def _indices(name: str, value: Any) -> tuple[int, ...]:
    indices = np.ravel(sorted(value) if isinstance(value, set | frozenset) else value)
    if indices.size and indices.dtype.kind not in "iu":
        raise TypeError(f"Option `{name}` must list integer indices of `x0`; got {value!r:.80}.")
    return tuple(indices.tolist())


FOR_DASK = "For Dask, pass client.get_executor()."


def check_workers(name: str, value: Any) -> Any:
    if hasattr(value, "get_executor"):
        raise TypeError(f"`{name}` cannot be a client. {FOR_DASK}")
    return value if callable(value) or isinstance(value, Executor) else _count(name, value)


def check_path(name: str, value: Any) -> str:
    if not isinstance(value, str | bytes | os.PathLike):
        raise TypeError(f"`{name}` must be the path of a file; got {value!r:.80}.")
    return os.path.expanduser(os.fsdecode(value))


def check_rng(name: str, value: Any) -> Any:
    if not isinstance(value, np.random.RandomState):
        try:
            np.random.default_rng(value)
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"`{name}` must be a non-negative integer or a numpy.random.Generator; "
                f"got {value!r:.80}."
            ) from None
    return value


def draw_entropy(rng: Any) -> int:
    """A seed from a seed, a Generator or a RandomState."""
    source = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
    return int.from_bytes(source.bytes(16), "little")


def _as_given(name: str, value: Any) -> Any:
    return value


_count = _number(
    "an Executor, a map-like callable, a positive integer, or -1 for all cores",
    lambda v: v == -1 or (1 <= v < math.inf and v == int(v)),
    int,
)
_positive = _number("positive and finite", lambda v: 0 < v < math.inf)
_fraction = _number("strictly between 0 and 1", lambda v: 0 < v < 1)
_not_negative = _number("at least 0", lambda v: v >= 0)
_finite_not_negative = _number("at least 0 and finite", lambda v: 0 <= v < math.inf)
_calls = _number("at least 1", lambda v: v >= 1)


class Option(NamedTuple):
    default: Any
    check: Check
    rules: tuple[str, ...] | None = None  # the methods that use it; None for all


OPTIONS = {
    "mode": Option("escape", _choice("escape", "global", "paper")),
    "theta": Option(2.0, _positive, ("Metropolis", "ModMetropolis")),
    "sigma": Option(None, _finite_not_negative, ("Metropolis", "ModMetropolis")),
    "window": Option(10, _integer(10_000), ("GLL", "ModMetropolis")),
    "eta": Option(0.85, _number("from 0 to 1", lambda v: 0 <= v <= 1), ("ZhangHager",)),
    "alpha0": Option(1.0, _positive),
    "beta": Option(0.5, _fraction),
    "rho": Option(0.5, _fraction),
    "direction": Option("auto", _choice("auto", "bfgs", "lbfgs", "steepest", "gauss-newton")),
    "maxcor": Option(10, _integer(1000)),
    "hess_inv0": Option(None, _as_given),  # checked once n is known
    "x_scale": Option(None, _sizes),
    "periodic": Option((), _indices),
    "confirm": Option("auto", _flag_or_auto),
    "gtol": Option(1e-5, _not_negative),
    "tol": Option(None, _not_negative),
    "norm": Option(math.inf, _number("a norm's order other than 0", lambda v: abs(v) > 0)),
    "xrtol": Option(0.0, _not_negative),
    "ftol": Option(0.0, _not_negative),
    "catol": Option(1e-8, _finite_not_negative),
    "maxiter": Option(None, _not_negative),
    "maxfev": Option(None, _calls),
    "maxfun": Option(None, _calls),
    "maxtime": Option(None, _number("a positive number of seconds", lambda v: v > 0)),
    "ftarget": Option(-math.inf, _number("a number", lambda v: not math.isnan(v))),
    "diff": Option("2-point", _choice(*SCHEMES)),
    "eps": Option(None, _steps),
    "finite_diff_rel_step": Option(None, _steps),
    "workers": Option(None, check_workers),
    "vectorized": Option(False, _flag),
    "checkpoint": Option(None, check_path),
    "rng": Option(None, check_rng),
    "disp": Option(False, _flag),
    "return_all": Option(False, _flag),
    "trace": Option(False, _flag),
}
# Options of SciPy's BFGS and L-BFGS-B that have no counterpart.
FOREIGN = ("c1", "c2", "iprint", "maxls")
# Those that SQP, which keeps its own matrix, has no use for.
FOR_DIRECTIONS = ("direction", "maxcor", "hess_inv0")


def options_of(rule: str) -> dict[str, Option]:
    return {
        name: option
        for name, option in OPTIONS.items()
        if option.rules is None or rule in option.rules
    }


def explains_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """For a public function that takes `options`: say what an unknown keyword may have meant."""
    known = frozenset(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        if not known.issuperset(keywords):
            raise unexpected(function.__name__, min(keywords.keys() - known), known, OPTIONS)
        return function(*args, **keywords)

    return checked


def check_options(rule: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The checked options under their main names. None stands for the default."""
    checked, unknown, unused = {}, [], []
    for name, value in given.items():
        option = OPTIONS.get(name)
        if option is None and name not in FOREIGN:
            unknown.append(name)
        elif value is None:
            continue
        elif option is None or not (option.rules is None or rule in option.rules):
            unused.append(name)
        else:
            checked[name] = option.check(name, value)
    if unknown:
        warn(f"Unknown solver options: {', '.join(map(str, unknown))}{suggest(unknown, OPTIONS)}")
    if unused:
        message = f"Solver options that {rule} does not use: {', '.join(unused)}"
        warn(message)
    if "tol" in checked:
        checked.setdefault("gtol", checked.pop("tol"))
    if "maxfun" in checked:
        checked["maxfev"] = min(checked.pop("maxfun"), checked.get("maxfev", math.inf))
    return checked
