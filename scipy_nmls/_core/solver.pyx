"""The entry point: assemble a run from its parts, drive it, and report how it ended."""

cimport cython
from cpython.object cimport PyObject
from cpython.time cimport monotonic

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

cdef extern from "Python.h":
    PyObject* PyList_GET_ITEM(PyObject*, Py_ssize_t) nogil


def make_global(run, search, settings):
    from scipy_nmls._core.roaming import Global  # six modules that most programs never need

    return Global(run, search, settings)


cdef dict MODES = {"escape": Escape, "global": make_global, "paper": Paper}
cdef dict DIRECTIONS = {"bfgs": DenseBFGS, "lbfgs": LimitedBFGS, "steepest": Steepest}
# Seconds after which `drive` begins no further run, so that Ctrl-C is soon seen.
cdef double STRETCH = 0.01


@cython.final
cdef class Solver:
    """One run, ready for `drive`. It takes `x0` over, and moves it into the box."""

    cdef Mode mode
    cdef Function function
    cdef bint compiled
    cdef object error  # what cut the run short, or None
    cdef readonly bint ended
    cdef readonly object observer

    def __init__(self, x0, tuple objective, limits, dict settings, observer, cancelled):
        cdef Py_ssize_t n = len(x0)
        cdef Workspace memory = Workspace()
        cdef Box box = Box(n, limits)
        self.observer = observer
        self.compiled = objective[3] is not None
        self.function = (CompiledFunction if self.compiled else Function)(n, objective)
        cdef Run run = Run(
            x0,
            make_objective(self.function, Budget(settings, cancelled), box, memory, settings),
            DIRECTIONS[settings["direction"]](box, memory, settings),
            memory,
            settings,
            observer,
        )
        cdef Search search = Search(run, RULES[settings["rule"]](memory, settings), settings)
        self.mode = MODES[settings["mode"]](run, search, settings)

    cdef int proceed(self) except -1 nogil:
        if not self.mode.run.start():
            stop("nonfinite")
        if not self.mode.settle():
            return 0
        self.function.forgiving = True
        if self.compiled:
            return self.mode.roam()
        with gil:
            with errstate(all="ignore"):
                return self.mode.roam()

    cdef int spend_reserve(self) except -1:
        self.error = None
        try:
            if self.compiled:
                with nogil:
                    self.mode.finish()
            else:
                with errstate(all="ignore"):
                    self.mode.finish()
        except BaseException as error:
            self.error = error
        return 0

    def report(self):
        """Return the fields of the result and how the run ended, or raise what the run raised.

        The ending is a word, or the KeyboardInterrupt for the caller to raise again. This is
        a solver's last use: it lets go of its memory, which a traceback would keep alive.
        """
        cdef Mode mode = self.mode
        error = self.error
        self.mode = self.function = self.error = None
        if isinstance(error, KeyboardInterrupt):
            return gather_fields(mode), error
        if error is not None and not isinstance(error, Stop):
            raise error
        ending = "precision" if error is None else error.args[0]
        if ending not in ("callback", "ftarget", "unbounded"):
            ending = mode.name_ending(ending)
        if ending == "converged" and mode.run.box.is_point():
            ending = "fixed"
        return gather_fields(mode), ending


def drive(list solvers):
    """Run the first of these solvers to its end, and perhaps more. Mark them as `ended`.

    Compiled runs follow one another without the GIL, because handing it between threads takes
    longer than a small run. A Python objective keeps it, or would take it for every call.
    """
    cdef Solver solver = solvers[0]
    cdef Py_ssize_t begun = 0, total = len(solvers)
    cdef double until = monotonic() + STRETCH
    try:
        if not solver.compiled:
            begun = 1
            solver.proceed()
        else:
            with nogil:
                while begun == 0 or (begun < total and monotonic() < until):
                    begun += 1
                    (<Solver> PyList_GET_ITEM(<PyObject*> solvers, begun - 1)).proceed()
    except BaseException as error:
        solver = solvers[begun - 1]
        solver.error = error
    if isinstance(solver.error, Stop) and solver.error.args[0] == "reserve":
        solver.spend_reserve()
    for solver in solvers[:begun]:
        solver.ended = True


cdef Objective make_objective(
    Function function, Budget budget, Box box, Workspace memory, dict settings
):
    if function.has_gradient:
        return Objective(function, budget)
    kind = ComplexStep if settings["diff"] == "cs" else Differences
    return kind(function, budget, box, memory, settings)


cdef dict gather_fields(Mode mode):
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
