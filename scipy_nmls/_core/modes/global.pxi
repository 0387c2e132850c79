"""Global mode: hop and descend until the budget is nearly spent, and then polish."""

# uses: point, lines, trace, run, descent, mode, region, sampler, moves, polishing

cimport cython
from cpython.object cimport PyObject
from libc.math cimport INFINITY, fabs

from scipy_nmls._core.base.vectors cimport clip, copy

cdef extern from "Python.h":
    PyObject* borrow_from_tuple "PyTuple_GET_ITEM"(PyObject*, Py_ssize_t) nogil

# Moves in a row without a finite probe after which the search ends, whatever the limits.
cdef int MOST_FAILED_MOVES = 1000
# Relative to |f|: a minimum this much lower than the best counts as a move's success, and one
# this close to it counts as a return to the same minimum.
cdef double LEAST_IMPROVEMENT = 1e-6
cdef double SAME_VALUE = 1e-5


@cython.final
cdef class Global(Mode):
    """The moves share the calls equally, but one that finds a better minimum gets more.

    No descent ends on `gtol` alone, or a flat region would pass for a minimum.
    """

    cdef Sampler sampler
    cdef Region region
    cdef Descent first_descent, later_descent
    cdef Polisher polisher
    cdef tuple moves
    cdef Py_ssize_t move_count
    cdef double descent_cost  # in calls, as a running mean
    cdef double largest_share  # of the budget, that one descent took
    cdef double largest_decrease  # of f, in one descent
    cdef double* centre  # the best minimum when the present move began

    def __init__(self, Run run, Axes axes, settings):
        Mode.__init__(self, run, axes, settings)
        self.sampler = Sampler(run, settings.seed)
        self.region = self.sampler.region
        # An error in the first descent is fatal, so it has no lazy gradients: with them, its
        # trials would leave the path of SciPy's BFGS.
        self.first_descent = Descent(run, self.model)
        self.later_descent = Descent(run, None, lazy_gradients=True, refines_differences=False)
        self.polisher = Polisher(run, self.sampler, self.confirmation, self.model)
        self.moves = tuple([kind(self.sampler) for kind in MOVES])
        self.move_count = len(MOVES)
        self.centre = run.memory.take(run.n)

    cdef bint solve_locally(self) except -1 nogil:
        if self.run.box.free_count == 0:
            return False
        self.region.cover(self.current.x)
        self.descend(self.first_descent, DESCEND, INFINITY)
        self.region.cover(self.current.x)
        self.descent_cost = self.calls()
        return True

    cdef int search(self) except -1 nogil:
        cdef int failed_moves = 0
        if self.confirmation is not None:
            self.confirm_first_minimum()
        self.run.evaluator.coarsen_differences()
        self.run.direction.set_units(self.region.units)
        while failed_moves < MOST_FAILED_MOVES:
            self.run.budget.hold_back(clip(2 * self.largest_share, 0.05, 0.4))
            failed_moves = 0 if self.make_move(<Move> self.next_move()) else failed_moves + 1
        return 0

    cdef int confirm_first_minimum(self) except -1 nogil:
        """So the search ends no worse than a local run, and knows what a last check will cost."""
        self.first_descent.converge(DESCEND)
        self.confirm_best(DESCEND)
        self.run.resume(&self.run.best.point)
        self.sampler.archive.add(self.current.x, self.current.f, 1e-12)
        self.largest_share = self.run.budget.share_spent()
        return 0

    cdef int polish(self) except -1 nogil:
        self.run.budget.hold_back(0)
        return self.polisher.polish_all(self.largest_decrease)

    cdef dict extra_fields(self):
        return self.polisher.list_minima()

    cdef PyObject* next_move(self) noexcept nogil:
        cdef PyObject* chosen = borrow_from_tuple(<PyObject*> self.moves, 0)
        cdef PyObject* other
        cdef Py_ssize_t k
        for k in range(1, self.move_count):
            other = borrow_from_tuple(<PyObject*> self.moves, k)
            if (<Move> other).calls_charged < (<Move> chosen).calls_charged:
                chosen = other
        return chosen

    cdef bint make_move(self, Move move) except -1 nogil:
        """Probe, hop and descend. Return False if no probe was finite."""
        cdef double calls = self.calls(), f_best = self.sampler.archive.entries[0].f
        copy(self.run.n, move.best_minimum(), self.centre)
        # The right number of probes is unknown, so it ranges from 1 to 40% of a descent's calls.
        cdef double most_probes = max(1, 0.4 * self.descent_cost)
        move.probe(<Py_ssize_t> self.sampler.random.log_uniform(1, most_probes))
        cdef bint hopped = self.sampler.hop()
        move.adapt(hopped and self.follow_hop(move.explore_length, f_best))
        cdef bint improved = hopped and self.current.f < f_best - LEAST_IMPROVEMENT * fabs(f_best)
        # A move that made no call is charged too, or it would go next for ever.
        move.charge(self.calls() - calls or self.descent_cost, improved)
        if improved:
            self.region.cover(self.current.x)
        return hopped

    cdef bint follow_hop(self, double explore_length, double f_best) except -1 nogil:
        """Explore if the move asks for it, and descend. Return whether that led back."""
        cdef double hop_length = self.region.distance(self.current.x, self.centre)
        if explore_length > 0 and self.nonmonotone.rule.relaxes and self.current.gnorm > 0:
            self.nonmonotone.start(fabs(self.current.f - f_best), explore_length)
            self.nonmonotone.explore(patience=2, most_steps=5)  # more steps do not repay their cost
        cdef double calls = self.calls()
        self.run.restart_direction(STEP_AFTER_HOP)
        self.descend(self.later_descent, POLISH, f_best)
        self.descent_cost += 0.1 * (max(self.calls() - calls, 1) - self.descent_cost)
        # Under a symmetry, a copy of the best minimum may lie anywhere.
        return (
            self.region.distance(self.current.x, self.centre) < 0.3 * hop_length
            or fabs(self.current.f - f_best) <= SAME_VALUE * fabs(f_best)
        )

    cdef int descend(self, Descent descent, Phase phase, double f_best) except -1 nogil:
        """Descend until f can fall little further, or too little to get below f_best."""
        cdef const Point* point = self.current
        cdef double f_start = point.f, share = self.run.budget.share_spent()
        cdef double remaining, decrease = 0, last_step = 0
        cdef bint finished = False
        cdef long long nit = self.run.budget.nit
        descent.start(phase)
        while point.gnorm > 0 and not finished and descent.iterate():
            if self.run.budget.nit == nit:  # it only restarted
                continue
            nit = self.run.budget.nit
            last_step = self.region.distance(point.x, self.run.iterates.trial.x)
            remaining, decrease = descent.predicted_decrease(), f_start - point.f
            if remaining > 0.01 * decrease:  # too early to trust the quadratic model
                continue
            if 100 * remaining < point.f - f_best:
                break
            finished = remaining <= 1e-9 * fabs(point.f) or (
                remaining <= 1e-6 * decrease
                and (point.converged or remaining <= 1e-6 * fabs(point.f))
            )
        self.run.save_curvature()
        self.sampler.archive.add(point.x, point.f, last_step + 1e-12)
        self.largest_decrease = max(self.largest_decrease, decrease)
        self.largest_share = max(self.largest_share, self.run.budget.share_spent() - share)
        return 0

    cdef double calls(self) noexcept nogil:
        """Of fun and jac together. A gradient by differences is already counted in nfev."""
        cdef bint has_gradient = self.run.evaluator.function.has_gradient
        return self.run.budget.nfev + (self.run.budget.njev if has_gradient else 0)
