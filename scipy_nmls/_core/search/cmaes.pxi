"""CMA-ES: a normal distribution of probes that learns its shape from their ranks.

A probe is mean + sigma D A z, with z standard normal. D is diagonal, and A A' = C is a
correlation matrix. The updates and their rates are those of Akimoto and Hansen's dd-CMA
(Evol. Comput. 28, 2020), but with A as a Cholesky factor, which is cheaper than a square root.
"""

# uses: memory, region, sampler, population

cimport cython
from libc.math cimport exp, log, pow, sqrt

from scipy_nmls._core.base.vectors cimport add_multiple, copy, dot, fill, multiply, square

# Above this many variables C stays I. It still helps at 160, but its n^2 work for each probe
# is an eighth of dual_annealing's overhead at 100 variables, and over half at 200.
cdef Py_ssize_t LARGEST_CORRELATED = 100
# What the usual generation needs, in simplex gradients of n + 1 calls. A longer turn gets a
# larger one, which smooths over more ripples.
cdef double GRADIENTS_TO_CONVERGE = 80
# A turn ends once the width leaves this range. It also ends below the third width, if it lies above
# the best minimum by so many times the spread of its values.
cdef double LEAST_WIDTH = 1e-7
cdef double MOST_WIDTH = 1e3
cdef double SETTLED_WIDTH = 0.01
cdef double HOPELESS_SPREADS = 100


cdef struct Rates:
    double path  # c_c
    double rank_one  # c_1
    double rank_mu  # c_mu


cdef inline double usual_generation(double n) noexcept nogil:
    """Hansen's default for lambda."""
    return 4 + 3 * log(max(n, 1))


@cython.final
cdef class CMAES(Population):
    """For a bowl under ripples, and for narrow valleys with kinks or steps."""

    cdef Py_ssize_t size  # lambda
    cdef double* weights  # by rank; the positive ones sum to 1
    cdef double mass  # mu_eff: how many equal weights they are worth
    cdef double weight_sum
    cdef Rates for_C, for_D
    cdef double sigma
    cdef double* mean
    cdef double* D
    cdef double* C  # the lower triangle; NULL means I
    cdef double* A
    cdef double damping  # of changes in D, which would spoil strong correlations
    cdef double* sigma_path  # a fading sum of the mean's steps, in z
    cdef double* path  # likewise in y = A z
    cdef double* y
    cdef double* z
    cdef double* mean_step  # in y
    cdef double* growth  # of log D^2

    def __init__(self, Sampler sampler, Region region):
        Population.__init__(self, sampler, region)
        cdef Workspace memory = sampler.run.memory
        cdef Py_ssize_t n = self.n
        self.weights = memory.take(sampler.capacity)
        self.mean, self.D = memory.take(n), memory.take(n)
        self.sigma_path, self.path = memory.take(n), memory.take(n)
        self.y, self.z = memory.take(n), memory.take(n)
        self.mean_step, self.growth = memory.take(n), memory.take(n)
        if n <= LARGEST_CORRELATED:
            self.C, self.A = memory.take(n * n), memory.take(n * n)

    cdef int probe(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t generation, stalled = 0
        cdef double lowest
        cdef double gradients = count / self.sampler.run.simplex_gradient()
        self.choose_weights(usual_generation(self.n) * max(1, gradients / GRADIENTS_TO_CONVERGE))
        self.start()
        for generation in range(max(1, count // self.size)):
            lowest = self.sampler.lowest.f
            self.sample()
            rank(self.size, self.evaluate(), self.order)
            self.update()
            stalled = 0 if self.sampler.lowest.f < lowest else stalled + 1
            if self.is_finished(stalled):
                break
            if self.C != NULL and generation % (1 + self.n // 20) == 0 and not self.factorise():
                break
        copy(self.n, self.mean, self.sampler.next_probe())
        return 0

    cdef bint is_finished(self, Py_ssize_t stalled_generations) noexcept nogil:
        """Where descents are cheap, it need only find the basin."""
        cdef const double* values = self.sampler.values
        cdef double width = self.width()
        cdef double spread = values[self.order[self.size // 2]] - values[self.order[0]]
        cdef double behind = self.sampler.lowest.f - self.sampler.archive.entries[0].f
        cdef bint is_hopeless = width < SETTLED_WIDTH and HOPELESS_SPREADS * spread < behind
        if is_hopeless or not LEAST_WIDTH < width < MOST_WIDTH:
            return True
        if self.sampler.relies_on_descents:
            return stalled_generations > 5 or width < self.sampler.basin_radius
        return stalled_generations > 10 + 30.0 * self.n / self.size  # Hansen's rule

    cdef double width(self) noexcept nogil:
        """The typical distance of a probe from the mean, in the region's units."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += square(self.D[i] / self.region.units[i])
        return self.sigma * sqrt(total)

    cdef void choose_weights(self, double size) noexcept nogil:
        """The negative weights are as large as keeps C positive definite."""
        cdef Py_ssize_t k
        cdef double positive = 0, negative = 0, squares = 0
        self.size = 2 * <Py_ssize_t> (min(size, self.sampler.capacity) / 2)
        for k in range(self.size):
            self.weights[k] = log((self.size + 1) / 2.0 / (k + 1))
            positive += max(self.weights[k], 0)
            negative -= min(self.weights[k], 0)
            squares += square(max(self.weights[k], 0))
        self.mass = square(positive) / squares
        self.for_C = self.rates(self.n * (self.n + 1) / 2.0)
        self.for_D = self.rates(self.n)
        cdef double one = self.for_C.rank_one, mu = self.for_C.rank_mu
        cdef double negative_sum = min(1 + one / mu, (1 - one - mu) / (self.n * mu))
        self.weight_sum = 1 - negative_sum
        for k in range(self.size):
            self.weights[k] *= 1 / positive if self.weights[k] > 0 else negative_sum / negative

    cdef Rates rates(self, double unknowns) noexcept nogil:
        cdef double n = self.n, mass = self.mass
        cdef double one = 1 / (2 * (unknowns / n + 1) * pow(n + 1, 0.75) + mass / 2)
        cdef double mu = one * (mass + 1 / mass - 2 + self.size / (2.0 * self.size + 10))
        return Rates(sqrt(mass * one) / 2, one, min(mu, 1 - one))

    cdef void start(self) noexcept nogil:
        """Without a gradient, it takes turns to cover the region and to look near the best."""
        cdef Py_ssize_t i, n = self.n
        cdef bint near = not self.sampler.relies_on_descents and self.turns and self.turns % 2 == 0
        self.sigma, self.damping = self.random.log_uniform(0.01, 0.1) if near else 0.3, 1
        for i in range(n):
            self.D[i] = self.region.units[i]
            self.mean[i] = self.region.at(i, 0.5, 1)
        if near or self.sampler.relies_on_descents:
            copy(n, self.centre, self.mean)
        fill(n, 0, self.sigma_path)
        fill(n, 0, self.path)
        if self.C != NULL:
            fill(n * n, 0, self.C)
            for i in range(n):
                self.C[i * n + i] = 1
            copy(n * n, self.C, self.A)

    cdef int sample(self) except -1 nogil:
        """A small generation comes in mirrored pairs, which find the downhill side sooner."""
        cdef Py_ssize_t i, k, n = self.n
        cdef bint mirrors = self.size <= 2 * usual_generation(self.n)
        cdef double* probe
        for k in range(self.size):
            if mirrors and k % 2:
                multiply(n, -1, self.y, self.y)
            else:
                self.draw()
            probe = self.sampler.next_probe()
            for i in range(n):
                probe[i] = self.mean[i] + self.sigma * self.D[i] * self.y[i]
        return 0

    cdef void draw(self) noexcept nogil:
        """A new z, and its y = A z."""
        cdef Py_ssize_t i, n = self.n
        for i in range(n):
            self.z[i] = self.random.normal()
            self.y[i] = self.z[i] if self.A == NULL else dot(i + 1, self.A + i * n, self.z)

    cdef void update(self) noexcept nogil:
        """Lower probes draw the mean and the shape towards them. Higher ones repel the shape."""
        cdef Py_ssize_t i, k, n = self.n
        cdef double weight, length, factor
        fill(n, 0, self.mean_step)
        fill(n, -self.for_D.rank_one - self.for_D.rank_mu * self.weight_sum, self.growth)
        if self.C != NULL:
            factor = 1 - self.for_C.rank_one - self.for_C.rank_mu * self.weight_sum
            multiply(n * n, factor, self.C, self.C)
        for k in range(self.size):
            weight, length = self.weights[k], self.read_probe(self.order[k])
            if weight > 0:
                add_multiple(n, weight, self.y, self.mean_step)
            elif length > 0:
                weight *= self.n / square(length)
            self.stretch(weight * self.for_C.rank_mu, weight * self.for_D.rank_mu, self.y)
        self.move_mean()
        self.decorrelate(self.path)
        self.stretch(self.for_C.rank_one, self.for_D.rank_one, self.path)
        for i in range(n):
            factor = exp(self.growth[i] / (2 * self.damping))
            self.D[i] *= factor
            self.path[i] /= factor

    cdef double read_probe(self, Py_ssize_t k) noexcept nogil:
        """Set y and z from where a probe was made, and return the length of z.

        A bound may have reflected it to where the distribution has no weight, so z is shortened
        to a likely length (Hansen, "Injecting external solutions into CMA-ES", 2011).
        """
        cdef Py_ssize_t i, n = self.n
        cdef const double* probe = self.sampler.row(k)
        for i in range(n):
            self.y[i] = (probe[i] - self.mean[i]) / (self.sigma * self.D[i]) if self.D[i] else 0
        cdef double length = self.decorrelate(self.y), longest = sqrt(self.n) + 2
        if length > longest:
            multiply(n, longest / length, self.y, self.y)
            multiply(n, longest / length, self.z, self.z)
        return min(length, longest)

    cdef double decorrelate(self, const double* y) noexcept nogil:
        """Solve A z = y, and return the length of z."""
        cdef Py_ssize_t i, n = self.n
        copy(n, y, self.z)
        for i in range(0 if self.A == NULL else n):
            self.z[i] = (y[i] - dot(i, self.A + i * n, self.z)) / self.A[i * n + i]
        return sqrt(dot(n, self.z, self.z))

    cdef void stretch(self, double for_C, double for_D, const double* y) noexcept nogil:
        """Widen the distribution along y, whose z is at hand, with these weights."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.growth[i] += for_D * square(self.z[i])
            if self.C != NULL:
                add_multiple(i + 1, for_C * y[i], y, self.C + i * self.n)

    cdef void move_mean(self) noexcept nogil:
        """Sigma grows if the mean's steps line up better than random ones would."""
        cdef Py_ssize_t i
        cdef double n = self.n, rate = (self.mass + 2) / (n + self.mass + 5)
        cdef double damping = 1 + rate + 2 * max(0, sqrt((self.mass - 1) / (n + 1)) - 1)
        for i in range(self.n):
            self.mean[i] += self.sigma * self.D[i] * self.mean_step[i]
        self.decorrelate(self.mean_step)
        self.extend(self.sigma_path, rate, 1, self.z)
        cdef double squares = dot(self.n, self.sigma_path, self.sigma_path) / n
        cdef double ratio = sqrt(squares) / (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self.sigma *= exp(min(1, rate / damping * (ratio - 1)))
        # While sigma grows fast, the steps say little about the shape.
        rate = self.for_D.path if self.C == NULL else self.for_C.path
        self.extend(self.path, rate, squares < 2 + 4 / (n + 1), self.mean_step)

    cdef void extend(self, double* path, double rate, bint adds, const double* step) noexcept nogil:
        multiply(self.n, 1 - rate, path, path)
        add_multiple(self.n, adds * sqrt(rate * (2 - rate) * self.mass), step, path)

    cdef bint factorise(self) noexcept nogil:
        """Move the variances from C to D, and renew A. Return False if C is all but singular."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double* deviations = self.y
        cdef double rest, least_pivot = 1
        for i in range(n):
            deviations[i] = sqrt(self.C[i * n + i])
            self.D[i] *= deviations[i]
            self.path[i] /= deviations[i]
            for j in range(i + 1):
                self.C[i * n + j] /= deviations[i] * deviations[j]
                rest = self.C[i * n + j] - dot(j, self.A + i * n, self.A + j * n)
                self.A[i * n + j] = sqrt(rest) if i == j else rest / self.A[j * n + j]
            if not self.A[i * n + i] > 1e-7:
                return False
            least_pivot = min(least_pivot, self.A[i * n + i])
        self.damping = 2 / least_pivot - 1  # 2 / pivot stands in for the root of C's condition
        return True
