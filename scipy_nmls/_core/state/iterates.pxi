"""The current iterate, the line that is searched from it, and the trial point on that line."""

# uses: memory, budget, point, box, outputs, noise, evaluator, direction

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN

from scipy_nmls._core.base.vectors cimport all_finite, copy

# A periodic variable is wrapped once it is so many periods outside its range. Never wrapped, its
# size would mislead. Wrapped at once, it would jump to and fro about a minimum at the seam.
cdef double LEEWAY_OF_PERIODS = 0.5


cdef class Iterates:
    """It takes the array `x0` over."""

    cdef Py_ssize_t n
    cdef Box box
    cdef Evaluator evaluator
    cdef Noise noise
    cdef Budget budget
    cdef Direction direction
    cdef object x0_array
    cdef double* x0
    cdef Point current, trial

    cdef double* d
    cdef double longest_step
    cdef double slope  # <g, d> at the current point, or NaN if the direction has failed
    cdef double linear_change  # <g, trial - x>: the change in f that the gradient predicts
    cdef bint clipped  # whether a bound bent the path to the trial

    def __init__(self, x0, Evaluator evaluator, Direction direction, Workspace memory):
        cdef Py_ssize_t n = direction.n
        cdef Outputs outputs = evaluator.outputs
        self.n, self.box, self.evaluator, self.direction = n, direction.box, evaluator, direction
        self.noise, self.budget = evaluator.noise, evaluator.budget
        self.current, self.trial = outputs.take_point(), outputs.take_point()
        self.d, self.longest_step = memory.take(n), DBL_MAX
        self.x0_array, self.x0 = x0, data_of(x0, n)

    cdef void begin(self) noexcept nogil:
        """Move x0 into the box, and make it the current point."""
        self.box.move_start(self.x0)
        copy(self.n, self.x0, self.current.x)
        forget_gradient(&self.current)

    cdef double merit(self, const Point* point) noexcept nogil:
        """What a line search lowers."""
        return point.f

    cdef int find_direction(self) except -1 nogil:
        cdef bint is_found = self.direction.apply(&self.current, self.d)
        self.slope = self.box.slope(&self.current, self.d) if is_found else NAN
        return 0

    cdef inline bint has_descent_direction(self) noexcept nogil:
        return -INFINITY < self.slope < 0

    cdef bint try_step(self, double step, bint retry, bint gradient_follows) except -1 nogil:
        """Evaluate f at the trial P(x + step d), or return False if that is x itself."""
        cdef const double* x = self.current.x
        if self.box.lands_on(x, step, self.d, x):
            return False
        # Rounding or the box may send a retry to the point that was just evaluated.
        cdef bint known = retry and self.box.lands_on(x, step, self.d, self.trial.x)
        self.place_trial(step)
        if known:
            self.budget.poll()
        elif self.linear_change <= 0 and all_finite(self.n, self.trial.x):
            self.evaluator.value(&self.trial, gradient_follows)
        else:
            self.budget.poll()
            self.trial.f = NAN
        return True

    cdef inline void reject_step(self, double step) noexcept nogil:
        self.direction.reject(step)

    cdef inline int recall_step(self, double step, double f) except -1 nogil:
        """Go back to an earlier trial of this line search, which had this value and no gradient."""
        self.place_trial(step)
        self.trial.f, self.trial.has_gradient = f, False
        if self.trial.fit.residuals != NULL:  # later trials have overwritten them
            self.evaluator.value(&self.trial, False)
        return 0

    cdef inline void place_trial(self, double step) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* x = self.current.x
        self.clipped = self.box.place(x, step, self.d, &self.trial)
        self.linear_change = step * self.slope
        if self.clipped:
            self.linear_change = 0
            for i in range(self.n):
                self.linear_change += self.current.g[i] * (self.trial.x[i] - x[i])

    cdef inline bint try_point(self, const Point* point) except -1 nogil:
        """Make a point with a known value the trial, and return whether its gradient is finite."""
        copy_point(self.n, point, &self.trial)
        self.trial.has_gradient = False
        return self.evaluate_trial_gradient()

    cdef inline bint evaluate_trial_gradient(self) except -1 nogil:
        """Return whether it is finite."""
        return self.evaluator.gradient(&self.trial)

    cdef inline double trial_slope(self) noexcept nogil:
        return self.box.slope(&self.trial, self.d)

    cdef inline void accept_trial(self) noexcept nogil:
        """Until the next trial, `trial` then holds the previous iterate."""
        self.current, self.trial = self.trial, self.current
        self.box.wrap(self.current.x, LEEWAY_OF_PERIODS)

    cdef inline void move_to(self, const Point* point) noexcept nogil:
        copy_point(self.n, point, &self.current)
