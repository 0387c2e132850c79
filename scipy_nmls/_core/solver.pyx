"""The entry point: assemble a run from its parts, drive it, and report how it ended."""

from scipy_nmls._core.box cimport Box
from scipy_nmls._core.budget cimport Budget, stop
from scipy_nmls._core.functions cimport CompiledFunction, Function
from scipy_nmls._core.memory cimport Workspace
from scipy_nmls._core.modes cimport Mode
from scipy_nmls._core.objective cimport Objective
from scipy_nmls._core.run cimport Run
from scipy_nmls._core.search cimport Search

from numpy import errstate

from scipy_nmls._core.bfgs import DenseBFGS
from scipy_nmls._core.budget import Stop
from scipy_nmls._core.differences import ComplexStep, Differences
from scipy_nmls._core.direction import Steepest
from scipy_nmls._core.lbfgs import LimitedBFGS
from scipy_nmls._core.modes import Escape, Paper
from scipy_nmls._core.rules import RULES

ctypedef int (*Part)(Mode, Function) except -1


def make_global(run, search, settings):
    from scipy_nmls._core.roaming import Global  # six modules that most programs never need

    return Global(run, search, settings)


cdef dict MODES = {"escape": Escape, "global": make_global, "paper": Paper}
cdef dict DIRECTIONS = {"bfgs": DenseBFGS, "lbfgs": LimitedBFGS, "steepest": Steepest}


def solve(x0, tuple objective, limits, dict settings, observer, cancelled):
    """Return the fields of the result, and how the run ended.

    The ending is a word, or the KeyboardInterrupt for the caller to raise again.
    """
    cdef Py_ssize_t n = len(x0)
    cdef Workspace memory = Workspace()
    cdef Box box = Box(n, limits)
    cdef Function function = (Function if objective[3] is None else CompiledFunction)(n, objective)
    cdef Run run = Run(
        x0,
        make_objective(function, Budget(settings, cancelled), box, memory, settings),
        DIRECTIONS[settings["direction"]](box, memory, settings),
        memory,
        settings,
        observer,
    )
    cdef Search search = Search(run, RULES[settings["rule"]](memory, settings), settings)
    cdef Mode mode = MODES[settings["mode"]](run, search, settings)
    try:
        ending = attempt(drive, mode, function)
        if ending == "reserve":
            ending = attempt(finish, mode, function)
    except KeyboardInterrupt as interrupt:
        return report(mode), interrupt
    if ending not in ("callback", "ftarget", "unbounded"):
        ending = mode.name_ending(ending)
    return report(mode), ending


cdef Objective make_objective(
    Function function, Budget budget, Box box, Workspace memory, dict settings
):
    if function.has_gradient:
        return Objective(function, budget)
    kind = ComplexStep if settings["diff"] == "cs" else Differences
    return kind(function, budget, box, memory, settings)


cdef str attempt(Part part, Mode mode, Function function):
    try:
        part(mode, function)
    except Stop as stopped:
        return stopped.args[0]
    return "precision"


cdef int drive(Mode mode, Function function) except -1:
    """A Python objective keeps the GIL, which it would otherwise take for every call."""
    if isinstance(function, CompiledFunction):
        with nogil:
            if settle(mode):
                function.forgiving = True
                mode.roam()
    elif settle(mode):
        function.forgiving = True
        with errstate(all="ignore"):
            mode.roam()
    return 0


cdef int finish(Mode mode, Function function) except -1:
    if isinstance(function, CompiledFunction):
        with nogil:
            return mode.finish()
    with errstate(all="ignore"):
        return mode.finish()


cdef bint settle(Mode mode) except -1 nogil:
    if not mode.run.start():
        stop("nonfinite")
    return mode.settle()


cdef dict report(Mode mode):
    cdef Run run = mode.run
    run.memory.verify()
    run.keep_curvature()
    fields = {
        "fun": run.best.f,
        "x": run.best_x,
        "nit": run.budget.nit,
        "jac": run.best_g,
        "hess_inv": run.direction.export(run.ties_best()),
        "nfev": run.budget.nfev,
        "njev": run.budget.njev,
        "nfail": run.objective.function.nfail,
    }
    if run.trace is not None:
        fields["trace"] = run.trace.export()
    fields.update(mode.extras())
    return fields
