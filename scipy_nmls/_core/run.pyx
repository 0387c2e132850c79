"""The state of one run, and the moves on it that every algorithm shares.

An iteration is `aim`, then `try_step` until a trial will do, then `advance`.
"""

from libc.math cimport INFINITY, NAN, fabs, isnan

from scipy_nmls._core.budget cimport stop
from scipy_nmls._core.memory cimport data_of, new_array
from scipy_nmls._core.trace cimport EXPLORE, Row
from scipy_nmls._core.vectors cimport all_finite, copy_point, fill, norm, subtract


cdef class Run:
    """`observer` is None, or is called with (x, f) at each iterate and returns True to stop."""

    def __init__(
        self, x0, Objective objective, Direction direction, Workspace memory, dict settings,
        observer,
    ):
        cdef Py_ssize_t i, n = objective.n
        self.n, self.memory, self.observer = n, memory, observer
        self.objective, self.budget = objective, objective.budget
        self.direction, self.box = direction, direction.box
        self.trace = Trace() if settings["trace"] else None
        self.gtol, self.order = settings["gtol"], settings["norm"]
        self.xrtol, self.ftol = settings["xrtol"], settings["ftol"]
        self.ftarget = settings["ftarget"]
        self.current, self.trial = memory.take_point(n), memory.take_point(n)
        self.d = memory.take(n)
        self.f_kept = INFINITY

        self.start_array, self.x0 = x0, data_of(x0, n)
        for i in range(n):
            self.current.x[i] = self.x0[i] = self.box.project(i, self.x0[i])
        fill(n, NAN, self.current.g)
        self.best_x, self.best_g = new_array(n, self.x0), new_array(n, self.current.g)
        self.best = Point(data_of(self.best_x, n), data_of(self.best_g, n), NAN, NAN, False)
        direction.reset(0)

    cdef bint start(self) except -1 nogil:
        """Evaluate the starting point, and return whether all is finite there."""
        cdef Point* point = &self.current
        self.budget.start_clock()
        self.objective.value(point, True)
        self.f_start = self.best.f = self.objective.last_value
        if isnan(point.f):
            return False
        cdef bint finite = self.objective.gradient(point)
        copy_point(self.n, point, &self.best)
        if not finite:
            return False
        self.assess(False)
        self.budget.arm()
        if point.f <= self.ftarget:
            stop("ftarget")
        return True

    cdef void resume(self, const Point* point) noexcept nogil:
        """Go back to an earlier iterate."""
        copy_point(self.n, point, &self.current)
        self.converged = point.gnorm <= self.gtol

    cdef bint aim(self) except -1 nogil:
        """Begin an iteration: set d and the slope, and return whether d leads downhill."""
        self.budget.require_iteration()
        self.find_direction()
        return -INFINITY < self.slope < 0

    cdef void find_direction(self) noexcept nogil:
        self.direction.apply(&self.current, self.d)
        self.slope = self.box.slope(&self.current, self.d)

    cdef bint try_step(self, double step, bint retry, bint gradient_follows) except -1 nogil:
        """Evaluate f at the trial P(x + step d), or return False if that is x itself."""
        cdef Py_ssize_t i
        cdef const double* x = self.current.x
        if self.box.lands_on(x, step, self.d, x):
            return False
        # Rounding or the box may send a retry to the point that was just evaluated.
        cdef bint known = retry and self.box.lands_on(x, step, self.d, self.trial.x)
        self.clipped = self.box.place(x, step, self.d, self.trial.x)
        self.predicted = step * self.slope
        if self.clipped:
            self.predicted = 0
            for i in range(self.n):
                self.predicted += self.current.g[i] * (self.trial.x[i] - x[i])

        if known:
            self.budget.poll()
        elif self.predicted <= 0 and all_finite(self.n, self.trial.x):
            self.objective.value(&self.trial, gradient_follows)
        else:
            self.budget.poll()
            self.trial.f = NAN
        return True

    cdef int advance(self, Step step) except -1 nogil:
        """End an iteration by accepting the trial, which has its gradient."""
        self.direction.update(&self.current, &self.trial)
        return self.move_to_trial(step, self.is_small_step())

    cdef int move_to_trial(self, Step step, bint settled) except -1 nogil:
        cdef Row row
        self.current, self.trial = self.trial, self.current
        self.budget.nit += 1
        self.assess(settled)
        if self.trace is not None:
            row.phase, row.step = self.phase, step
            row.f, row.best_f, row.grad_norm = self.current.f, self.best.f, self.current.gnorm
            row.nfev, row.njev = self.budget.nfev, self.budget.njev
            self.trace.append(row)
        if self.observer is not None:
            self.notify()
        if self.current.f <= self.ftarget:
            copy_point(self.n, &self.current, &self.best)
            stop("ftarget")
        return 0

    cdef bint is_small_step(self) noexcept nogil:
        """SciPy's ftol and xrtol tests on the step to the trial. Overwrites d."""
        cdef double f = self.current.f, change = fabs(f - self.trial.f)
        if self.phase == EXPLORE:  # it may cross a valley and land at the same height
            change = max(change, -self.predicted)
        if self.ftol > 0 and change <= self.ftol * max(fabs(f), fabs(self.trial.f), 1):
            return True
        if self.xrtol == 0:
            return False
        subtract(self.n, self.trial.x, self.current.x, self.d)
        return norm(self.n, self.d, 2) <= self.xrtol * (self.xrtol + norm(self.n, self.trial.x, 2))

    cdef void assess(self, bint settled) noexcept nogil:
        """Test the current point for convergence, and for being the best. Overwrites d."""
        cdef Point* point = &self.current
        cdef double bar = self.best.f
        point.gnorm = norm(self.n, self.box.projected_gradient(point, self.d), self.order)
        self.converged = settled or point.gnorm <= self.gtol
        # Between points that tie within the tolerance, the converged one wins.
        if self.best_converged and not self.converged and point.f <= bar:
            if point.f >= bar - self.slack(&self.best, point):
                return
        elif self.converged and not self.best_converged:
            bar = min(bar + self.slack(point, &self.best), self.f_start)
        if point.f <= bar:
            copy_point(self.n, point, &self.best)
            self.best_converged = self.converged

    cdef double slack(self, const Point* minimum, const Point* other) noexcept nogil:
        """How far below a converged point another may lie and still be in the same minimum.

        A convex f stays above its tangent plane, which is trusted for a unit distance. The
        rest allows for rounding, and for the error of a gradient by differences.
        """
        cdef Py_ssize_t i
        cdef double drop = 0
        for i in range(self.n):
            if not (self.box.bounded and self.box.holds(i, minimum)):
                drop += fabs(minimum.g[i] * (other.x[i] - minimum.x[i]))
        return min(drop, self.gtol) + self.noise(minimum.f) + min(self.gtol, 1e-5) * self.gtol

    cdef double noise(self, double f) noexcept nogil:
        """The rounding error to expect in a value that took many operations."""
        return 64 * self.objective.function.epsilon * fabs(f)

    cdef bint ties_best(self) noexcept nogil:
        return self.current.f <= self.best.f + self.slack(&self.current, &self.best) and (
            self.converged or self.current.f <= self.best.f + self.noise(self.best.f)
        )

    cdef bint is_clearly_below(self, double f, double other) noexcept nogil:
        """Whether two values differ by more than those of one converged minimum do."""
        return f < other - 1e-8 * fabs(f) - 100 * self.gtol * self.gtol

    cdef void keep_curvature(self) noexcept nogil:
        """Keep H for the result if this is the best point and clearly a new one.

        A few more steps in the same minimum, after a reset, would leave a poorer H.
        """
        if self.ties_best() and self.is_clearly_below(self.current.f, self.f_kept):
            self.direction.keep()
            self.f_kept = self.current.f

    cdef int notify(self) except -1 with gil:
        if self.observer(new_array(self.n, self.current.x), self.current.f):
            stop("callback")
        return 0
