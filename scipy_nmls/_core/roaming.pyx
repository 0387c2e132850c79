"""Global mode: hop and descend until the budget is nearly spent, and then polish."""

from cpython.object cimport PyObject
from libc.math cimport INFINITY, fabs

from scipy_nmls._core.budget cimport stop
from scipy_nmls._core.chance cimport Chance
from scipy_nmls._core.memory cimport new_array
from scipy_nmls._core.modes cimport Mode
from scipy_nmls._core.moves cimport Move
from scipy_nmls._core.pool cimport Entry, Pool
from scipy_nmls._core.run cimport Run
from scipy_nmls._core.scout cimport Scout
from scipy_nmls._core.search cimport Search
from scipy_nmls._core.trace cimport DESCEND, POLISH, Phase
from scipy_nmls._core.vectors cimport Point, clip, copy

import numpy as np

from scipy_nmls._core.moves import MOVES
from scipy_nmls._options import draw_entropy

cdef extern from "Python.h":
    PyObject* item "PyTuple_GET_ITEM"(PyObject*, Py_ssize_t) nogil  # borrowed

cdef Py_ssize_t POOL_SIZE = 10
# The first trial of a descent, in the region's units. A long one may find a lower basin.
cdef double FIRST_STEP = 0.07
# Moves in a row without a finite probe after which the search ends, whatever the limits.
cdef int MOST_BARREN = 1000
# Polished minima that are closer than this, in the region's units, are one.
cdef double RESOLUTION = 1e-6


cdef class Global(Mode):
    """The moves share the calls equally, but one that finds a better minimum gets more.

    No descent ends on `gtol` alone, or a flat region would pass for a minimum.
    """

    cdef Scout scout
    cdef Pool minima  # those that have been polished
    cdef tuple moves
    cdef Py_ssize_t move_count
    cdef double descent_cost  # in calls, as a running mean
    cdef double largest_share  # of the budget, that one descent took
    cdef double largest_gain
    cdef double f_polished  # the best value after its polish
    cdef double* start

    def __init__(self, Run run, Search search, dict settings):
        Mode.__init__(self, run, search, settings)
        self.scout = Scout(run, Chance(draw_entropy(settings["rng"])), POOL_SIZE)
        self.minima = Pool(self.scout.region, run.memory, POOL_SIZE)
        self.moves = tuple([kind(self.scout) for kind in MOVES])
        self.move_count = len(MOVES)
        self.start = run.memory.take(run.n)
        self.descent.coarse = True
        self.f_polished = INFINITY

    cdef bint settle(self) except -1 nogil:
        if self.scout.region.free_count == 0:
            return False
        # Errors are not forgiven yet, so this descent keeps to the path of BFGS.
        self.descend(DESCEND, INFINITY)
        self.descent.thrifty = True
        self.run.direction.units = self.scout.region.units
        self.scout.region.cover(self.run.current.x)
        self.descent_cost = self.calls()
        return True

    cdef int roam(self) except -1 nogil:
        cdef int barren = 0
        while barren < MOST_BARREN:
            self.run.budget.hold_back(clip(2 * self.largest_share, 0.05, 0.4))
            barren = 0 if self.play(<Move> self.least_indebted()) else barren + 1
        return stop("reserve")

    cdef PyObject* least_indebted(self) noexcept nogil:
        cdef PyObject* chosen = item(<PyObject*> self.moves, 0)
        cdef PyObject* other
        cdef Py_ssize_t k
        for k in range(1, self.move_count):
            other = item(<PyObject*> self.moves, k)
            if (<Move> other).debt < (<Move> chosen).debt:
                chosen = other
        return chosen

    cdef bint play(self, Move move) except -1 nogil:
        """Probe, hop and descend. Return False if no probe was finite."""
        cdef double calls = self.calls(), bar = self.scout.pool.entries[0].f, away, before
        cdef const Point* point = &self.run.current
        copy(self.run.n, move.best(), self.start)
        # Probing may be worth anything from nothing to a good part of the descent that follows.
        move.probe(<Py_ssize_t> self.scout.chance.between(1, max(1, 0.4 * self.descent_cost)))
        cdef bint hopped = self.scout.hop(), returned = False
        if hopped:
            away = self.scout.region.distance(point.x, self.start)
            if move.stride > 0:
                self.explore(move.stride, fabs(point.f - bar))
            before = self.calls()
            self.descent.restart(FIRST_STEP)
            self.descend(POLISH, bar)
            self.descent_cost += 0.1 * (max(self.calls() - before, 1) - self.descent_cost)
            # Under a symmetry, the same minimum may lie anywhere.
            returned = (
                self.scout.region.distance(point.x, self.start) < 0.3 * away
                or fabs(point.f - bar) <= 1e-5 * fabs(bar)
            )
        move.review(returned)
        move.debt += self.calls() - calls or self.descent_cost  # an idle move waits its turn too
        if hopped and point.f < bar - 1e-6 * fabs(bar):
            move.debt /= 4
            self.scout.region.cover(point.x)
        return hopped

    cdef int explore(self, double length, double sigma) except -1 nogil:
        if self.search.rule.relaxes and self.run.current.gnorm > 0:
            self.search.start(sigma, self.descent.scale_for(length))
            self.search.explore(2, 5)  # longer ones cost more than they find
        return 0

    cdef int descend(self, Phase phase, double bar) except -1 nogil:
        """Descend until little is left to gain, or too little to get below the bar."""
        cdef const Point* point = &self.run.current
        cdef double f_start = point.f, share = self.run.budget.share_spent()
        cdef double left, gain = 0, step = 0
        cdef bint finished = False
        cdef long long nit = self.run.budget.nit
        self.descent.start(phase)
        while point.gnorm > 0 and not finished and self.descent.iterate():
            if self.run.budget.nit == nit:  # it only restarted
                continue
            nit = self.run.budget.nit
            step = self.scout.region.distance(point.x, self.run.trial.x)
            left, gain = self.left_to_gain(), f_start - point.f
            if left > 0.01 * gain:  # too early to trust the quadratic model
                continue
            if 100 * left < point.f - bar:
                break
            finished = left <= 1e-9 * fabs(point.f) or (
                left <= 1e-6 * gain and (self.run.converged or left <= 1e-6 * fabs(point.f))
            )
        self.run.keep_curvature()
        self.scout.pool.add(point.x, point.f, step + 1e-12)
        self.largest_gain = max(self.largest_gain, gain)
        self.largest_share = max(self.largest_share, self.run.budget.share_spent() - share)
        return 0

    cdef double left_to_gain(self) noexcept nogil:
        """Twice the drop to the minimum of the quadratic model."""
        self.run.find_direction()
        return -self.run.slope

    cdef double calls(self) noexcept nogil:
        cdef bint counted = self.run.objective.function.has_gradient
        return self.run.budget.nfev + (self.run.budget.njev if counted else 0)

    cdef int finish(self) except -1 nogil:
        """Polish the best point, and then the rest of the pool while the reserve lasts."""
        cdef Py_ssize_t k
        cdef Entry* entry
        self.run.budget.hold_back(0)
        self.descent.coarse = False
        self.run.keep_curvature()
        if self.scout.lowest.f < self.run.best.f and self.scout.hop():
            self.descent.restart(FIRST_STEP)
        else:
            self.run.resume(&self.run.best)
            self.descent.restart(self.scout.pool.entries[0].blur)
            if not self.run.is_clearly_below(self.run.best.f, self.run.f_kept):
                self.run.direction.restore()
        self.polish()
        self.f_polished = self.run.best.f
        for k in range(self.scout.pool.count):
            entry = &self.scout.pool.entries[k]
            if not (self.is_known(entry) or self.is_on_plateau(entry)):
                self.scout.lowest.f = INFINITY
                copy(self.run.n, entry.x, self.scout.probe.x)
                self.scout.offer()
                if self.scout.hop():
                    self.descent.restart(entry.blur)
                    self.polish()
        return 0

    cdef bint is_known(self, const Entry* entry) except -1 nogil:
        """Whether no hill parts this point from the nearest minimum that is recorded."""
        cdef Py_ssize_t i
        cdef const double* known = self.minima.nearest(entry.x)
        if known == NULL:
            return False
        for i in range(self.run.n):  # not halfway, where a lattice has another minimum
            self.scout.probe.x[i] = entry.x[i] + 0.4 * (known[i] - entry.x[i])
        return self.scout.offer() <= entry.f + self.run.noise(entry.f)

    cdef bint is_on_plateau(self, const Entry* entry) except -1 nogil:
        self.scout.scatter(entry.x, 0.01)
        return fabs(self.scout.offer() - entry.f) <= 1e-12 * (entry.f - self.run.best.f)

    cdef int polish(self) except -1 nogil:
        self.descent.start(POLISH)
        while not self.is_polished() and self.descent.iterate():
            pass
        self.run.keep_curvature()
        if self.run.converged or self.is_lowest_nearby():
            self.record()
        return 0

    cdef bint is_polished(self) noexcept nogil:
        cdef const Point* point = &self.run.current
        cdef double negligible = 1e-13 * fabs(point.f) + 1e-11 * self.largest_gain
        return point.gnorm == 0 or (self.run.converged and self.left_to_gain() <= negligible)

    cdef bint is_lowest_nearby(self) except -1 nogil:
        """Whether no short step along an axis is lower: a test that a kink can pass."""
        cdef const Point* point = &self.run.current
        cdef Py_ssize_t i, k
        cdef double step
        for k in range(2 * self.run.n):
            copy(self.run.n, point.x, self.scout.probe.x)
            i, step = k // 2, RESOLUTION if k % 2 else -RESOLUTION
            self.scout.probe.x[i] = point.x[i] + step * self.scout.region.units[i]
            if self.run.is_clearly_below(self.scout.offer(), point.f):
                return False
        return True

    cdef void record(self) noexcept nogil:
        """Note a minimum. The next step says how far away the exact one may be."""
        cdef double blur = RESOLUTION
        if self.run.current.gnorm > 0 and not self.run.direction.fresh:
            self.run.find_direction()
            blur += 10 * self.scout.region.distance(self.run.d, NULL)
        self.minima.add(self.run.current.x, self.run.current.f, blur)

    cdef str name_ending(self, str ending):
        """A spent budget is a success once the best point is as polished as it can be."""
        if self.scout.region.free_count == 0 or ending == "nonfinite":
            return Mode.name_ending(self, ending)
        if self.run.best_converged:
            return "spent"
        cdef double f = self.run.best.f
        passed = self.minima.count and not self.run.is_clearly_below(f, self.minima.entries[0].f)
        if passed and not self.run.objective.reached_minus_infinity:
            return "spent_at_precision"
        cut_short = self.run.is_clearly_below(f, self.f_polished)
        return Mode.name_ending(self, ending if cut_short else "precision")

    cdef dict extras(self):
        cdef const Point* best = &self.run.best
        cdef Py_ssize_t k
        xl, funl = [new_array(self.run.n, best.x)], [best.f]
        for k in range(self.minima.count):
            if self.minima.entries[k].f >= best.f and not self.minima.is_near(k, best.x, 0):
                xl.append(new_array(self.run.n, self.minima.entries[k].x))
                funl.append(self.minima.entries[k].f)
        return {"xl": np.array(xl[:POOL_SIZE]), "funl": np.array(funl[:POOL_SIZE])}
