"""The directions in which a point can move: along the limits that it is on, and away from each.

Gauss-Jordan elimination makes them from the axes, so limits that are not met change nothing.
Limit i is the bounds of variable i, and limit n + i is row i.
"""

# uses: shared, point, qp, outputs, rows, lagrangian, run

cimport cython
from libc.math cimport fabs

from scipy_nmls._core.base.vectors cimport add_multiple, fill, multiply

# A limit that has a multiplier is met within this share of the variables' sizes.
cdef double NEAR_LIMIT = 1e-6


cdef enum Role:
    FREE  # it keeps to all limits
    EDGE  # it leads away from one, so only steps along it count, and none against it
    HELD  # likewise, but the limit is an equality, or f presses against it


cdef enum Shape:
    UNTESTED
    PARABOLA  # its curvature was borne out by a second measurement
    LEVEL  # to one side at least, over a long way
    IRREGULAR


cdef struct Vector:
    Role role
    Shape shape
    Py_ssize_t limit  # that it leads away from, or -1


@cython.final
cdef class Basis:
    cdef Py_ssize_t n
    cdef Run run
    cdef Rows rows  # or None
    cdef const Point* centre
    cdef double* V  # row k is vector k
    cdef Vector* vectors

    def __init__(self, Run run):
        self.n, self.run, self.rows, self.centre = run.n, run, run.rows, &run.iterates.current
        self.V = run.memory.take(run.n * run.n)
        self.vectors = <Vector*> run.memory.take_bytes(run.n * sizeof(Vector))

    cdef inline double* vector(self, Py_ssize_t k) noexcept nogil:
        return self.V + k * self.n

    cdef int build(self) except -1 nogil:
        """Each vector moves some variable by its size. The centre gets new multipliers.

        Where limits depend on each other, those that the last step of SQP pressed on come first.
        """
        cdef Py_ssize_t i, n = self.n, m = 0 if self.rows is None else self.rows.m
        cdef int pressed
        fill(n * n, 0, self.V)
        for i in range(n):
            self.V[i * n + i] = self.run.scales.size(i, self.centre.x[i])
            self.vectors[i] = Vector(FREE, UNTESTED, -1)
        for pressed in range(1, -1, -1):
            for i in range(n + m if self.run.box.bounded or m else 0):
                if self.is_pressed(i) == pressed and self.side(i):
                    self.eliminate(i)
        if m:
            fill(m, 0, self.rows.multipliers(self.centre))
            for i in range(n):
                multiply(n, 1 / self.length(i), self.vector(i), self.vector(i))
                self.set_multiplier(i)
        return 0

    cdef inline double length(self, Py_ssize_t k) noexcept nogil:
        return self.run.scales.relative_length(self.centre.x, self.vector(k))

    cdef inline bint is_equality(self, Py_ssize_t i) noexcept nogil:
        return i >= self.n and self.rows.lower[i - self.n] == self.rows.upper[i - self.n]

    cdef bint is_pressed(self, Py_ssize_t i) noexcept nogil:
        if self.rows is None:
            return False
        return self.is_equality(i) or (<LagrangianBFGS> self.run.direction).presses_on(i)

    cdef double gap(self, Py_ssize_t i, double side) noexcept nogil:
        """From the lower limit for a side of 1, and from the upper for -1."""
        if i < self.n:
            return self.run.box.room(i, self.centre.x[i], -side)
        i -= self.n
        cdef double limit = self.rows.lower[i] if side > 0 else self.rows.upper[i]
        return side * (self.rows.values(self.centre)[i] - limit)

    cdef double scale(self, Py_ssize_t i) noexcept nogil:
        if i < self.n:
            return self.run.scales.size(i, self.centre.x[i])
        return self.rows.variation(self.centre, i - self.n)

    cdef double side(self, Py_ssize_t i) noexcept nogil:
        """1 if the centre is on the lower limit, -1 if on the upper, and otherwise 0."""
        cdef double near = NEAR_LIMIT * self.scale(i) if self.is_pressed(i) else 0
        cdef double side = 1 if self.gap(i, 1) <= self.gap(i, -1) else -1
        if i >= self.n:
            near = max(near, self.rows.allowance(self.centre, i - self.n))
        return side if self.gap(i, side) <= near else 0

    cdef inline double rate(self, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
        """At which vector k changes the value that limit i is for."""
        if i < self.n:
            return self.vector(k)[i]
        return self.rows.slope(self.centre, i - self.n, self.vector(k))

    cdef int eliminate(self, Py_ssize_t i) except -1 nogil:
        """Leave one vector that changes limit i, unless earlier limits imply it."""
        cdef Py_ssize_t k, pivot = -1, n = self.n
        cdef double* rates = self.run.memory.scratch
        cdef double accuracy = 0 if i < n else self.run.evaluator.accuracy(FIRST_ROW + i - n)
        cdef double largest = max(DEPENDENT, accuracy) * self.scale(i)
        self.run.budget.count_work(n * n if self.rows is not None else n)
        for k in range(n):
            rates[k] = self.rate(i, k)
            if self.vectors[k].limit >= n:  # two forms of one row are parallel only on it
                largest = max(largest, NEAR_LIMIT * fabs(rates[k]))
        for k in range(n):
            if self.vectors[k].role == FREE and fabs(rates[k]) > largest:
                pivot, largest = k, fabs(rates[k])
        for k in range(n):
            if pivot >= 0 and k != pivot and rates[k]:
                add_multiple(n, -rates[k] / rates[pivot], self.vector(pivot), self.vector(k))
            if i < n and k != pivot and (pivot >= 0 or self.vectors[k].role == FREE):
                self.vector(k)[i] = 0  # or rounding would lead out of the box
            if pivot < 0 and self.is_pressed(i) and rates[k] * self.side(i) < -largest:
                self.vectors[k].role = HELD  # an edge that this limit bars
        if pivot >= 0:
            self.vectors[pivot] = Vector(HELD if self.is_equality(i) else EDGE, UNTESTED, i)
            if rates[pivot] * self.side(i) < 0:
                multiply(n, -1, self.vector(pivot), self.vector(pivot))
        return 0

    cdef void set_multiplier(self, Py_ssize_t k) noexcept nogil:
        """Of the row that vector k leaves. Along an edge, L must keep the slope of f."""
        cdef Py_ssize_t i = self.vectors[k].limit
        if i >= self.n and self.vectors[k].role == HELD:
            self.rows.multipliers(self.centre)[i - self.n] = self.force(k) / self.rate(i, k)

    cdef inline double force(self, Py_ssize_t k) noexcept nogil:
        return self.run.outputs.slope(self.centre, OBJECTIVE, self.vector(k))

    cdef void hold(self, Py_ssize_t k) noexcept nogil:
        self.vectors[k].role = HELD
        self.set_multiplier(k)

    cdef double steps_to_limit(self, Py_ssize_t k) noexcept nogil:
        """Against vector k, until its limit is reached."""
        cdef Py_ssize_t i = self.vectors[k].limit
        return max(self.gap(i, self.side(i)), 0) / fabs(self.rate(i, k))

    cdef inline double drift(self, Py_ssize_t i, const Point* point) noexcept nogil:
        """Of row i, from the centre."""
        return self.rows.values(point)[i] - self.rows.values(self.centre)[i]

    cdef bint is_overstepped(self, Py_ssize_t k, const Point* point) noexcept nogil:
        """Whether the row that vector k leaves has moved the other way at this point."""
        cdef Py_ssize_t i = self.vectors[k].limit - self.n
        if i < 0 or self.run.outputs.is_differenced[FIRST_ROW + i]:
            return False
        return -self.side(self.n + i) * self.drift(i, point) > self.rows.allowance(self.centre, i)

    cdef inline bint is_free_parabola(self, Py_ssize_t k) noexcept nogil:
        return self.vectors[k].role == FREE and self.vectors[k].shape == PARABOLA

    cdef inline bint is_doubtful(self, Py_ssize_t k) noexcept nogil:
        return self.vectors[k].role != HELD and self.vectors[k].shape != PARABOLA

    cdef bint has_doubtful(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n):
            if self.is_doubtful(k):
                return True
        return False

    cdef Py_ssize_t count_edges(self) noexcept nogil:
        cdef Py_ssize_t k, count = 0
        for k in range(self.n):
            count += self.vectors[k].role == EDGE
        return count

    cdef bint return_to_rows(self, Point* point) noexcept nogil:
        """A chord step on x, for the rows that have curved away. Return whether any had."""
        cdef Py_ssize_t i, k
        cdef double drift
        cdef bint has_moved = False
        for k in range(self.n):
            i = self.vectors[k].limit - self.n
            if i < 0 or not (self.vectors[k].role == HELD or self.rows.excess(point, i)):
                continue
            drift = self.drift(i, point)
            if fabs(drift) > self.rows.allowance(self.centre, i):
                add_multiple(self.n, -drift / self.rate(self.n + i, k), self.vector(k), point.x)
                has_moved = True
        return has_moved
