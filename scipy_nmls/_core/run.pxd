from scipy_nmls._core.box cimport Box
from scipy_nmls._core.budget cimport Budget
from scipy_nmls._core.direction cimport Direction
from scipy_nmls._core.memory cimport Workspace
from scipy_nmls._core.objective cimport Objective
from scipy_nmls._core.trace cimport Phase, Step, Trace
from scipy_nmls._core.vectors cimport Point


cdef class Run:
    cdef Py_ssize_t n
    cdef Workspace memory
    cdef Objective objective
    cdef Budget budget
    cdef Box box
    cdef Direction direction
    cdef Trace trace
    cdef object observer
    cdef double gtol, order, xrtol, ftol, ftarget

    cdef Phase phase
    cdef Point current, trial, best
    cdef double* x0
    cdef object start_array, best_x, best_g  # the result takes over the best point's arrays
    cdef bint converged, best_converged
    cdef double f_start, f_kept

    cdef double* d
    cdef double slope  # <g, d> at the current point
    cdef double predicted  # <g, trial - x>
    cdef bint clipped  # whether a bound bent the path to the trial

    cdef bint start(self) except -1 nogil
    cdef void resume(self, const Point* point) noexcept nogil
    cdef bint aim(self) except -1 nogil
    cdef void find_direction(self) noexcept nogil
    cdef bint try_step(self, double step, bint retry, bint gradient_follows) except -1 nogil
    cdef int advance(self, Step step) except -1 nogil
    cdef int move_to_trial(self, Step step, bint settled) except -1 nogil
    cdef bint is_small_step(self) noexcept nogil
    cdef void assess(self, bint settled) noexcept nogil
    cdef double slack(self, const Point* minimum, const Point* other) noexcept nogil
    cdef bint ties_best(self) noexcept nogil
    cdef bint is_clearly_below(self, double f, double other) noexcept nogil
    cdef void keep_curvature(self) noexcept nogil
    cdef double noise(self, double f) noexcept nogil
    cdef int notify(self) except -1 with gil
