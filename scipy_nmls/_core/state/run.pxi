"""The parts of one run, and the order in which they hear of a new iterate.

Any layer above may read a part's fields, but as a rule only its own methods change them.
"""

# uses: memory, ending, budget, point, box, scales, variables, outputs, noise, rows, caller
# uses: evaluator, direction, iterates, merit, convergence, pace, best, trace, monitor

cimport cython
from libc.math cimport isnan


@cython.final
cdef class Run:
    cdef Py_ssize_t n
    cdef bint is_constrained
    cdef bint has_own_gradient  # whether the user gave one for f
    cdef bint has_diverged  # whether a descent found no end to the fall of f
    cdef Workspace memory
    cdef Variables variables
    cdef Box box
    cdef Scales scales
    cdef Budget budget
    cdef Evaluator evaluator
    cdef Outputs outputs
    cdef Caller caller
    cdef Noise noise
    cdef Rows rows  # None without general constraints
    cdef Direction direction
    cdef Iterates iterates
    cdef Convergence convergence
    cdef Pace pace
    cdef Best best
    cdef Monitor monitor

    def __init__(
        self, x0, Evaluator evaluator, Direction direction, Workspace memory, settings, observer
    ):
        cdef Scales scales = evaluator.scales
        self.n, self.memory, self.box, self.scales = scales.n, memory, scales.box, scales
        self.budget, self.evaluator, self.direction = evaluator.budget, evaluator, direction
        self.variables, self.noise = evaluator.function.variables, evaluator.noise
        self.outputs, self.caller = evaluator.outputs, evaluator.caller
        self.rows, self.is_constrained = evaluator.rows, evaluator.rows is not None
        self.has_own_gradient = evaluator.function.has_gradient
        if self.is_constrained:
            self.iterates = MeritIterates(x0, evaluator, direction, memory)
        else:
            self.iterates = Iterates(x0, evaluator, direction, memory)
        self.convergence = Convergence(evaluator, scales, memory, settings)
        self.pace = Pace(self.budget, self.convergence, evaluator.is_gauss_newton)
        self.best = Best(self.convergence, evaluator.outputs)
        self.monitor = Monitor(self.variables, evaluator.outputs, self.budget, settings, observer)

    cdef Point take_point(self) except *:
        return self.outputs.take_point()

    cdef void begin(self) noexcept nogil:
        """All that depends on x0, and that a result needs even if nothing is evaluated."""
        self.iterates.begin()
        self.best.replace(&self.iterates.current)
        self.direction.reset(0)

    cdef bint start(self) except -1 nogil:
        """Evaluate x0, and return whether its value and its gradient are finite."""
        self.budget.start_clock()
        self.evaluator.value(&self.iterates.current, True)
        return self.complete_start()

    cdef bint complete_start(self) except -1 nogil:
        """The rest of that, for a current point that has just been given its value."""
        cdef Point* point = &self.iterates.current
        self.best.start(point, self.caller.last_value)
        if isnan(point.f):
            return False
        self.budget.set_deadline()
        self.scales.guess(point)
        cdef bint finite = self.evaluator.gradient(point)
        self.best.replace(point)
        if not finite:
            return False
        self.evaluator.fit_scales(point, self.iterates.d)
        self.direction.set_units(self.scales.for_directions())
        self.assess(False)
        self.check_target()
        return True

    cdef int accept_step(self, Step step) except -1 nogil:
        """End a line search at its trial, which has its gradient, and update H."""
        cdef const Point* old = &self.iterates.current
        cdef const Point* new = &self.iterates.trial
        # A non-monotone step may cross a valley and land at the same height.
        cdef double least_change = -self.iterates.linear_change if step.phase == EXPLORE else 0
        if self.is_constrained:
            least_change = -self.iterates.slope
        self.direction.update(old, new)
        return self.end_iteration(step, self.convergence.is_small_step(old, new, least_change))

    cdef int end_iteration(self, Step step, bint after_small_step) except -1 nogil:
        """Make the trial the next iterate."""
        self.iterates.accept_trial()
        self.budget.count_iteration()
        self.assess(after_small_step)
        self.monitor.record(&self.iterates.current, &self.best.point, step)
        return self.check_target()

    cdef void resume(self, const Point* point) noexcept nogil:
        """Go back to an earlier iterate. A small step that led to it no longer counts."""
        self.iterates.move_to(point)
        self.convergence.test_gradient(&self.iterates.current)

    cdef int recompute_gradient(self) except -1 nogil:
        """At the current point. The old gradient stays if the new one is not finite."""
        if self.iterates.try_point(&self.iterates.current):
            self.iterates.accept_trial()
            self.assess(False)
        return 0

    cdef bint refine_gradient(self) except -1 nogil:
        """Likewise, but more accurately from now on. Return whether that was possible."""
        copy_point(self.n, &self.iterates.current, &self.iterates.trial)
        if not self.evaluator.refine(&self.iterates.trial):
            return False
        if self.iterates.evaluate_trial_gradient():
            self.iterates.accept_trial()
            self.assess(False)
        return True

    cdef void confirm_best(self, double gain, bint vouches, const double* errors) noexcept nogil:
        self.convergence.confirmed_gain = gain
        self.best.confirm(self.direction, vouches, errors)

    cdef int diverge(self) except -1 nogil:
        self.has_diverged = True
        return stop(PRECISION_LOSS)

    cdef void restart_direction(self, double length) noexcept nogil:
        """Forget all curvature, and scale H for a next step of this length."""
        self.direction.reset_for_length(&self.iterates.current, length)

    cdef void save_curvature(self) noexcept nogil:
        self.best.save_curvature(&self.iterates.current, self.direction)

    cdef inline bint saw_minus_infinity(self) noexcept nogil:
        return self.caller.reached_minus_infinity

    cdef inline double calls(self) noexcept nogil:
        """Of fun and jac together. A gradient by differences is already counted in nfev."""
        return self.budget.nfev + (self.budget.njev if self.has_own_gradient else 0)

    cdef inline double calls_left(self) noexcept nogil:
        """If the budget goes on being spent as it has been."""
        return self.calls() * (1 / self.budget.share_spent() - 1)

    cdef inline double step_cost(self) noexcept nogil:
        """The `calls` for a value and its gradient."""
        return 2 if self.has_own_gradient else self.simplex_gradient()

    cdef inline double simplex_gradient(self) noexcept nogil:
        """The calls for a value and its gradient by differences: the usual unit of a budget."""
        return self.n + 1

    cdef void assess(self, bint after_small_step) noexcept nogil:
        self.convergence.test(&self.iterates.current, after_small_step)
        self.best.update(&self.iterates.current)

    cdef int check_target(self) except -1 nogil:
        if self.convergence.reaches_target(feasible_value(&self.iterates.current)):
            self.best.replace(&self.iterates.current)
            stop(TARGET_REACHED)
        return 0
