"""What the modes and the check ask of a monotone descent to the nearest minimum."""

# uses: point, iterates, convergence, trace, run

from libc.math cimport INFINITY, fabs

# A step that leaves f where it was still counts as progress if the gradient falls to this share.
cdef double GRADIENT_PROGRESS = 0.9
# Each time that its estimate of the gain proves too low, a descent's tolerances shrink by this
# factor. After so many times they are below the rounding of f.
cdef double DISTRUST = 0.1
cdef int MOST_DISTRUSTS = 6
# In a search, the quadratic model is trusted to within this factor, once the gain that it still
# sees is that much below the descent's own.
cdef double MODEL_MARGIN = 100
# A search needs each minimum to this share of f or of the descent's gain. The polish does the
# rest. The first share holds whatever the descent has gained.
cdef double FINE_SHARE = 1e-9
cdef double ROUGH_SHARE = 1e-6


cdef class Descent:
    """A thorough one makes its gradients more accurate when it stalls. One of many does not."""

    cdef Run run
    cdef Iterates iterates
    cdef const Point* current
    cdef bint is_thorough
    cdef double slack  # the multiple of the tolerances at which its own estimate ends it
    cdef Phase phase
    cdef bint has_direction  # whether iterates.d is already that of the next iteration
    cdef double lowest_f, lowest_gnorm
    cdef int stalled_steps  # since f or the gradient last fell

    def __init__(self, Run run, bint is_thorough):
        self.run, self.iterates, self.current = run, run.iterates, &run.iterates.current
        self.is_thorough, self.slack = is_thorough, DESCENDING

    # What a subclass provides or may override.

    cdef int converge(self, Phase phase) except -1 nogil:
        """Descend from the current point until it has converged or precision runs out."""
        raise NotImplementedError

    cdef void start(self, Phase phase) noexcept nogil:
        """Begin at the current point, with the present H."""
        self.phase, self.lowest_f = phase, self.iterates.merit(self.current)
        self.forget_stall()

    cdef bint iterate(self) except -1 nogil:
        """Take a step, or mend what prevents one. Return False if nothing helps."""
        raise NotImplementedError

    cdef double predicted_decrease(self) except? -1 nogil:
        """Twice the drop to the minimum of the quadratic model."""
        raise NotImplementedError

    cdef bint is_settled(self, double slack) except -1 nogil:
        """Whether the model sees nothing to gain, at this multiple of the tolerances."""
        raise NotImplementedError

    cdef bint has_gone_far_enough(self, double decrease, double f_best) except -1 nogil:
        """In a search: whether f can fall little further, or too little to get below f_best."""
        cdef double remaining = self.predicted_decrease(), f = self.current.f
        if MODEL_MARGIN * remaining > decrease:
            return False
        if MODEL_MARGIN * remaining < f - f_best or remaining <= FINE_SHARE * fabs(f):
            return True
        return remaining <= ROUGH_SHARE * (
            decrease if self.current.converged else min(decrease, fabs(f))
        )

    cdef int break_off(self) except -1 nogil:
        """End short of a minimum, but at a feasible point if one is within a few steps."""
        return 0

    cdef void distrust(self, int times) noexcept nogil:
        """Go on for longer, after its estimate of the gain has proved too low this often."""
        self.slack = DESCENDING * DISTRUST ** min(times, MOST_DISTRUSTS)

    cdef inline const double* next_direction(self) except NULL nogil:
        """The d of the next iteration, which then does not compute it again."""
        if not self.has_direction:
            self.iterates.find_direction()
            self.has_direction = True
        return self.iterates.d

    cdef inline void count_step(self, bint has_gained) noexcept nogil:
        self.stalled_steps += 1
        if has_gained or self.current.gnorm < GRADIENT_PROGRESS * self.lowest_gnorm:
            self.lowest_gnorm, self.stalled_steps = self.current.gnorm, 0

    cdef inline void forget_stall(self) noexcept nogil:
        self.has_direction, self.stalled_steps, self.lowest_gnorm = False, 0, INFINITY

    cdef bint refine_gradient(self) except -1 nogil:
        """Estimate the gradient again, more accurately, and return whether that was possible."""
        if not (self.is_thorough and self.run.refine_gradient()):
            return False
        self.forget_stall()
        return True
