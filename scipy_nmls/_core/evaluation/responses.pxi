"""Under constraints: how far each variable must move to change f or a row by its own size.

These lengths give units to the variables that start at 0, or near it by chance.
"""

# uses: memory, point, box, scales, enclosure, rows, batch, evaluator, row_probes

cimport cython
from libc.math cimport INFINITY, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport clip, copy, fill

# A variable is small by chance if it must move this many times its size to matter.
cdef double WEAK_RESPONSE = 1e3
# One below this size may be what rounding left of a 0, and a row with a limit of 0 cannot tell.
cdef double RESIDUE = 1e-6
cdef int MOST_RESPONSE_PROBES = 12
# Rounds in which a unit passes from one variable to another that shares a row with it.
cdef int MOST_HANDOVERS = 50


@cython.final
cdef class Responses:
    cdef Py_ssize_t n
    cdef Rows rows
    cdef Scales scales
    cdef Box box
    cdef double* lengths  # infinite for a variable that nothing responds to
    cdef double* sizes  # 0 where it is unknown
    cdef double* trials  # the lengths being probed, or 0
    cdef double* guesses  # the best units so far, in which kept rows deflect a probe
    cdef double* signs  # of the probes
    cdef double* changes  # the size of each function
    cdef AxisProbes axis_points
    cdef RowProbes probes

    def __init__(self, Rows rows, Enclosure enclosure, Workspace memory):
        self.n, self.rows, self.scales, self.box = rows.n, rows, rows.scales, rows.scales.box
        self.lengths, self.sizes = memory.take(self.n), memory.take(self.n)
        self.trials, self.axis_points = memory.take(self.n), AxisProbes(memory, self.n)
        self.signs, self.changes = memory.take(self.n), rows.take_table(memory)
        self.guesses = memory.take(self.n)
        self.probes = RowProbes(self.axis_points, rows, memory)
        self.probes.confine_to(enclosure, self.guesses, memory)

    cdef void read_slopes(self, const Point* point) noexcept nogil:
        cdef Py_ssize_t i
        cdef double value
        copy(self.n, point.x, self.sizes)
        fill(self.n, INFINITY, self.lengths)
        for _ in range(MOST_HANDOVERS):
            for i in range(OBJECTIVE, self.rows.m):
                value = point.f if i == OBJECTIVE else self.rows.distance(i, point.rows[i])
                self.changes[i] = self.scales.note_responses(
                    self.sizes, value, self.rows.gradient(point, i), self.lengths
                )
            if not self.hand_over():
                break

    cdef bint hand_over(self) noexcept nogil:
        """Take the new lengths as sizes. Return whether they may help a variable that has none."""
        cdef Py_ssize_t j
        cdef bint any_new = False, any_unknown = False
        for j in range(self.n):
            if self.sizes[j] == 0 and self.lengths[j] < INFINITY:
                self.sizes[j], any_new = self.lengths[j], True
            any_unknown |= self.sizes[j] == 0
        return any_new and any_unknown

    cdef int measure(self, Evaluator evaluator, const Point* point) except -1 nogil:
        """Probe the variables whose slopes may be small by chance, or be errors of differences."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.trials[j] = self.scales.units[j] * self.is_doubtful(point, j, evaluator.is_exact)
            if self.trials[j]:  # until something responds, its slopes are not believed
                self.sizes[j], self.lengths[j] = fabs(point.x[j]), INFINITY
        return self.probe(evaluator, point, INFINITY)

    cdef int widen_tiny(self, Evaluator evaluator, const Point* point) except -1 nogil:
        """Give tiny variables the units, up to 1, in which they matter to the most violated row.

        Near 0, an f such as x'x changes on the scale of x itself, and so suggests tiny units.
        """
        cdef Py_ssize_t i, j, worst = self.rows.worst(point.rows)
        cdef double size
        for i in range(OBJECTIVE, self.rows.m):
            self.changes[i] = self.rows.excess(i, point.rows[i]) if i == worst else 0
        for j in range(self.n):
            size = self.scales.size(j, point.x[j])
            self.trials[j] = size if size * WEAK_RESPONSE < 1 and not self.box.is_fixed(j) else 0
            self.lengths[j] = INFINITY
        self.probe(evaluator, point, 1)
        for j in range(self.n):
            if self.lengths[j] < INFINITY:
                self.scales.widen(j, self.lengths[j])
        return 0

    cdef int probe(self, Evaluator evaluator, const Point* point, double longest) except -1 nogil:
        """Adjust each of the `trials` until it changes a function by about that function's size."""
        cdef Py_ssize_t j
        cdef double* positions = self.axis_points.positions
        cdef double x, move
        cdef bint any_pending = False
        for j in range(self.n):
            self.signs[j], self.guesses[j] = 1, self.scales.units[j]
            any_pending |= self.trials[j] > 0
        self.axis_points.centre_on(point.x)
        for _ in range(MOST_RESPONSE_PROBES):
            if not any_pending:
                break
            for j in range(self.n):
                x = positions[2 * j + 1] = point.x[j]
                move = self.box.inwards(j, x, self.signs[j] * self.trials[j])
                positions[2 * j] = self.box.project(j, x + move)
            evaluator.evaluate_tolerantly(self.probes)
            any_pending = False
            for j in range(self.n):
                if self.trials[j]:
                    any_pending |= self.adjust(point, j, longest)
            for j in range(self.n):
                self.guesses[j] = self.trials[j] or fabs(self.sizes[j]) or self.guesses[j]
        return 0

    cdef bint is_doubtful(self, const Point* point, Py_ssize_t j, bint is_exact) noexcept nogil:
        cdef double x = point.x[j]
        if self.box.is_fixed(j):
            return False
        if x != 0:
            return self.lengths[j] > WEAK_RESPONSE * fabs(x) or self.may_be_residue(point, j)
        if is_exact:
            return NATURAL_FOR_SQP < self.lengths[j] < INFINITY
        return not 1 / NATURAL_FOR_SQP <= self.lengths[j] <= NATURAL_FOR_SQP

    cdef bint may_be_residue(self, const Point* point, Py_ssize_t j) noexcept nogil:
        cdef double size = fabs(point.x[j])
        return 0 < size < RESIDUE and size * fabs(point.g[j]) < RESIDUE * self.changes[OBJECTIVE]

    cdef double effect(self, const Point* point, Py_ssize_t j) noexcept nogil:
        """The largest change that variable j's probe made, as a share of the function's size."""
        cdef Py_ssize_t i
        cdef double change, largest = 0
        if isnan(self.probes.values[2 * j]):
            return INFINITY
        for i in range(OBJECTIVE, self.rows.m):
            if i != OBJECTIVE and self.may_be_residue(point, j) and self.is_homogeneous(point, i):
                continue
            if 0 <= i < self.rows.linear_count:
                change = self.rows.gradient(point, i)[j] * self.trials[j]
            else:
                change = self.probes.value(2 * j, i) - self.rows.value(point, i)
            if self.changes[i]:
                largest = max(largest, fabs(change) / self.changes[i])
        return largest

    cdef bint is_homogeneous(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """Whether row i's size would shrink along with the variables that may be residues."""
        cdef Py_ssize_t j
        cdef double terms = 0
        for j in range(self.n):
            if fabs(point.x[j]) < RESIDUE:
                terms += fabs(self.rows.gradient(point, i)[j] * point.x[j])
        return self.changes[i] <= WEAK_RESPONSE * terms

    cdef bint adjust(self, const Point* point, Py_ssize_t j, double longest) noexcept nogil:
        """After a probe of variable j. Return whether to probe again."""
        cdef double trial = self.trials[j], size = fabs(point.x[j]), share = 1
        cdef const double* probe
        if self.probes.enclosure.m:  # the kept rows may have left little of the move
            probe = self.probes.point(2 * j)
            share = 0 if probe == NULL else fabs(probe[j] - point.x[j]) / trial
        if share < 0.01:
            self.signs[j] = -self.signs[j]
            return True
        cdef double effect = self.effect(point, j)
        # For a quadratic, dividing by sqrt(effect) gives an effect of 1 in one try.
        cdef double length = min(trial * clip(1 / sqrt(effect), 1e-3, 1e3), longest)
        self.trials[j] = clip(length, size, self.box.width(j))
        if effect >= 0.01 or (effect > 0 and trial == longest):
            self.sizes[j] = self.lengths[j] = max(share * self.trials[j], size)
        if 0.01 <= effect <= 100 or self.trials[j] == trial:
            self.trials[j] = 0
        return self.trials[j] > 0
