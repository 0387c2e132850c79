"""Batches of probes along the vectors of a basis: on each, between two, and for gradients."""

# uses: memory, point, batch, lines, axes, evaluator, basis, model

cimport cython
from libc.math cimport NAN, cbrt, copysign, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport clip, copy, fill, multiply, square


@cython.final
cdef class Stencil(Lines):
    """Its steps fit the noise at the centre, and nothing that the run saw elsewhere."""

    cdef Evaluator evaluator
    cdef Basis basis
    cdef double aim  # the noise that they are fitted to
    cdef bint shortens  # whether a step can be too long

    def __init__(self, Basis basis):
        Lines.__init__(self, basis.run.caller, basis.run.noise, basis.run.memory)
        self.evaluator, self.basis, self.directions = basis.run.evaluator, basis, basis.V
        self.only_differenced = False

    cdef void choose(self, Py_ssize_t k, double length, double longest) noexcept nogil:
        """The first step on line k. A length of 0 leaves it out."""
        cdef Line* line = &self.lines[k]
        line.size, line.length, line.flat = 1, length, False
        line.near = line.first = line.second = line.pending = 0
        if length:
            self.open_bracket(k, longest)
            self.place_fitted(k)

    cdef void open_bracket(self, Py_ssize_t k, double longest) noexcept nogil:
        cdef Line* line = &self.lines[k]
        line.shortest, line.longest, line.overshot = self.shortest_step(k), longest, False

    cdef double shortest_step(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i
        cdef double share = 0
        for i in range(self.n):
            if self.basis.vector(k)[i]:
                share = max(share, fabs(self.basis.vector(k)[i] / self.centre.x[i]))
        return SHORTEST_STEP / share

    cdef bint fit_to(self, double noise, bint shortens) except -1 nogil:
        """Once the lines have been sampled. Return whether any step changed."""
        cdef Py_ssize_t k
        self.aim, self.shortens = noise, shortens
        for k in range(self.n):
            if self.lines[k].near:
                self.open_bracket(k, LONGEST_DIFFERENCE)
        return self.fit()

    cdef void make_edge(self, Py_ssize_t k) noexcept nogil:
        """Of a vector that has no room for its step on one side."""
        cdef Line* line = &self.lines[k]
        multiply(self.n, copysign(1, line.near), self.basis.vector(k), self.basis.vector(k))
        line.near, self.basis.vectors[k].role = fabs(line.near), EDGE

    cdef void find_reach(self, double usual, double* reach) noexcept nogil:
        """How far the steps move each variable, for a line on which to estimate the noise.

        A level step might lead to a wall. But if all are level, f is rounded: pass its jumps.
        """
        cdef Py_ssize_t i, k
        cdef double length
        cdef bint is_level = True
        fill(self.n, 0, reach)
        for k in range(self.n):
            is_level &= self.lines[k].flat or not self.lines[k].near
        for k in range(self.n):
            length = fabs(self.lines[k].near)
            if self.lines[k].flat:
                length = STRIDE * length if is_level else min(length, usual)
            for i in range(self.n if length else 0):
                reach[i] = max(reach[i], length * fabs(self.basis.vector(k)[i]))

    cdef double room(self, Py_ssize_t k, double sign) noexcept nogil:
        return 0 if sign < 0 and self.basis.vectors[k].role == EDGE else Lines.room(self, k, sign)

    cdef bint make_point(self, Py_ssize_t index) except -1 nogil:
        return Lines.make_point(self, index) and self.evaluator.confine(self.x)

    cdef double weighted_noise(self) noexcept nogil:
        return self.aim

    cdef double correction(self, const Line* line, double noise) noexcept nogil:
        cdef double second = fabs(line.second), change = second / square(line.near)
        cdef double wanted = noise * clip(cbrt(change / noise), NOISE_SIGNAL, MOST_SIGNAL)
        if line.needs_room:
            wanted = NOISE_SIGNAL * noise
        if isnan(second):
            return 1 / BLIND_FACTOR
        if second < WEAKEST_FIT * wanted and fabs(line.first) <= LEAST_SIGNAL * wanted:
            return sqrt(wanted / second) if second > LEVEL_SIGNAL * noise else BLIND_FACTOR
        if second > STRONGEST_FIT * wanted and self.shortens:
            return max(sqrt(wanted / second), 1 / LARGEST_FACTOR)
        return 1


@cython.final
cdef class CrossProbes(Batch):
    """Point j takes the near steps of line j and of a later line k at once."""

    cdef Stencil stencil
    cdef Py_ssize_t k

    def __init__(self, Stencil stencil, Workspace memory):
        Batch.__init__(self, stencil.outputs, memory, stencil.n)
        self.stencil, self.x = stencil, stencil.x

    cdef int evaluate(self, Py_ssize_t k) except -1 nogil:
        self.k = k
        return self.stencil.caller.evaluate_batch(self)

    cdef bint make_point(self, Py_ssize_t j) except -1 nogil:
        if j >= self.k or not self.stencil.lines[j].near:
            return False
        copy(self.size, self.stencil.centre.x, self.x)
        self.stencil.shift(j, self.stencil.lines[j].near, self.x)
        self.stencil.shift(self.k, self.stencil.lines[self.k].near, self.x)
        return self.stencil.evaluator.confine(self.x)

    cdef double mixed_derivative(self, Py_ssize_t j) noexcept nogil:
        """Of L, or 0 where there is no value."""
        cdef Py_ssize_t i
        cdef const Point* centre = self.stencil.centre
        cdef const Line* a = &self.stencil.lines[j]
        cdef const Line* b = &self.stencil.lines[self.k]
        cdef double change, mixed = -(a.first + a.second / 2 + b.first + b.second / 2)
        for i in range(self.width):
            change = self.output(j, i) - self.stencil.outputs.value(centre, i)
            mixed += self.stencil.evaluator.reduction.weight(centre, i) * change
        return 0 if isnan(mixed) else mixed / a.near / b.near


@cython.final
cdef class GradientProbes(Batch):
    """Point k lies on line k. It gets the gradient of L, which has a NaN if there is none."""

    cdef Stencil stencil
    cdef double* steps  # 0 skips the point

    def __init__(self, Stencil stencil, Workspace memory):
        Batch.__init__(self, stencil.outputs, memory, stencil.n)
        self.stencil, self.x, self.steps = stencil, stencil.x, memory.take(self.size)
        self.gradients = memory.take(self.size * stencil.outputs.g_size)

    cdef inline double* gradient(self, Py_ssize_t k) noexcept nogil:
        return self.gradients + k * self.stencil.outputs.g_size

    cdef int evaluate(self, Model model) except -1 nogil:
        """A batch has no room for Jacobians, so with rows the model's probe takes each in turn."""
        cdef Py_ssize_t k
        fill(self.size, NAN, self.values)
        if not model.run.is_constrained:
            model.evaluator.evaluate_gradients(self)
        for k in range(self.size):
            if model.run.is_constrained and self.make_point(k):
                copy(self.size, self.x, model.probe.x)
                self.values[k] = model.rise(True)
                model.slopes_at_probe(self.gradient(k))
            if isnan(self.values[k]):
                fill(self.size, NAN, self.gradient(k))
        return 0

    cdef bint make_point(self, Py_ssize_t k) except -1 nogil:
        cdef bint is_made = self.steps[k] != 0 and self.stencil.step_along(k, self.steps[k])
        return is_made and self.stencil.evaluator.confine(self.x)
