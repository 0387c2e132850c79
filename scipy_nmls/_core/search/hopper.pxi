"""The loop of every search: choose a move, hop to its lowest probe, and descend from there."""

# uses: point, pace, trace, run, nonmonotone, descent, sqp, region, archive, incumbent, sampler
# uses: penalised, aligned, moves

cimport cython
from cpython.object cimport PyObject
from libc.math cimport INFINITY, fabs, sqrt

from scipy_nmls._core.base.vectors cimport copy

# Relative to |f|: a minimum this much lower than the best counts as a move's success, and one
# this close to it counts as a return to the same minimum.
cdef double LEAST_IMPROVEMENT = 1e-6
cdef double SAME_VALUE = 1e-5
# Two descents agree if their ends differ by this share of each range, as a root mean square.
cdef double SAME_PLACE = 0.02
cdef double LEAST_RADIUS = 1e-12  # of an entry in the archive, so that rounding makes no new one


@cython.final
cdef class Hopper:
    """The moves share the calls, but one that finds a better minimum gets more.

    Where bounds may span many decades, each move has a twin on a logarithmic scale.
    No descent ends on `gtol` alone, or a flat region would pass for a minimum.
    """

    cdef Run run
    cdef const Point* current
    cdef NonmonotoneSearch nonmonotone
    cdef Descent descent
    cdef Demand demand  # on that descent
    cdef Sampler sampler
    cdef Incumbent incumbent  # or None
    cdef Region linear, logarithmic  # the same, if no variable's bounds span many decades
    cdef tuple moves
    cdef Py_ssize_t move_count
    cdef double* centre  # the best minimum when the present move began
    cdef bint has_come_back  # whether the last move ended there
    cdef double* units  # of the present descent
    cdef double descent_cost  # in calls, as a running mean
    cdef double largest_share  # of the budget, that one descent took
    cdef double largest_decrease  # of f, in one descent

    def __init__(
        self, Run run, NonmonotoneSearch nonmonotone, list kinds, Py_ssize_t batch_size,
        Py_ssize_t archive_size, seed,
    ):
        self.run, self.current, self.nonmonotone = run, &run.iterates.current, nonmonotone
        self.descent = make_descent(
            run, None, is_thorough=False, lazy_gradients=True, by_values=not run.has_own_gradient
        )
        self.linear = self.logarithmic = Region(run, False)
        regions = [self.linear]
        if spans_decades(run.box, run.iterates.x0):
            self.logarithmic = Region(run, True)
            regions.insert(0, self.logarithmic)
        archive = Archive(self.logarithmic, run.memory, archive_size)
        sampler_type, self.demand = PenalisedSampler if run.is_constrained else Sampler, SEARCH_PACE
        if run.evaluator.is_gauss_newton:
            sampler_type, self.demand = AlignedSampler, GAUSS_NEWTON_PACE
        self.sampler = sampler_type(run, self.linear, archive, batch_size, seed)
        self.moves = tuple([kind(self.sampler, region) for kind in kinds for region in regions])
        self.move_count = len(self.moves)
        self.centre, self.units = run.memory.take(run.n), run.memory.take(run.n)

    cdef void cover(self, const double* x) noexcept nogil:
        self.linear.cover(x)
        if self.logarithmic is not self.linear:
            self.logarithmic.cover(x)

    cdef void use_units_at(self, const double* x) noexcept nogil:
        self.logarithmic.units_at(x, self.units)
        self.run.direction.set_units(self.units)

    cdef void note_best(self) noexcept nogil:
        """After other work than the hopper's has led there."""
        cdef const Point* best = &self.run.best.point
        self.sampler.archive.add(best.x, feasible_value(best), LEAST_RADIUS)

    cdef int go_to_best(self) except -1 nogil:
        """End the moves, and get ready to descend from the lowest point that they have seen."""
        self.run.save_curvature()
        self.sampler.region = <PyObject*> self.linear
        cdef bint hopped = self.sampler.has_new_best() and self.sampler.hop()
        self.sampler.begin(self.linear)
        if not hopped:
            self.run.resume(&self.run.best.point)
        self.use_units_at(self.current.x)
        if hopped:
            self.run.restart_direction(STEP_AFTER_HOP)
        else:
            self.run.restart_direction(self.sampler.archive.entries[0].radius)
            self.run.best.restore_curvature(self.run.direction)
        return 0

    cdef bint make_move(self) except -1 nogil:
        """Return False if no probe was finite."""
        self.make(<Move> self.next_move())
        return self.sampler.lowest.f < INFINITY

    cdef bint is_beside(self, const double* x) noexcept nogil:
        """Whether the current point is in the same place as x."""
        return self.logarithmic.distance(self.current.x, x) < SAME_PLACE * sqrt(self.run.n)

    cdef PyObject* next_move(self) noexcept nogil:
        cdef PyObject* chosen = borrow_from_tuple(<PyObject*> self.moves, 0)
        cdef PyObject* other
        cdef Py_ssize_t k
        for k in range(1, self.move_count):
            other = borrow_from_tuple(<PyObject*> self.moves, k)
            if (<Move> other).place_in_queue() < (<Move> chosen).place_in_queue():
                chosen = other
        return chosen

    cdef int make(self, Move move) except -1 nogil:
        cdef double calls = self.run.calls(), f_best = self.sampler.archive.entries[0].f
        copy(self.run.n, self.sampler.archive.entries[0].x, self.centre)
        cdef bint hopped = move.hop(self.descent_cost)
        move.adapt(hopped and self.follow_hop(move.explore_length, f_best))
        cdef double f = feasible_value(self.current)
        cdef bint improved = hopped and f < f_best - LEAST_IMPROVEMENT * fabs(f_best)
        # A move that made no call is charged too, or it would go next for ever.
        move.charge(self.run.calls() - calls or self.descent_cost, improved)
        if improved:
            self.cover(self.current.x)
        self.has_come_back = hopped and self.is_beside(self.centre)
        return 0

    cdef bint follow_hop(self, double explore_length, double f_best) except -1 nogil:
        """Explore if the move asks for it, and descend. Return whether that led back."""
        cdef double hop_length = self.logarithmic.distance(self.current.x, self.centre)
        cdef double level = f_best if f_best < INFINITY else self.run.best.point.f
        (<Region> self.sampler.region).units_at(self.current.x, self.units)
        self.run.direction.set_units(self.units)
        if explore_length > 0 and self.nonmonotone.rule.relaxes and self.current.gnorm > 0:
            self.nonmonotone.start(fabs(self.current.f - level), explore_length)
            self.nonmonotone.explore(patience=2, most_steps=5)  # more steps do not repay their cost
        cdef double calls = self.run.calls()
        self.run.restart_direction(self.sampler.first_step())
        self.challenge(f_best)
        self.descent_cost += 0.1 * (max(self.run.calls() - calls, 1) - self.descent_cost)
        # Under a symmetry, a copy of the best minimum may lie anywhere.
        return (
            self.logarithmic.distance(self.current.x, self.centre) < 0.3 * hop_length
            or fabs(self.current.f - f_best) <= SAME_VALUE * fabs(f_best)
        )

    cdef int challenge(self, double f_best) except -1 nogil:
        """Descend from the current point, for as long as that may lead below f_best in time."""
        self.run.pace.start(self.current.f, f_best, self.demand)
        self.descend(self.descent, POLISH, f_best)
        self.run.pace.lift()
        return 0

    cdef int descend(self, Descent descent, Phase phase, double f_best) except -1 nogil:
        """Descend until f can fall little further, or too little to get below f_best."""
        cdef const Point* point = self.current
        cdef double f_start = point.f, share = self.run.budget.share_spent()
        cdef double decrease = 0, last_step = 0, last_gain = 0
        cdef bint finished = False
        cdef long long nit = self.run.budget.nit
        descent.start(phase)
        while point.gnorm > 0 and not finished and descent.iterate():
            if self.run.budget.nit == nit:  # it only restarted
                continue
            nit = self.run.budget.nit
            last_step = self.logarithmic.distance(point.x, self.run.iterates.trial.x)
            last_gain, decrease = fabs(f_start - point.f - decrease), f_start - point.f
            finished = descent.has_gone_far_enough(decrease, f_best)
        if not finished and point.f < f_best:
            descent.break_off()
        self.run.save_curvature()
        cdef double f = point.f if finished else feasible_value(point)
        self.sampler.archive.add(point.x, f, last_step + LEAST_RADIUS)
        if self.incumbent is not None:
            self.incumbent.offer(descent, last_step, last_gain)
        self.largest_decrease = max(self.largest_decrease, decrease)
        self.largest_share = max(self.largest_share, self.run.budget.share_spent() - share)
        return 0
