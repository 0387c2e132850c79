"""Search directions d = -H g, on the variables whose bounds are not binding."""

# uses: memory, budget, point, box

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport NAN, isfinite, isnan

from scipy_nmls._core.base.vectors cimport clip, dot, is_safe_sum_of_squares, max_norm, norm, square


cdef class Direction:
    """What the directions share: H starts as a diagonal matrix with a fitted scale."""

    cdef Py_ssize_t n
    cdef Box box
    cdef Budget budget  # which a step that takes more than O(n^2) must tell of its work
    cdef double* scratch
    cdef object hess_inv0  # the user's H0, or None
    cdef const double* sizes  # the units of a step's length; NULL means 1
    cdef const double* units  # the same, unless `adopt` has brought better ones since the reset
    cdef double scale  # H starts as scale * diag(units^2)
    cdef bint scaled  # whether H has the objective's scale, so that a step of 1 is natural
    cdef bint is_dense  # whether H is a matrix
    cdef bint is_initial  # whether H has had no update since the last reset

    def __init__(self, Box box, Budget budget, Workspace memory, settings):
        self.n, self.box, self.budget, self.scratch = box.n, box, budget, memory.scratch
        self.hess_inv0 = settings.hess_inv0

    # A direction overrides these ten as it needs.

    cdef void reset(self, double scale) noexcept nogil:
        """Forget all curvature.

        A scale of 0 gives the paper's H0 = I, or the user's. Any other is a first guess
        at the size of H, which the next update corrects.
        """
        self.scaled = scale != 0
        self.scale = scale if self.scaled else 1
        self.is_initial, self.units = True, self.sizes

    cdef bint adopt(self, const double* H, const double* units) noexcept nogil:
        """Go on from a measured inverse Hessian, and return whether H now is that matrix.

        Otherwise H starts again from diag(units^2). The caller keeps the units alive.
        """
        self.reset(1)
        self.units = units
        return False

    cdef int update(self, const Point* old, const Point* new) except -1 nogil:
        """Learn from a step."""
        return 0

    cdef bint apply(self, const Point* point, double* d) except -1 nogil:
        """Write -H g to d. Return False if there is no such step; the caller may then `reset`."""
        cdef Py_ssize_t i
        for i in range(self.n):
            d[i] = -self.diagonal(i) * point.g[i]
        return True

    cdef void reject(self, double step) noexcept nogil:
        """Hear that a line search has rejected the trial at this multiple of the last d."""

    cdef void save(self) noexcept nogil:
        """Set H aside for the result, since the run may go on somewhere worse."""

    cdef void restore(self) noexcept nogil:
        """Go back to the H that was saved, if there is one."""

    cdef void conclude(self, const Point* best) noexcept nogil:
        """Hear that the run is over, and which point it returns."""

    cdef const double* finish_matrix(self) noexcept nogil:
        """The saved H of a dense direction, as a full matrix. The run must be over."""
        return NULL

    cdef object export(self, bint up_to_date):
        """The saved H as a matrix, the pairs that make up H as (S, Y, 1 / s'y), or None for I.

        `up_to_date` says whether the present H belongs to the best point.
        """
        return None

    cdef inline void set_units(self, const double* units) noexcept nogil:
        """The caller keeps the n units alive, and may change them."""
        self.sizes = self.units = units

    cdef inline double unit(self, Py_ssize_t i) noexcept nogil:
        return 1 if self.units == NULL else self.units[i]

    cdef inline double diagonal(self, Py_ssize_t i) noexcept nogil:
        return self.scale * self.unit(i) * self.unit(i)

    cdef inline bint is_identity(self) noexcept nogil:
        return self.is_initial and not self.scaled and self.hess_inv0 is None

    cdef inline void reset_for_length(self, const Point* point, double length) noexcept nogil:
        """Reset H so that a step of 1 from this point has this length, in the variables' units."""
        cdef Py_ssize_t i
        self.units = self.sizes
        for i in range(self.n):
            self.scratch[i] = 0 if self.box.is_binding(i, point) else point.g[i] * self.unit(i)
        # Never 0, which would ask for H = I, from which a descent would restart again.
        self.reset(clip(length / (norm(self.n, self.scratch, 2) or 1), DBL_MIN, DBL_MAX))

    cdef inline void fit_scale(
        self, const double* s, const double* y, double sy, double yy=NAN
    ) noexcept nogil:
        """Set scale = s'y / y'y (Shanno and Phua) over the variables that moved.

        The caller may give y'y, if it knows that no bound has held a variable.
        """
        cdef Py_ssize_t i
        cdef double size = 1
        if isnan(yy) and self.units == NULL and not self.box.bounded:
            yy = dot(self.n, y, y)
        if self.units != NULL or not is_safe_sum_of_squares(yy):  # safe from overflow too
            size, yy = max_norm(self.n, y), 0
            for i in range(self.n):
                if s[i] != 0 or not self.box.bounded:
                    yy += square(y[i] / size * self.unit(i))
        cdef double scale = sy / size / yy / size
        if scale > 0 and isfinite(scale):
            self.scale = scale
