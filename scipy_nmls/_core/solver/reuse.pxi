"""Solvers that make run after run. Building one takes as long as dozens of small iterations."""

# uses: memory, snapshot, native, functions, run, solver

cimport cython


@cython.final
cdef class Reusable:
    """A solver that can go back to the state in which it was built."""

    cdef Solver solver
    cdef Run run
    cdef Snapshot snapshot

    def __init__(self, Solver solver):
        self.solver, self.run = solver, solver.mode.run
        if self.run.is_constrained:
            self.run.rows.forget_start()
        self.snapshot = Snapshot(solver.mode, self.run.memory, (Function, CFunction))

    cdef int restart(self, const double* x0, unsigned long long seed) except -1 nogil:
        self.snapshot.restore()
        self.run.variables.gather(self.run.n, x0, self.run.iterates.x0)
        self.solver.mode.set_seed(seed)
        self.solver.begin()
        return 0

    cdef Outcome solve(self, x0, objective):
        """The solver keeps neither the objective nor anything that is in the outcome."""
        cdef Function function = self.run.evaluator.function
        function.adopt(objective)
        self.restart(data_of(x0, self.run.n), 0)
        drive([self.solver])
        cdef Outcome outcome = self.solver.make_outcome()
        function.let_go()
        for name in ("x", "jac", "hess_inv"):
            outcome.fields[name] = copy_arrays(outcome.fields[name])
        if self.run.outputs.residuals is not None:  # which may have taken much memory
            self.snapshot.restore()
        return outcome


def solve_plainly(x0, objective, settings):
    """A whole run without bounds, constraints or an observer. Returns its `Outcome`.

    From the second call on, a solver waits in `settings.idle_solvers` for each kind of objective.
    While one runs it is not in there, so other threads and nested calls build their own.
    """
    cdef dict idle = settings.idle_solvers
    native, jac = objective.native, objective.jac
    kind = (jac is None) + 2 * (jac is True) + (0 if native is None else 4 << native.takes_gradient)
    waiting = idle.pop(kind, None)
    if not isinstance(waiting, Reusable):
        solver = Solver(x0, objective, None, None, settings, None, None)
        if waiting is None:
            idle[kind] = "seen once"
            drive([solver])
            return solver.report()
        waiting = Reusable(solver)
    outcome = (<Reusable> waiting).solve(x0, objective)
    idle[kind] = waiting
    return outcome


cdef object copy_arrays(arrays):
    """Of one array, a tuple of them, or None."""
    if type(arrays) is tuple:
        return tuple([copy_array(array) for array in arrays])
    return None if arrays is None else copy_array(arrays)
