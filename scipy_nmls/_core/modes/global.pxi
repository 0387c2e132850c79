"""Global mode: hop and descend until the budget is nearly spent, and then polish."""

# uses: point, pace, trace, run, descent, quasi_newton, sqp, moves, population, cmaes, shade
# uses: hopper, polishing, mode

cimport cython
from libc.math cimport INFINITY, isnan

from scipy_nmls._core.base.vectors cimport clip

# Moves in a row without a finite probe after which the search ends, whatever the limits.
cdef int MOST_FAILED_MOVES = 1000
cdef Py_ssize_t LISTED_MINIMA = 10
cdef Py_ssize_t LARGEST_GENERATION = 400
# Above this many variables a large generation takes too much memory, and SHADE needs one.
cdef Py_ssize_t LARGEST_FOR_SHADE = 1000
# A budget of this many times n + 1 calls has room for a local run by differences.
cdef double AMPLE_BUDGET = 300
# A small budget is best spent on restarts if there are constraints, and on the moves of escape mode
# if there are residuals. Those get this many times n + 1 calls each before the other moves begin,
# and this many before the populations do.
cdef double HEAD_START = 50
cdef double HEAD_START_ON_POPULATIONS = 80
# Jacobians that take a rough minimum of a sum of squares to a confirmed one.
cdef double JACOBIANS_FOR_POLISH = 10
# The share of the budget that is held back for the polish stays in this range, since its cost is
# only a guess.
cdef double LEAST_FOR_POLISH = 0.05
cdef double MOST_FOR_POLISH = 0.4


@cython.final
cdef class Global(Mode):
    """It begins with a local run if it has a gradient, constraints, or an open side and many calls.

    Otherwise descents are dear, and the function may well have kinks. The first descent then
    goes on only while it gains quickly, and leaves half of the budget. The local run waits until
    a move has led back to the best point.
    """

    cdef Hopper hopper
    cdef Descent first_descent, cautious_descent  # for a search that begins locally, and any other
    cdef Polisher polisher
    cdef Restart stand_ins  # for an x0 that fails
    cdef bint begins_locally

    def __init__(self, Run run, settings):
        Mode.__init__(self, run, settings)
        kinds = [CMAES, SHADE, Restart, Near, Far, Centroid, Block]
        leaders = (Restart,) if run.is_constrained else (Move,)
        if run.evaluator.is_gauss_newton:
            kinds.append(Coordinate)
            leaders = (Restart, AlongAxes)
        cdef Py_ssize_t batch_size = LARGEST_GENERATION
        if run.n > LARGEST_FOR_SHADE:
            kinds.remove(SHADE)
            batch_size = <Py_ssize_t> usual_generation(run.n)
        self.hopper = Hopper(run, self.nonmonotone, kinds, batch_size, LISTED_MINIMA, settings.seed)
        for move in self.hopper.moves:
            if not isinstance(move, leaders):
                delay = HEAD_START_ON_POPULATIONS if isinstance(move, Population) else HEAD_START
                (<Move> move).postpone(delay * run.simplex_gradient())
        # An error in the first descent is fatal, so it has no lazy gradients: with them, its
        # trials would leave the path of SciPy's BFGS.
        self.first_descent = make_descent(run, self.model)
        if run.evaluator.is_gauss_newton:
            self.cautious_descent = self.hopper.descent
        elif not self.hopper.sampler.relies_on_descents:
            self.cautious_descent = QuasiNewton(
                run, self.model, by_values=True, stops_at_kinks=True
            )
        self.polisher = Polisher(run, self.hopper, self.confirmation, self.model)
        self.stand_ins = Restart(self.hopper.sampler, self.hopper.logarithmic)

    cdef void set_seed(self, unsigned long long seed) noexcept nogil:
        self.hopper.sampler.random.set_seed(seed)

    cdef bint find_start(self) except -1 nogil:
        """Minus infinity at x0 is no failure that a search could mend."""
        cdef Point* point = &self.run.iterates.current
        cdef double f_lowest = INFINITY if isnan(point.f) else point.f
        if self.run.n == 0 or self.run.saw_minus_infinity():
            return False
        self.lacks_start = True
        self.run.scales.guess(point)
        self.hopper.cover(point.x)
        self.run.budget.set_deadline()
        self.run.evaluator.function.tolerate_errors(True)
        for _ in range(MOST_FAILED_MOVES):
            self.stand_ins.draw(point.x)
            self.run.evaluator.try_value(point)
            if point.f < f_lowest:
                f_lowest, self.lacks_start = point.f, False
                if self.run.complete_start():
                    return True
        return False

    cdef bint solve_locally(self) except -1 nogil:
        if self.run.n == 0:
            return False
        self.hopper.cover(self.current.x)
        self.begins_locally = self.run.has_own_gradient or self.run.is_constrained or (
            self.hopper.logarithmic.has_open_side()
            and self.run.calls_left() > AMPLE_BUDGET * self.run.simplex_gradient()
        )
        if self.begins_locally:
            self.run.pace.start(self.current.f, INFINITY, LOCAL_PACE)
            self.hopper.descend(self.first_descent, DESCEND, INFINITY)
        else:
            self.run.pace.start(
                self.current.f, INFINITY, self.hopper.demand, self.run.calls_left() / 2
            )
            self.hopper.descend(self.cautious_descent, DESCEND, INFINITY)
        self.hopper.cover(self.current.x)
        self.hopper.descent_cost = self.run.calls()
        return True

    cdef int search(self) except -1 nogil:
        cdef int failed_moves = 0
        if self.begins_locally and self.confirmation is not None:
            self.finish_local_run(self.first_descent, DESCEND)
            self.hopper.largest_share = self.run.budget.share_spent()
        self.run.pace.lift()
        self.run.evaluator.coarsen()
        while failed_moves < MOST_FAILED_MOVES:
            self.run.budget.hold_back(self.share_for_polish())
            failed_moves = 0 if self.hopper.make_move() else failed_moves + 1
            if self.hopper.has_come_back and not self.begins_locally:
                self.settle()
        return 0

    cdef int settle(self) except -1 nogil:
        """Make a local run from the best point. At a kink, that costs more than is held back."""
        if self.confirmation is None or self.confirmation.has_checked_best():
            return 0
        self.run.budget.hold_back(0)
        self.polisher.go_to_best()
        cdef Demand demand = STEADY_PACE if self.run.evaluator.is_gauss_newton else ANY_PACE
        self.run.pace.start(self.current.f, INFINITY, demand, 0.8 * self.run.calls_left())
        self.finish_local_run(self.polisher.descent, POLISH)
        self.run.pace.lift()
        self.run.evaluator.coarsen()
        return 0

    cdef int finish_local_run(self, Descent descent, Phase phase) except -1 nogil:
        descent.converge(phase)
        self.confirm_best(phase)
        self.hopper.note_best()
        return 0

    cdef double share_for_polish(self) noexcept nogil:
        return clip(self.likely_share_of_polish(), LEAST_FOR_POLISH, MOST_FOR_POLISH)

    cdef double likely_share_of_polish(self) noexcept nogil:
        """From what a local run has cost, or else from what one usually does."""
        cdef double calls = self.run.calls() + self.run.calls_left(), gradients
        if self.run.is_constrained:  # each new best minimum has converged, and needs only its check
            gradients = 8 + 2 * self.run.rows.count_tangents(&self.run.best.point)
            return gradients * self.run.simplex_gradient() / calls
        if self.begins_locally:
            return 2 * self.hopper.largest_share
        if self.run.evaluator.is_gauss_newton:
            return JACOBIANS_FOR_POLISH * self.run.simplex_gradient() / calls
        cdef double usual = self.run.simplex_gradient() * (60 + self.run.simplex_gradient())
        return min(usual / calls, 0.3)

    cdef int polish(self) except -1 nogil:
        self.run.budget.hold_back(0)
        self.run.pace.lift()
        return self.polisher.polish_all()

    cdef void collect(self) noexcept nogil:
        self.hopper.sampler.offer_lowest()

    cdef int add_fields(self, dict fields) except -1:
        fields.update(self.polisher.list_minima())
        return 0
