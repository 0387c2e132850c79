"""Under constraints: how far each variable must move to change f or a row by its own size.

These lengths give units to the variables that start at 0, or near it by chance.
"""

# uses: memory, point, box, scales, enclosure, outputs, rows, batch, caller, lines

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt

from scipy_nmls._core.base.vectors cimport clip, copy, fill, max_norm

# A variable is small by chance if it must move this many times its size to matter.
cdef double WEAK_RESPONSE = 1e3
# One below this size may be what rounding left of a 0, and a row with a limit of 0 cannot tell.
cdef double RESIDUE = 1e-6
cdef int MOST_RESPONSE_PROBES = 12
# Rounds in which a unit passes from one variable to another that shares a row with it.
cdef int MOST_HANDOVERS = 50
# A probe has found the length once its effect is within this factor of the function's size.
cdef double EFFECT_RANGE = 100
# Kept rows bar the way if they leave less than this share of a probe's move.
cdef double LEAST_MOVE = 0.01


@cython.final
cdef class Responses(Batch):
    """Point j moves variable j."""

    cdef Py_ssize_t n
    cdef Caller caller
    cdef Outputs outputs
    cdef Rows rows
    cdef Enclosure enclosure
    cdef Scales scales
    cdef Box box
    cdef const Point* centre
    cdef double* lengths  # infinite for a variable that nothing responds to
    cdef double* sizes  # 0 where it is unknown
    cdef double* trials  # the lengths being probed, or 0
    cdef double* guesses  # the best units so far, in which kept rows deflect a probe
    cdef double* signs  # of the probes
    cdef double* changes  # the size of each output

    def __init__(self, Caller caller, Enclosure enclosure, Workspace memory):
        self.caller, self.outputs, self.rows = caller, caller.outputs, caller.rows
        self.n, self.scales, self.box = enclosure.n, self.rows.scales, enclosure.box
        Batch.__init__(self, self.outputs, memory, self.n)
        self.enclosure, self.changes = enclosure, memory.take(self.outputs.count)
        self.lengths, self.sizes = memory.take(self.n), memory.take(self.n)
        self.trials, self.guesses = memory.take(self.n), memory.take(self.n)
        self.signs, self.x = memory.take(self.n), memory.take(self.n)

    cdef int fit_scales(self, const Point* start, bint is_exact) except -1 nogil:
        """Probe the variables whose slopes may be small by chance, or be errors of differences."""
        cdef Py_ssize_t j
        if self.scales.given:
            return 0
        self.read_slopes(start)
        for j in range(0 if self.outputs.residuals is None else self.n):
            self.lengths[j] = min(self.lengths[j], self.outputs.residuals.reach(start, j))
        for j in range(self.n):
            self.trials[j] = self.scales.units[j] * self.is_doubtful(j, is_exact)
            if self.trials[j]:  # until something responds, its slopes are not believed
                self.sizes[j], self.lengths[j] = fabs(start.x[j]), INFINITY
        self.probe(INFINITY)
        self.scales.fit_apart(self.sizes, self.lengths)
        return 0

    cdef void read_slopes(self, const Point* point) noexcept nogil:
        cdef Py_ssize_t i
        cdef double value
        self.centre = point
        copy(self.n, point.x, self.sizes)
        fill(self.n, INFINITY, self.lengths)
        for _ in range(MOST_HANDOVERS):
            for i in range(self.outputs.count):
                value = point.f if i == OBJECTIVE else self.rows.distance(point, i - FIRST_ROW)
                if fabs(value) <= LEAST_SIGNAL * self.rows.noises.deviations[i]:
                    value = 0
                self.changes[i] = self.scales.note_responses(
                    self.sizes, value, self.outputs.gradient(point, i), self.lengths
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

    cdef int widen_tiny(self, const Point* point) except -1 nogil:
        """Give tiny variables the units, up to 1, in which they matter to the most violated row.

        Near 0, an f such as x'x changes on the scale of x itself, and so suggests tiny units.
        """
        cdef Py_ssize_t j, worst = self.rows.worst(point)
        cdef double size
        self.centre = point
        fill(self.outputs.count, 0, self.changes)
        if self.rows.m:
            self.changes[FIRST_ROW + worst] = self.rows.excess(point, worst)
        for j in range(self.n):
            size = self.scales.size(j, point.x[j])
            self.trials[j], self.lengths[j] = size if size * WEAK_RESPONSE < 1 else 0, INFINITY
        self.probe(1)
        for j in range(self.n):
            if self.lengths[j] < INFINITY:
                self.scales.widen(j, self.lengths[j])
        return 0

    cdef int probe(self, double longest) except -1 nogil:
        """Adjust each of the `trials` until it changes a function by about that function's size."""
        cdef Py_ssize_t j
        fill(self.n, 1, self.signs)
        copy(self.n, self.scales.units, self.guesses)
        for _ in range(MOST_RESPONSE_PROBES):
            if max_norm(self.n, self.trials) == 0:
                break
            self.caller.evaluate_tolerantly(self)
            for j in range(self.n):
                if self.trials[j]:
                    self.adjust(j, longest)
            for j in range(self.n):
                self.guesses[j] = self.trials[j] or fabs(self.sizes[j]) or self.guesses[j]
        return 0

    cdef bint make_point(self, Py_ssize_t j) except -1 nogil:
        cdef double x = self.centre.x[j]
        copy(self.n, self.centre.x, self.x)
        self.x[j] = self.box.project(j, x + self.box.inwards(j, x, self.signs[j] * self.trials[j]))
        if self.x[j] == x or not isfinite(self.x[j]):
            return False
        return self.enclosure.confine(self.x, self.guesses, False)

    cdef bint is_doubtful(self, Py_ssize_t j, bint is_exact) noexcept nogil:
        cdef double x = self.centre.x[j]
        if x != 0:
            return self.lengths[j] > WEAK_RESPONSE * fabs(x) or self.may_be_residue(j)
        if is_exact:
            return NATURAL_FOR_SQP < self.lengths[j] < INFINITY
        return not 1 / NATURAL_FOR_SQP <= self.lengths[j] <= NATURAL_FOR_SQP

    cdef bint may_be_residue(self, Py_ssize_t j) noexcept nogil:
        cdef double size = fabs(self.centre.x[j]), slope = fabs(self.centre.g[j])
        return 0 < size < RESIDUE and size * slope < RESIDUE * self.changes[OBJECTIVE]

    cdef double effect(self, Py_ssize_t j) noexcept nogil:
        """The largest change that variable j's probe made, as a share of the output's size."""
        cdef Py_ssize_t i
        cdef double change, largest = 0
        if isnan(self.values[j]):
            return INFINITY
        for i in range(self.outputs.count):
            if i != OBJECTIVE and self.may_be_residue(j) and self.is_homogeneous(i):
                continue
            if i < self.width:
                change = self.output(j, i) - self.outputs.value(self.centre, i)
            else:
                change = self.outputs.gradient(self.centre, i)[j] * self.trials[j]
            if self.changes[i]:
                largest = max(largest, fabs(change) / self.changes[i])
        return largest

    cdef bint is_homogeneous(self, Py_ssize_t i) noexcept nogil:
        """Whether output i's size would shrink along with the variables that may be residues."""
        cdef Py_ssize_t j
        cdef double terms = 0
        for j in range(self.n):
            if fabs(self.centre.x[j]) < RESIDUE:
                terms += fabs(self.outputs.gradient(self.centre, i)[j] * self.centre.x[j])
        return self.changes[i] <= WEAK_RESPONSE * terms

    cdef int adjust(self, Py_ssize_t j, double longest) except -1 nogil:
        """Choose variable j's next trial, after its probe."""
        cdef double trial = self.trials[j], size = fabs(self.centre.x[j]), share = 1
        if self.enclosure.m:
            share = fabs(self.x[j] - self.centre.x[j]) / trial if self.make_point(j) else 0
        if share < LEAST_MOVE:
            self.signs[j] = -self.signs[j]
            return 0
        # For a quadratic, dividing by sqrt(effect) gives an effect of 1 in one try.
        cdef double effect = self.effect(j)
        cdef double factor = clip(1 / sqrt(effect), 1 / LARGEST_FACTOR, LARGEST_FACTOR)
        self.trials[j] = clip(min(trial * factor, longest), size, self.box.width(j))
        if effect >= 1 / EFFECT_RANGE or (effect > 0 and trial == longest):
            self.sizes[j] = self.lengths[j] = max(share * self.trials[j], size)
        if 1 / EFFECT_RANGE <= effect <= EFFECT_RANGE or self.trials[j] == trial:
            self.trials[j] = 0
        return 0
