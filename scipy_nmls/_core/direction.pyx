"""Search directions d = -H g on the variables that no bound holds."""

from libc.math cimport isfinite

from scipy_nmls._core.memory cimport Workspace
from scipy_nmls._core.vectors cimport dot, max_norm, square, subtract


cdef class Direction:
    """What the directions share: H starts as a diagonal matrix with a fitted scale."""

    def __init__(self, Box box, Workspace memory, dict settings):
        self.n = box.n
        self.box = box
        self.given = settings["hess_inv0"] is not None

    cdef void reset(self, double scale) noexcept nogil:
        """Forget all curvature.

        A scale of 0 gives the paper's H0 = I, or the user's. Any other is a first guess
        at the size of H, which the next update corrects.
        """
        self.scaled = scale != 0
        self.scale = scale if self.scaled else 1
        self.fresh = True

    cdef bint is_identity(self) noexcept nogil:
        return self.fresh and not (self.scaled or self.given)

    cdef void restore(self) noexcept nogil:
        """Go back to the H that was kept, if there is one."""

    cdef void update(self, const Point* old, const Point* new) noexcept nogil:
        """Learn from a step."""

    cdef void apply(self, const Point* point, double* d) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            d[i] = -self.diagonal(i) * point.g[i]

    cdef void keep(self) noexcept nogil:
        """Set H aside for the result, since the run may go on somewhere worse."""

    cdef object export(self, bint up_to_date):
        """The kept H as a matrix, the pairs that make up H as (S, Y, 1 / s'y), or None for I.

        `up_to_date` says whether the present H belongs to the best point.
        """
        return None

    cdef double diagonal(self, Py_ssize_t i) noexcept nogil:
        return self.scale if self.units == NULL else self.scale * self.units[i] * self.units[i]

    cdef void fit_scale(self, const double* s, const double* y, double sy) noexcept nogil:
        """Set scale = s'y / y'y (Shanno and Phua) over the variables that moved."""
        cdef Py_ssize_t i
        cdef double size = 1, yy = dot(self.n, y, y)
        if self.box.bounded or self.units != NULL or not 1e-290 < yy < 1e290:
            size, yy = max_norm(self.n, y), 0
            for i in range(self.n):
                if s[i] != 0 or not self.box.bounded:
                    yy += square(y[i] / size * (1 if self.units == NULL else self.units[i]))
        cdef double scale = sy / size / yy / size
        if scale > 0 and isfinite(scale):
            self.scale = scale


cdef class Steepest(Direction):
    """H stays diagonal. With the paper's H0 it stays I."""

    cdef double* s
    cdef double* y

    def __init__(self, Box box, Workspace memory, dict settings):
        Direction.__init__(self, box, memory, settings)
        self.s, self.y = memory.take(self.n), memory.take(self.n)

    cdef void update(self, const Point* old, const Point* new) noexcept nogil:
        if self.scaled:
            subtract(self.n, new.x, old.x, self.s)
            subtract(self.n, new.g, old.g, self.y)
            self.fit_scale(self.s, self.y, dot(self.n, self.s, self.y))
