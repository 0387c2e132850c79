"""The entry point: assemble a run from its parts, drive it, and report how it ended."""

# uses: memory, ending, budget, point, box, scales, variables, native, functions, residuals
# uses: residual_function, outputs, rows, evaluator, steepest, bfgs, lbfgs, blocked, lagrangian
# uses: gauss_newton, run, mode, paper, escape, global, conclusion

cimport cython
cimport numpy as cnp
from cpython.object cimport PyObject
from cpython.time cimport monotonic
from libc.math cimport NAN
from libc.stdint cimport int64_t

from scipy_nmls._core.base.vectors cimport all_finite

import numpy as np

cdef dict MODES = {"escape": Escape, "global": Global, "paper": Paper}
cdef dict DIRECTIONS = {"bfgs": DenseBFGS, "lbfgs": LimitedBFGS, "steepest": Steepest}
# A copy has room for the fields that the Python layer fills in, and is quicker than a new dict.
cdef dict BLANK_FIELDS = dict.fromkeys(
    ["fun", "x", "nit", "jac", "hess_inv", "nfev", "njev", "confirmed", "nfail"]
    + ["stderr", "active_mask", "message", "success", "status"]
)
# Seconds after which `drive` begins no further run, so that Ctrl-C is soon seen.
cdef double TIME_SLICE = 0.01
# Doubles that hold all buffers of a fit with a hundred residuals and a few variables.
cdef Py_ssize_t SMALL_FIT = 6144


cdef enum Stage:
    LOCAL_STAGE
    SEARCH_STAGE
    POLISH_STAGE
    NO_STAGE_LEFT


cdef Ending ending_of(error):
    return RAISED if isinstance(error, Exception) else INTERRUPTED


@cython.final
cdef class Outcome:
    """What a run leaves for the Python layer."""

    cdef readonly dict fields  # of the OptimizeResult
    cdef readonly int ending  # an `Ending`, which would take long to convert
    cdef readonly double noise  # the last estimate of its standard deviation
    cdef readonly Py_ssize_t worst_row  # of the constraints
    cdef readonly object last_error  # the repr of a tolerated error, if nearly every call raised
    cdef readonly object observer, layout  # as the solver was given them
    cdef readonly bint bounded
    cdef readonly bint has_operator  # whether a `hess_inv` that is no matrix stands for one
    cdef readonly bint names_variables  # whether any is on a bound, or not determined
    cdef readonly object free  # as `find_free` gives them
    cdef readonly object error  # None, or the exception to raise again

    def overrule(self, error):
        """For what was raised after the run, and puts its values in doubt."""
        self.error, self.ending = error, ending_of(error)
        self.fields["confirmed"] = False
        self.fields["stderr"].fill(NAN)


@cython.final
cdef class Solver:
    """One run, ready for `drive`. It takes `x0` over, and moves it into the box.

    The types of the arguments are in extension.pyi and interface.py.
    """

    cdef Mode mode
    cdef Stage stage
    cdef bint compiled, starts_tolerant, bounded
    cdef long long calls_before_tolerance
    cdef Ending cause  # what cut the run short, or else PRECISION_LOSS
    cdef object error  # the exception, if that was no `Stop`
    cdef readonly bint ended
    cdef object layout

    def __init__(self, x0, objective, bounds, layout, settings, observer, cancelled):
        cdef Workspace memory = Workspace(len(x0), 0 if objective.squares is None else SMALL_FIT)
        periodic = settings.periodic
        cdef Variables variables = Variables(len(x0), bounds, periodic, memory)
        cdef Budget budget = Budget(cancelled)
        budget.set_limits(settings)
        self.layout, self.bounded = layout, bounds is not None
        if variables.free is not None:
            x0 = x0.clip(*bounds, out=x0)[variables.free]
            bounds, layout = variables.restrict_bounds(bounds), variables.restrict_layout(layout)
            periodic = variables.restrict_indices(periodic)
        self.compiled = objective.native is not None
        if objective.squares is not None:
            function = ResidualFunction(variables, objective, budget, memory)
        else:
            function = (CompiledFunction if self.compiled else Function)(variables, objective)
        # A later leg of a checkpoint's run is past its first descent.
        self.starts_tolerant = settings.earlier_calls and settings.mode != "paper"
        self.starts_tolerant |= settings.tolerates_errors
        box = Box(variables.n, bounds, periodic)
        scales = Scales(box, memory, settings)
        evaluator = Evaluator(function, budget, scales, memory, layout, settings)
        if layout is not None:
            direction = LagrangianBFGS(evaluator, memory, settings)
        elif evaluator.is_gauss_newton:
            direction = GaussNewton(evaluator, memory, settings)
        else:
            direction = choose_direction(settings.direction, box.n)(box, budget, memory, settings)
        run = Run(x0, evaluator, direction, memory, settings, observer)
        self.mode = MODES[settings.mode](run, settings)
        self.begin()

    cdef void begin(self) noexcept nogil:
        self.stage, self.cause, self.calls_before_tolerance = LOCAL_STAGE, PRECISION_LOSS, 0
        self.mode.run.evaluator.function.begin(self.starts_tolerant)
        self.mode.run.begin()

    cdef int proceed(self) except -1 nogil:
        """Run from the present stage to the end. What it raises must go to `catch`."""
        if self.stage == LOCAL_STAGE:
            if not (self.mode.run.start() or self.mode.find_start()):
                self.cause = NONFINITE
                return 0
            if not self.mode.solve_locally():
                return 0
            self.mode.run.evaluator.function.tolerate_errors(True)
            self.stage, self.calls_before_tolerance = SEARCH_STAGE, self.mode.run.budget.nfev
        if self.stage == NO_STAGE_LEFT:
            return 0
        return self.search_and_polish() if self.compiled else self.search_and_polish_quietly()

    cdef int search_and_polish_quietly(self) except -1 with gil:
        """NumPy's warnings are off, since the search leaves the region that the user meant."""
        with np.errstate(all="ignore"):
            return self.search_and_polish()

    cdef int search_and_polish(self) except -1 nogil:
        if self.stage == SEARCH_STAGE:
            self.mode.search()
            self.stage = POLISH_STAGE
        return self.mode.polish()

    cdef bint catch(self, error) except -1:
        """Note what cut a stage short, and return whether the run goes on with the next."""
        cdef Ending cause = ending_of(error)
        if isinstance(error, Stop):
            cause, error = (<Stop> error).cause, None
        self.error = error
        if is_limit(cause) and self.mode.run.budget.reserve > 0:
            self.stage = POLISH_STAGE
            return True
        self.stage, self.cause = NO_STAGE_LEFT, cause
        return False

    cdef Ending conclude(self) noexcept nogil:
        """Make the best point and its H ready for the result."""
        self.mode.collect()
        cdef Ending ending = decide_ending(self.mode, self.mode.run, self.cause)
        self.mode.run.save_curvature()
        self.mode.run.direction.conclude(&self.mode.run.best.point)
        return ending

    def report(self):
        """Return the `Outcome`.

        This is a solver's last use: it lets go of its memory, which a traceback would keep alive.
        """
        outcome = self.make_outcome()
        self.mode = None
        return outcome

    cdef Outcome make_outcome(self):
        cdef Mode mode = self.mode
        cdef Outcome outcome = Outcome.__new__(Outcome)
        outcome.ending, outcome.error, self.error = self.conclude(), self.error, None
        outcome.observer, outcome.layout = mode.run.monitor.observer, self.layout
        outcome.bounded, outcome.free = self.bounded, mode.run.variables.free
        outcome.fields = gather_fields(mode)
        add_errors(mode.run, outcome)
        if mode.run.is_constrained:
            add_constraint_fields(mode.run, outcome)
        if mode.run.outputs.residuals is not None:
            add_residual_fields(mode.run, outcome.fields)
        outcome.has_operator = not (mode.run.is_constrained or mode.run.evaluator.is_gauss_newton)
        outcome.noise = mode.run.noise.excessive or mode.run.noise.deviations[OBJECTIVE]
        outcome.last_error = persistent_error(mode.run, self.calls_before_tolerance)
        return outcome


cdef object choose_direction(str name, Py_ssize_t n):
    return BlockedBFGS if name == "lbfgs" and n > LONGEST_UNBLOCKED else DIRECTIONS[name]


cpdef drive(list solvers):
    """Run the first of these solvers to its end, and perhaps more. Mark them as `ended`.

    Compiled runs follow one another without the GIL, because handing it between threads takes
    longer than a small run. A Python objective keeps it, or would take it for every call.
    """
    cdef Solver solver = solvers[0]
    cdef Py_ssize_t k, begun = 0, total = len(solvers)
    cdef double until = monotonic() + TIME_SLICE if total > 1 else 0
    cdef bint goes_on = False
    cdef bint compiled = solver.compiled
    if compiled:
        listen_to(solvers)
    try:
        if not compiled:
            begun = 1
            solver.proceed()
        else:
            with nogil:
                while begun == 0 or (begun < total and monotonic() < until):
                    begun += 1
                    (<Solver> borrow_from_list(<PyObject*> solvers, begun - 1)).proceed()
    except BaseException as error:
        solver = solvers[begun - 1]
        goes_on = solver.catch(error)
    if compiled:
        stop_listening()
    if goes_on:
        drive([solver])
    for k in range(begun):
        (<Solver> solvers[k]).ended = True


cdef int listen_to(list solvers) except -1:
    """To their C functions, until `stop_listening`."""
    cdef Solver solver
    return start_listening(
        [solver.mode.run.evaluator.function.native for solver in solvers if solver.compiled]
    )


cdef object persistent_error(Run run, long long calls_before):
    """An error that nearly every call raised is a fault in the objective, not its domain's edge."""
    cdef long long nfail = run.evaluator.function.nfail
    if nfail >= 20 and nfail > 0.9 * (run.budget.nfev - calls_before):
        return run.evaluator.function.last_error
    return None


cdef dict gather_fields(Mode mode):
    cdef Run run = mode.run
    run.memory.verify()
    cdef const Point* last = &run.iterates.current
    cdef bint at_best = run.best.is_tied_by(last) and run.convergence.is_tie(&run.best.point, last)
    cdef dict fields = BLANK_FIELDS.copy()
    fields["fun"], fields["x"], fields["jac"] = run.best.point.f, run.best.x_array, run.best.g_array
    fields["nit"], fields["nfev"], fields["njev"] = run.budget.nit, run.budget.nfev, run.budget.njev
    fields["hess_inv"] = run.direction.export(at_best)
    fields["nfail"] = run.evaluator.function.nfail
    fields["confirmed"] = run.best.is_confirmed()
    if run.monitor.trace is not None:
        fields["trace"] = run.monitor.trace.export()
    if run.variables.whole != NULL:
        fields["x"] = run.variables.new_point(run.best.point.x)
    if run.variables.free is not None:
        fields["jac"] = new_vector(run.variables.total)
        run.variables.scatter(run.variables.total, run.best.point.g, unchecked_data(fields["jac"]))
        fields["hess_inv"] = run.variables.expand_hess_inv(fields["hess_inv"])
    mode.add_fields(fields)
    return fields


cdef int add_errors(Run run, Outcome outcome) except -1:
    cdef cnp.npy_intp n = run.variables.total
    errors, mask = new_vector(n), cnp.PyArray_SimpleNew(1, &n, cnp.NPY_INT64)
    outcome.fields["stderr"], outcome.fields["active_mask"] = errors, mask
    outcome.names_variables = run.best.describe(
        run.variables, unchecked_data(errors), <int64_t*> cnp.PyArray_DATA(mask)
    )
    return 0


cdef int add_residual_fields(Run run, dict fields) except -1:
    """Each is None if the best point has none."""
    cdef Residuals residuals = run.outputs.residuals
    cdef const Point* best = &run.best.point
    cdef bint has_jacobian = best.fit.stamp and all_finite(run.n, best.g)
    fields["residuals"] = residuals.as_array(best.fit.residuals.entries)
    fields["jacobian"] = residuals.export_jacobian(best) if has_jacobian else None
    return 0


cdef int add_constraint_fields(Run run, Outcome outcome) except -1:
    cdef Rows rows = run.rows
    cdef const Point* best = &run.best.point
    outcome.worst_row = rows.worst(best)
    outcome.fields["maxcv"] = rows.maxcv(best)
    outcome.fields["multipliers"] = [rows.multipliers(best)[i] for i in range(rows.m)]
    if not run.best.is_confirmed():
        outcome.fields["hess_inv"] = None
    return 0
