"""The five methods: SciPy's arguments in, an OptimizeResult out."""

import inspect
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Self

from scipy.optimize import OptimizeResult

from scipy_nmls._core.arrays import ArrayLike, Indices
from scipy_nmls._core.extension import drive, find_free, solve_plainly
from scipy_nmls._core.interface import Settings
from scipy_nmls._docstrings import method_docstring
from scipy_nmls._inputs.bounds import as_box
from scipy_nmls._inputs.constraints import as_constraints
from scipy_nmls._inputs.objective import as_objective
from scipy_nmls._inputs.options import FOR_DIRECTIONS, check_options, options_of
from scipy_nmls._inputs.periodic import check_periodic
from scipy_nmls._inputs.settings import allow_reuse, make_settings
from scipy_nmls._inputs.start import as_start
from scipy_nmls._run.solve import assemble, conclude
from scipy_nmls._warn import warn

# The default of `minimize`, which takes no time to recognise.
NO_CONSTRAINTS = ()
# Options whose values may be large, or may change or mean something else by the next call.
NOT_FOR_CACHING = {"hess_inv0", "periodic", "workers", "checkpoint", "rng"}


class Method:
    """A rule with default options, callable as `scipy.optimize.minimize` calls a method."""

    def __init__(self, rule: str, presets: dict[str, Any]) -> None:
        self._rule = rule
        self._presets = presets
        self._cacheable = options_of(rule).keys() - NOT_FOR_CACHING
        self._cached_settings = lru_cache(8, typed=True)(self._settings_to_share)
        self.__name__ = self.__qualname__ = rule
        self.__module__ = "scipy_nmls"
        self.__doc__ = method_docstring(rule)
        self.__signature__ = _signature(rule, presets)

    def __call__(
        self,
        fun: Any,
        x0: ArrayLike,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **options: Any,
    ) -> OptimizeResult:
        x = as_start(x0)
        n = len(x)
        box = None if bounds is None else as_box(bounds, n)
        rows = [] if constraints is NO_CONSTRAINTS else as_constraints(constraints, n)
        free, settings = None if box is None else find_free(box), None
        objective = as_objective(fun, jac, args, n)
        squares = objective.squares
        if not rows and free is None and (not options or options.keys() <= self._cacheable):
            try:
                settings = self._cached_settings(n, squares is not None, **options)
            except TypeError:  # an array in place of a number, or a fault that is raised below
                settings = None
        settings = settings or self._settings(options, n, free, bool(rows), 1, squares is not None)
        if settings.periodic:
            check_periodic(settings, box, rows)
        is_plain = squares is None or (squares.loss == "linear" and squares.pattern is None)
        if settings.idle_solvers is not None and box is None and callback is None and is_plain:
            return conclude(solve_plainly(x, objective, settings), settings)
        if settings.is_routed:
            from scipy_nmls._run.routed import RoutedRun  # slow to import

            return conclude(
                RoutedRun(x, objective, box, rows, settings, callback).drive(), settings
            )
        solver = assemble(x, objective, box, rows, settings, callback)
        drive([solver])
        return conclude(solver.report(), settings)

    def with_options(self, **options: Any) -> Self:
        """Return this method with other defaults, for hosts that cannot pass options on.

        Parameters
        ----------
        **options
            Any of the method's options. Those given in a call still take precedence.

        Returns
        -------
        callable
            A new method. This one is unchanged.
        """
        return type(self)(self._rule, self._presets | check_options(self._rule, options))

    def _settings(
        self,
        options: dict[str, Any],
        n: int,
        free: Indices | None,
        constrained: bool,
        runs: int = 1,
        has_residuals: bool = False,
    ) -> Settings:
        checked = self._presets
        if options:
            checked = checked | check_options(self._rule, options)
        if constrained and (unused := [name for name in FOR_DIRECTIONS if name in checked]):
            message = f"Solver options that are not used with `constraints`: {', '.join(unused)}"
            warn(message)
        return make_settings(self._rule, checked, n, free, constrained, runs, has_residuals)

    def _settings_to_share(self, n: int, has_residuals: bool, /, **options: Any) -> Settings:
        return allow_reuse(self._settings(options, n, None, False, 1, has_residuals), n)

    def __reduce__(self) -> str | tuple[Any, ...]:
        # A pickle holds public names alone, so it outlives any change to this class.
        if self is METHODS[self._rule]:
            return self._rule
        return operator.methodcaller("with_options", **self._presets), (METHODS[self._rule],)

    def __get__(self, instance: object, owner: type | None = None) -> Self:
        # With this, help() and Sphinx present a method as the function that it behaves like.
        return self

    def __repr__(self) -> str:
        presets = ", ".join(f"{name}={value!r}" for name, value in self._presets.items())
        return f"scipy_nmls.{self._rule}" + (f".with_options({presets})" if presets else "")


def check_method(method: object) -> Method:
    if not isinstance(method, Method):
        raise TypeError(f"method must be one of scipy_nmls's methods; got {method!r:.80}.")
    return method


def _signature(rule: str, presets: dict[str, Any]) -> inspect.Signature:
    """The signature of `__call__`, with the options spelt out."""
    keyword, rest = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.VAR_KEYWORD
    options = [
        inspect.Parameter(name, keyword, default=presets.get(name, option.default))
        for name, option in options_of(rule).items()
    ]
    return inspect.Signature([*_ARGUMENTS, *options, inspect.Parameter("unknown_options", rest)])


_ARGUMENTS = [
    parameter.replace(annotation=parameter.empty)
    for parameter in list(inspect.signature(Method.__call__).parameters.values())[1:-1]
]

Monotone = Method("Monotone", {})
GLL = Method("GLL", {})
ZhangHager = Method("ZhangHager", {})
Metropolis = Method("Metropolis", {})
ModMetropolis = Method("ModMetropolis", {})
METHODS = {m._rule: m for m in (Monotone, GLL, ZhangHager, Metropolis, ModMetropolis)}
