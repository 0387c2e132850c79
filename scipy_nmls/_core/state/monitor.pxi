"""What the user asked to see of each iteration: a row of the trace, and a callback."""

# uses: ending, budget, point, variables, residuals, outputs, trace

cimport cython


@cython.final
cdef class Monitor:
    """`observer` is None, or is called at each iterate and returns True to stop."""

    cdef Variables variables
    cdef Residuals residuals  # or None
    cdef Budget budget
    cdef Trace trace  # or None
    cdef object observer

    def __init__(self, Variables variables, Outputs outputs, Budget budget, settings, observer):
        self.variables, self.budget, self.observer = variables, budget, observer
        self.residuals = outputs.residuals
        self.trace = Trace(outputs.memory) if settings.trace else None

    cdef int record(self, const Point* point, const Point* best, Step step) except -1 nogil:
        cdef Row row
        if self.trace is not None:
            row.f, row.best_f, row.grad_norm, row.step = point.f, best.f, point.gnorm, step
            row.nfev, row.njev = self.budget.nfev, self.budget.njev
            self.trace.append(row)
        if self.observer is not None:
            self.notify(point, best)
        return 0

    cdef int notify(self, const Point* point, const Point* best) except -1 with gil:
        progress = {
            "x": self.variables.new_point(point.x),
            "fun": point.f,
            "nit": self.budget.nit,
            "nfev": self.budget.nfev,
            "best_x": self.variables.new_point(best.x),
            "best_fun": best.f,
        }
        if self.residuals is not None:
            progress["residuals"] = self.residuals.as_array(point.fit.residuals.entries)
        if self.observer(progress, best.violation, self.budget.share_spent()):
            stop(CALLBACK)
        return 0
