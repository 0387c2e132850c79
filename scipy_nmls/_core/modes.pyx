"""The paper and escape modes: what a run does once its start is evaluated."""

from libc.math cimport fabs

from scipy_nmls._core.trace cimport DESCEND, POLISH
from scipy_nmls._core.vectors cimport Point, copy, norm, subtract

# Iterations without a lower value after which an exploration ends.
cdef int PATIENCE = 10
# The second exploration's first trial is this many times as long as the whole descent.
# From 4 to 16 the share of runs that end lower changes by two points at most.
cdef double REACH = 8


cdef class Mode:
    """A run has up to three parts. After the first, the objective's errors are forgiven."""

    def __init__(self, Run run, Search search, dict settings):
        self.run, self.search, self.descent = run, search, Descent(run)

    cdef bint settle(self) except -1 nogil:
        """The first part. Return whether there is a second."""
        return False

    cdef int roam(self) except -1 nogil:
        return 0

    cdef int finish(self) except -1 nogil:
        """Spend the reserve, if the second part held one back."""
        return 0

    cdef str name_ending(self, str ending):
        """How the run counts, given that it ran out of budget or of progress."""
        if self.run.best_converged:
            return "converged"
        if ending == "precision" and self.run.objective.reached_minus_infinity:
            return "unbounded"
        return ending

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

    cdef str name_ending(self, str ending):
        if self.run.converged and not self.run.best_converged:
            return "overshot"
        return Mode.name_ending(self, ending)


cdef class Escape(Mode):
    """Descend from x0, explore from x0, and polish the lowest point of the exploration.

    Algorithm 1's first step is as long as the gradient, which may be too short to leave the
    basin. So if that finds nothing lower, it explores once more, with a first step sized by
    the descent.
    """

    cdef Point origin
    cdef double sigma, distance, most

    def __init__(self, Run run, Search search, dict settings):
        Mode.__init__(self, run, search, settings)
        self.origin.g = run.memory.take(run.n)

    cdef bint settle(self) except -1 nogil:
        cdef Point* start = &self.run.current
        if self.run.converged:  # no rule can leave a stationary point
            return False
        if self.search.rule.relaxes:
            self.origin = Point(self.run.x0, self.origin.g, start.f, start.gnorm, True)
            copy(self.run.n, start.g, self.origin.g)
        self.descent.converge(DESCEND)
        return self.search.rule.relaxes

    cdef int roam(self) except -1 nogil:
        cdef double f = self.run.best.f, size = fabs(self.origin.f), gain = self.origin.f - f
        self.sigma = size if size >= 0.01 * gain else gain
        subtract(self.run.n, self.run.best.x, self.origin.x, self.run.d)
        self.distance = norm(self.run.n, self.run.d, 2) or 1
        # Once it is in a basin, Algorithm 1 creeps down it for far longer than a descent.
        self.most = 2 * PATIENCE + self.run.budget.nit // 2

        self.explore_and_polish(0)
        if not self.run.is_clearly_below(self.run.best.f, f):
            self.explore_and_polish(REACH * self.distance)
        return 0

    cdef int explore_and_polish(self, double length) except -1 nogil:
        """A length of 0 gives the paper's first step."""
        self.run.resume(&self.origin)
        self.search.start(self.sigma, self.descent.scale_for(length) if length else 0)
        if self.search.explore(PATIENCE, self.most):
            self.descent.restart(self.distance)
            self.descent.converge(POLISH)
        return 0
