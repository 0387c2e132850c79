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
from scipy_nmls._core.vectors cimport Point, clip, copy, max_norm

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
    cdef Pool minima  # those that have converged
    cdef tuple moves
    cdef Py_ssize_t move_count
    cdef double descent_cost  # in calls, as a running mean
    cdef double largest_share  # of the budget, that one descent took
    cdef double largest_gain
    cdef double* start

    def __init__(self, Run run, Search search, dict settings):
        Mode.__init__(self, run, search, settings)
        self.scout = Scout(run, Chance(draw_entropy(settings["rng"])), POOL_SIZE)
        self.minima = Pool(self.scout.region, run.memory, POOL_SIZE)
        self.moves = tuple([kind(self.scout) for kind in MOVES])
        self.move_count = len(MOVES)
        self.start = run.memory.take(run.n)
        self.descent.thrifty = True

    cdef bint settle(self) except -1 nogil:
        cdef const double* units = self.scout.region.units
        if self.scout.region.free_count == 0:
            return False
        if self.run.direction.is_identity():
            # Errors are not forgiven yet, so the first step is no longer than that of BFGS.
            self.run.direction.units = units
            self.descent.restart(min(FIRST_STEP, 1 / max_norm(self.run.n, units)))
        self.descend(DESCEND, INFINITY)
        self.run.direction.units = units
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
        if finished and self.run.converged:
            self.record()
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
        self.descent.thrifty = False
        self.run.keep_curvature()
        if self.scout.lowest.f < self.run.best.f and self.scout.hop():
            self.descent.restart(FIRST_STEP)
        else:
            self.run.resume(&self.run.best)
            self.descent.restart(self.scout.pool.entries[0].blur)
            if not self.run.is_clearly_below(self.run.best.f, self.run.f_kept):
                self.run.direction.restore()
        self.polish()
        for k in range(self.scout.pool.count):
            entry = &self.scout.pool.entries[k]
            if not (self.is_recorded(entry) or self.is_on_plateau(entry)):
                self.scout.lowest.f = INFINITY
                copy(self.run.n, entry.x, self.scout.probe.x)
                self.scout.offer()
                if self.scout.hop():
                    self.descent.restart(entry.blur)
                    self.polish()
        return 0

    cdef bint is_on_plateau(self, const Entry* entry) except -1 nogil:
        self.scout.scatter(entry.x, 0.01)
        return fabs(self.scout.offer() - entry.f) <= 1e-12 * (entry.f - self.run.best.f)

    cdef int polish(self) except -1 nogil:
        cdef const Point* point = &self.run.current
        self.descent.start(POLISH)
        while point.gnorm > 0:
            if self.run.converged:
                if self.left_to_gain() <= 1e-10 * (fabs(point.f) + self.largest_gain):
                    break
            if not self.descent.iterate():
                break
        self.run.keep_curvature()
        self.record()
        return 0

    cdef void record(self) noexcept nogil:
        """Note a minimum. The next step says how far away the exact one may be."""
        cdef double blur = RESOLUTION
        if self.run.current.gnorm > 0 and not self.run.direction.fresh:
            self.run.find_direction()
            blur += 10 * self.scout.region.distance(self.run.d, NULL)
        self.minima.add(self.run.current.x, self.run.current.f, blur)

    cdef bint is_recorded(self, const Entry* entry) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.minima.count):
            if self.minima.entries[k].f <= entry.f and self.minima.is_near(k, entry.x, 0):
                return True
        return False

    cdef str name_ending(self, str ending):
        """A spent budget is a success once the best point is as polished as it can be."""
        cdef const Point* best = &self.run.best
        cdef Entry entry = Entry(best.x, best.f + self.run.noise(best.f), 0)
        if self.scout.region.free_count == 0 or ending == "nonfinite":
            return Mode.name_ending(self, ending)
        if self.run.best_converged:
            return "spent"
        if self.is_recorded(&entry) and not self.run.objective.reached_minus_infinity:
            return "spent_at_precision"
        return Mode.name_ending(self, ending)

    cdef dict extras(self):
        cdef const Point* best = &self.run.best
        cdef Py_ssize_t k
        xl, funl = [new_array(self.run.n, best.x)], [best.f]
        for k in range(self.minima.count):
            if self.minima.entries[k].f >= best.f and not self.minima.is_near(k, best.x, 0):
                xl.append(new_array(self.run.n, self.minima.entries[k].x))
                funl.append(self.minima.entries[k].f)
        return {"xl": np.array(xl[:POOL_SIZE]), "funl": np.array(funl[:POOL_SIZE])}
