"""Paper mode: Algorithm 1 and nothing else."""

# uses: trace, mode

cimport cython
from libc.math cimport fabs


@cython.final
cdef class Paper(Mode):
    cdef bint solve_locally(self) except -1 nogil:
        self.nonmonotone.start(fabs(self.current.f), 0)
        while not self.current.converged and self.nonmonotone.iterate():
            pass
        return self.confirmation is not None

    cdef int polish(self) except -1 nogil:
        return self.confirm_best(POLISH)
