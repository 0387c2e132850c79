"""The steepest-descent direction."""

# uses: memory, budget, point, box, direction

cimport cython

from scipy_nmls._core.base.vectors cimport dot, subtract


@cython.final
cdef class Steepest(Direction):
    """H stays diagonal. With the paper's H0 it stays I."""

    cdef double* s
    cdef double* y

    def __init__(self, Box box, Budget budget, Workspace memory, settings):
        Direction.__init__(self, box, budget, memory, settings)
        self.s, self.y = memory.take(self.n), memory.take(self.n)

    cdef int update(self, const Point* old, const Point* new) except -1 nogil:
        if self.scaled:
            subtract(self.n, new.x, old.x, self.s)
            subtract(self.n, new.g, old.g, self.y)
            self.fit_scale(self.s, self.y, dot(self.n, self.s, self.y))
        return 0
