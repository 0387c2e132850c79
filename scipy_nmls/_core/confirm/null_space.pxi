"""The directions that a singular J does not determine, and whether the residuals truly ignore them.

With a slight damping, the equations split a vector into its part in that space and the rest.
"""

# uses: memory, columns, residuals, outputs, noise, lines, normal, model

cimport cython
from libc.math cimport INFINITY, isnan, sqrt

from scipy_nmls._core.base.vectors cimport copy, fill, multiply, scrambled, square, subtract

# Each step back to the floor of the valley must shrink the change in the residuals to this share.
# A curvature that is not far above the damping, and so would get a wrong error bar, prevents that.
cdef double CHORD_CONTRACTION = 1 / 16.0
cdef int SPLITTINGS = 2  # each leaves of the wrong part what the damping is of its curvature


@cython.final
cdef class NullSpace:
    cdef Py_ssize_t n
    cdef NormalEquations equations
    cdef Residuals residuals
    cdef double* work
    cdef double* move  # to a far point with the same residuals
    cdef double rounding  # to which they are the same

    def __init__(self, NormalEquations equations, Workspace memory):
        self.n, self.equations, self.residuals = equations.n, equations, equations.residuals
        self.work, self.move = memory.take(self.n), memory.take(self.n)

    cdef int remove_from(self, double* v) except -1 nogil:
        for _ in range(SPLITTINGS):
            fill(self.n, 0, self.work)
            self.equations.add_product(v, self.work)
            self.equations.solve(self.work, 0)
            copy(self.n, self.work, v)
        return 0

    cdef bint draw(self, const double* damping) except -1 nogil:
        """Make `move` a vector in general position in it. Return whether there is any."""
        cdef Py_ssize_t i
        cdef double size = 0
        for i in range(self.n):
            self.move[i] = scrambled(i, 3) / sqrt(self.equations.diagonal[i])
        for _ in range(SPLITTINGS):
            for i in range(self.n):
                self.move[i] *= damping[i] if damping[i] < INFINITY else 0
            self.equations.solve(self.move, 0)
        for i in range(self.n):
            size += self.equations.diagonal[i] * square(self.move[i])
        return size > square(square(CHORD_CONTRACTION))

    cdef bint is_invariant(self, Model model) except -1 nogil:
        """Whether chord steps lead from a long move in it back to the residuals of the centre."""
        cdef double change, last_change = INFINITY, t = LONG_MOVE / model.length(self.move)
        cdef double epsilon = model.run.noise.epsilon(OBJECTIVE)
        self.rounding = USUAL_ROUNDINGS * epsilon * model.centre.fit.terms
        model.place(t, self.move)
        multiply(self.n, -t if model.is_blocked else t, self.move, self.move)
        while True:
            model.place(1, self.move)
            if model.is_blocked or isnan(model.rise()):
                return False
            change = self.find_chord_step(model)
            if change <= self.rounding:
                return model.length(self.move) > LONG_MOVE / STRIDE
            if not change <= CHORD_CONTRACTION * last_change:
                return False
            subtract(self.n, self.move, self.work, self.move)
            last_change = change

    cdef double find_chord_step(self, Model model) except? -1 nogil:
        """Set `work` to minus that step, and return the norm of the change in the residuals."""
        cdef double squares
        cdef double* change = self.residuals.work
        cdef const double* old = model.centre.fit.residuals.entries
        cdef const double* new = model.probe.fit.residuals.entries
        subtract_and_square(self.residuals.m, new, old, change, &squares)
        self.residuals.weigh(model.centre, True)
        self.residuals.pull_back(
            model.centre, self.residuals.weighted(self.residuals.weights, change), self.work, self.n
        )
        self.equations.solve(self.work, 0)
        return sqrt(squares)

    cdef double standard_error(self, Py_ssize_t i, const double* row) except? -1 nogil:
        """Of variable i, from its row of the damped inverse. Infinite if it was moved."""
        if square(self.move[i]) > square(LEVEL_SIGNAL * self.rounding) * row[i]:
            return INFINITY
        return sqrt(self.equations.curvature(row))  # which leaves the null space out
