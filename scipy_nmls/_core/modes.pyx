"""The paper and escape modes: what a run does once its start is evaluated."""

from libc.math cimport fabs

from scipy_nmls._core.trace cimport DESCEND, POLISH

# Iterations without a lower value after which the exploration ends.
cdef int PATIENCE = 20


cdef class Mode:
    """A run has two parts. Only in the second are the objective's errors forgiven."""

    def __init__(self, Run run, Search search, dict settings):
        self.run, self.search, self.descent = run, search, Descent(run)

    cdef bint settle(self) except -1 nogil:
        """The first part. Return whether there is a second."""
        return False

    cdef int roam(self) except -1 nogil:
        return 0

    cdef dict extras(self):
        """This mode's own fields of the result."""
        return {}


cdef class Paper(Mode):
    """Algorithm 1 and nothing else."""

    cdef bint settle(self) except -1 nogil:
        self.search.start(fabs(self.run.current.f), 0)
        while not self.run.converged and self.search.iterate():
            pass
        return False


cdef class Escape(Mode):
    """Descend from x0, explore from x0, and polish the lowest point of the exploration."""

    cdef bint settle(self) except -1 nogil:
        if self.run.converged:  # no rule can leave a stationary point
            return False
        self.descent.converge(DESCEND)
        return self.search.rule.relaxes

    cdef int roam(self) except -1 nogil:
        cdef double size = fabs(self.run.f_start), gain = self.run.f_start - self.run.best.f
        # Once it is in a basin, Algorithm 1 creeps down it for far longer than a descent.
        cdef double most = 2 * PATIENCE + self.run.budget.nit
        self.run.resume(&self.run.anchor)
        self.search.start(size if size >= 0.01 * gain else gain, 0)
        if self.search.explore(PATIENCE, most):
            self.run.direction.reset(0)
            self.descent.converge(POLISH)
        return 0
