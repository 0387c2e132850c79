"""Search directions d = -H g on the variables that no bound holds."""

from libc.math cimport fabs, isfinite

from scipy_nmls._core.memory cimport Workspace
from scipy_nmls._core.vectors cimport square


cdef class Direction:
    """Steepest descent, where H is diagonal. The quasi-Newton directions start from it."""

    def __init__(self, Box box, Workspace memory, dict settings):
        self.n = box.n
        self.box = box

    cdef void reset(self, double scale) noexcept nogil:
        """Forget all curvature.

        A scale of 0 gives the paper's H0 = I, or the user's. Any other is a first guess
        at the size of H, which the next update corrects.
        """
        self.scaled = scale != 0
        self.scale = scale if self.scaled else 1
        self.fresh = True

    cdef void restore(self) noexcept nogil:
        """Go back to the H that was kept, if there is one."""

    cdef void update(self, const Point* old, const Point* new) noexcept nogil:
        if self.scaled:
            self.fit_scale(old, new)

    cdef void apply(self, const Point* point, double* d) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            d[i] = -self.diagonal(i) * point.g[i]

    cdef void keep(self) noexcept nogil:
        """Set H aside for the result, since the run may go on somewhere worse."""

    cdef object export(self, bint up_to_date):
        """The kept H as a matrix, the pairs (S, Y) that make up H, or None for I.

        `up_to_date` says whether the present H belongs to the best point.
        """
        return None

    cdef double diagonal(self, Py_ssize_t i) noexcept nogil:
        return self.scale if self.units == NULL else self.scale * self.units[i] * self.units[i]

    cdef void fit_scale(self, const Point* old, const Point* new) noexcept nogil:
        """Set scale = s'y / y'y (Shanno and Phua) over the variables that moved."""
        cdef Py_ssize_t i
        cdef double sy = 0, yy = 0, size = 0, s, y
        for i in range(self.n):
            size = max(size, fabs(new.g[i] - old.g[i]))  # y'y itself may overflow
        for i in range(self.n):
            s, y = new.x[i] - old.x[i], (new.g[i] - old.g[i]) / size
            if s != 0 or not self.box.bounded:
                sy += s * y
                yy += square(y if self.units == NULL else y * self.units[i])
        if sy > 0 and isfinite(sy / yy / size):
            self.scale = sy / yy / size
