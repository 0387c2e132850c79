"""The evidence from the Jacobian of a sum of squares, which is all that most fits need.

The Hessian is A + S, for A = J'WJ. A alone has no negative curvature, and would confirm a saddle.
So probes must show that J is right, and that S does not cancel A. If they do not, a general model
measures the whole Hessian.
"""

# uses: memory, columns, residuals, outputs, noise_probes, lines, normal, subproblem, gauss_newton
# uses: run, basis, model, plateau, null_space

cimport cython
from libc.math cimport INFINITY, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    all_finite,
    copy,
    dot,
    fill,
    multiply,
    scrambled,
    square,
    subtract,
)

# A probe changes the residuals by at least this many times their rounding.
cdef double RESIDUAL_SIGNAL = 1e6
# The solve that looks for negative curvature ends when this share of one direction's part is left.
# It gives up after so many steps, or where the Hessian has less than this share of A's curvature,
# since the gain may then be far above what A promises.
cdef double PART_LEFT = 0.1
cdef int MOST_PRODUCTS = 10
cdef double LEAST_OF_CURVATURE = 0.25
# The least damping of a singular A, as a share of its diagonal. It must stand out from rounding.
cdef double NULL_DAMPING = 1e-11
# Of iterative solves: the tolerance for Newton's step, and the share of A's diagonal below which a
# curvature is not looked into. Errors in J would swamp it.
cdef double GAIN_RESIDUAL = 1e-3
cdef double LEAST_CURVATURE = 1e-4


@cython.final
cdef class LinearModel(Model):
    cdef Model general
    cdef bint is_general  # whether that has made the last measurement
    cdef Residuals residuals
    cdef Subproblem subproblem
    cdef NormalEquations equations
    cdef double* damping  # infinite for the variables that bounds hold
    cdef double* z  # the residual of the solve in `is_definite`
    cdef double* v
    cdef double* product
    cdef double* inverse
    cdef double* errors
    cdef double* kept_errors
    cdef NullSpace null_space  # None unless the equations are factorised
    cdef bint is_singular

    def __init__(self, Run run, Model general):
        Model.__init__(self, run)
        cdef Workspace memory = run.memory
        self.general, self.residuals = general, run.outputs.residuals
        self.subproblem = (<GaussNewton?> run.direction).subproblem
        self.equations, self.damping = self.subproblem.equations, memory.take(self.n)
        self.z, self.v, self.product = memory.take(self.n), memory.take(self.n), memory.take(self.n)
        if self.equations.is_factored:
            self.inverse, self.kept_errors = memory.take(self.n * self.n), memory.take(self.n)
            self.errors, self.null_space = memory.take(self.n), NullSpace(self.equations, memory)

    cdef int measure(self) except -1 nogil:
        self.is_general = (self.is_general and self.checks > 0) or not self.measure_linearly()
        if self.is_general:
            self.narrow_units()
            self.general.checks = self.checks
            self.general.measure()
            self.take_findings(self.general)
        return 0

    cdef int narrow_units(self) except -1 nogil:
        """Probes that are far too long would hide all of f in their own rounding."""
        cdef bint is_slight = self.centre.f <= self.convergence.largest_slight_gain(self.centre.f)
        if all_finite(self.n, self.centre.g) and not (is_slight and self.is_vanishing()):
            self.subproblem.prepare(self.centre, False)
            self.run.scales.narrow(self.subproblem.sizes)
        return 0

    cdef inline bint is_vanishing(self) noexcept nogil:
        """Whether f may be heading for 0. The variables may then be too, and show no scale."""
        return STRIDE * self.evidence.gain >= self.centre.f

    cdef bint measure_linearly(self) except -1 nogil:
        """Return whether that found a lower point, or was borne out."""
        Model.measure(self)
        if self.run.noise.deviations[OBJECTIVE] and self.run.noise.is_stale(self.centre):
            self.renew_noise()
        if self.run.noise.is_above_rounding() or not all_finite(self.n, self.centre.g):
            return False
        self.subproblem.prepare(self.centre, True)
        self.equations.slight_gain = self.tolerance
        if not self.factorise(0):
            return False
        cdef bint is_regular = self.equations.is_well_conditioned or not self.equations.is_factored
        if not self.equations.weakest_if_singular(self.subproblem.sizes) and self.gather(False):
            return True
        if is_regular or not self.factorise(max(square(self.equations.accuracy()), NULL_DAMPING)):
            return False
        return self.null_space.draw(self.damping) and self.gather(True)

    cdef int renew_noise(self) except -1 nogil:
        """What was measured elsewhere is no evidence, and f may have fallen by many decades."""
        self.run.noise.forget(OBJECTIVE)
        self.narrow_units()
        self.evaluator.noise_probes.measure_near(self.centre)
        return self.weigh_noise(0)

    cdef bint gather(self, bint is_singular) except -1 nogil:
        """As `measure_linearly`, with the equations as they are factorised."""
        self.is_singular = is_singular
        multiply(self.n, -1, self.centre.g, self.step)
        cdef bint is_solved = self.equations.solve(self.step, GAIN_RESIDUAL)
        self.keep_determined(self.step)
        if self.take_newton_step(-dot(self.n, self.centre.g, self.step) / 2):
            return True
        if not (is_solved and self.evidence.gain <= self.tolerance):
            return False
        if self.is_singular and not self.null_space.is_invariant(self):
            return False
        if not (self.are_bounds_pressed() and self.is_definite()):
            return False
        if self.equations.is_factored:
            self.find_errors()
        if self.is_singular:
            self.evaluator.noise_probes.set_reach(self.centre, FIRST_REACH)
            look_back(self, self.errors)
        return True

    cdef inline int keep_determined(self, double* v) except -1 nogil:
        return self.null_space.remove_from(v) if self.is_singular else 0

    cdef bint factorise(self, double share) except -1 nogil:
        """With this share of the diagonal added.

        A variable that changes nothing may be on a plateau, which is for the general model to
        explore. Among very many, it only gets a damping that lets a probe move it.
        """
        cdef Py_ssize_t i
        cdef double diagonal
        for i in range(self.n):
            diagonal = self.equations.diagonal[i]
            self.damping[i] = share * diagonal
            if diagonal == 0 and not self.equations.is_factored:
                self.damping[i] = self.signal / square(LONG_MOVE * self.subproblem.sizes[i])
            elif not diagonal > 0:
                return False
            if self.run.box.is_binding(i, self.centre):
                self.damping[i] = INFINITY
        return self.equations.factorise(self.damping, NULL)

    cdef double reach(self) noexcept nogil:
        """How far a probe changes the residuals, along each of its conjugate vectors."""
        cdef Py_ssize_t i
        cdef double terms = self.centre.fit.terms
        for i in range(self.n if self.is_vanishing() else 0):
            terms = max(terms, sqrt(self.equations.diagonal[i]) * self.run.scales.units[i])
        return max(sqrt(self.signal), RESIDUAL_SIGNAL * self.run.noise.epsilon(OBJECTIVE) * terms)

    cdef bint are_bounds_pressed(self) except -1 nogil:
        """Whether one value off all binding bounds vouches for the slope on each.

        Among very many some are always weak, so it then vouches for their sum.
        """
        cdef Py_ssize_t i
        cdef double step, least = INFINITY, signal = min(self.signal, MOST_SIGNAL * self.noise)
        fill(self.n, 0, self.v)
        for i in range(self.n if self.run.box.bounded else 0):
            if self.damping[i] == INFINITY and self.equations.diagonal[i]:
                step = fabs(scrambled(i, 1)) * sqrt(signal / self.equations.diagonal[i])
                self.v[i] = self.run.box.inwards(i, self.centre.x[i], step)
                least = min(least, self.v[i] * self.centre.g[i])
        if least == INFINITY:
            return True
        self.place(1, self.v)
        cdef double expected = dot(self.n, self.centre.g, self.v)
        cdef double surprise = fabs(self.rise() - expected) + self.noise
        return (least if self.equations.is_factored else expected) > LEVEL_SIGNAL * surprise

    cdef bint is_definite(self) except -1 nogil:
        """Whether conjugate gradients solve (I + A^-1 S) u = z, for a z in general position.

        A direction of negative curvature would keep its part of z. Where S is small, one step does.
        """
        cdef Py_ssize_t n = self.n
        cdef double size, last_size, length, t, curvature, reach = self.reach()
        if not self.equations.is_factored:
            self.factorise(LEAST_CURVATURE)
        self.equations.draw(self.z)
        self.keep_determined(self.z)
        copy(n, self.z, self.v)
        size = length = self.norm(self.z)
        for _ in range(MOST_PRODUCTS):
            if size <= PART_LEFT:
                break
            t = self.place_inside(reach / min(length, 1))
            if not (t and self.bears_out(reach)):
                return False
            self.multiply_by_S(t)
            curvature = square(length) + dot(n, self.v, self.product)
            if not curvature >= LEAST_OF_CURVATURE * square(size):
                return False
            self.equations.solve(self.product, PART_LEFT)
            self.keep_determined(self.product)
            add_multiple(n, 1, self.v, self.product)
            add_multiple(n, -square(size) / curvature, self.product, self.z)
            size, last_size = self.norm(self.z), size
            if size > PART_LEFT:
                combine_entries(n, 1, self.z, square(size / last_size), self.v, self.v)
                length = self.norm(self.v)
        return size <= PART_LEFT

    cdef double norm(self, const double* v) except? -1 nogil:
        """sqrt(v'Mv), for the matrix M that is factorised."""
        cdef Py_ssize_t i
        cdef double total = self.equations.curvature(v)
        for i in range(self.n):
            total += self.damping[i] * square(v[i]) if v[i] else 0
        return sqrt(total)

    cdef double place_inside(self, double t) except? -1 nogil:
        """Move the probe by t v or -t v, and set `step`. Return that factor, or 0 without room.

        Among very many variables some always lack it, but there are no error bars to vouch for.
        """
        if not t * self.length(self.v) <= LARGEST_FACTOR:  # J is all but singular
            return 0
        self.place(t, self.v)
        if self.is_blocked:
            t = -t
            self.place(t, self.v)
        subtract(self.n, self.probe.x, self.centre.x, self.step)
        return 0 if self.is_blocked and self.equations.is_factored else t

    cdef bint bears_out(self, double reach) except -1 nogil:
        """Whether the probe's value and residuals are what the two Jacobians lead one to expect.

        An error in the slope along one vector would hide a gain of half its square.
        """
        cdef double rise = self.rise(True)
        if isnan(rise) or not self.evaluator.gradient(&self.probe):
            return False
        rise -= (dot(self.n, self.centre.g, self.step) + dot(self.n, self.probe.g, self.step)) / 2
        if not fabs(rise) <= reach * sqrt(2 * self.tolerance) + LEVEL_SIGNAL * self.noise:
            return False
        return self.residuals.foretells(self.centre, self.step, &self.probe)

    cdef int multiply_by_S(self, double t) except -1 nogil:
        """Set the product S v: what the change in J alone does to the gradient, over t v."""
        self.residuals.cross(&self.probe, self.centre, self.centre, self.product)
        subtract(self.n, self.product, self.centre.g, self.product)
        multiply(self.n, 1 / t, self.product, self.product)
        return 0

    cdef int find_errors(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double* row
        (<Factored> self.equations).factors.invert(self.inverse)
        for i in range(self.n):
            row = self.inverse + i * self.n
            self.errors[i] = sqrt(row[i])
            if self.is_singular:
                self.errors[i] = self.null_space.standard_error(i, row)
            row[i] = row[i] or 1 / self.equations.diagonal[i]  # on a bound
        return 0

    # What follows from the measurement, whichever model has made it.

    cdef bint measure_noise(self, double stretch) except -1 nogil:
        return self.is_general and self.general.measure_noise(stretch)

    cdef double newton_step(self, Shape shape) noexcept nogil:
        """The linear model is only for fits without noise, so no gain can hide in that."""
        if not self.is_general:
            return 0
        cdef double gain = self.general.newton_step(shape)
        copy(self.n, self.general.step, self.step)
        return gain

    cdef const double* keep_errors(self) except? NULL nogil:
        if self.is_general:
            return self.general.keep_errors()
        if not self.equations.is_factored:
            return NULL
        copy(self.n, self.errors, self.kept_errors)
        return self.kept_errors

    cdef bint teach_direction(self, bint goes_on) except -1 nogil:
        if self.is_general:
            return self.general.teach_direction(goes_on)
        return self.run.direction.adopt(NULL if goes_on else self.inverse, NULL)
