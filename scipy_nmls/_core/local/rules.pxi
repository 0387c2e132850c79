"""The five relaxation terms nu. Equation numbers are the paper's.

`relaxation` is a pure query about one trial. Its `required` is the negative number
rho * step * <g, d>. `accept` tells the rule the value at the new iterate.
"""

# uses: memory

cimport cython
from libc.math cimport NAN, isnan, pow


@cython.final
cdef class Window:
    """f_l(k) of equation 4: the largest of the last M + 1 values, from a ring buffer."""

    cdef double* values
    cdef Py_ssize_t capacity, count, newest
    cdef double maximum

    def __init__(self, Workspace memory, Py_ssize_t M):
        self.capacity = M + 1
        self.values = memory.take(self.capacity)

    cdef void start(self, double f) noexcept nogil:
        self.values[0] = self.maximum = f
        self.count, self.newest = 1, 0

    cdef void push(self, double f) noexcept nogil:
        cdef Py_ssize_t i
        self.newest = self.newest + 1 if self.newest + 1 < self.capacity else 0
        self.count = min(self.count + 1, self.capacity)
        self.values[self.newest] = f
        for i in range(self.count):
            f = max(f, self.values[i])
        self.maximum = f


cdef class Rule:
    """The monotone Armijo rule, nu = 0, which the others relax."""

    cdef bint relaxes
    cdef double k  # accepted steps so far

    def __init__(self, Workspace memory, settings):
        self.relaxes = type(self) is not Rule

    cdef void start(self, double f, double default_sigma) noexcept nogil:
        self.k = 0

    cdef double relaxation(self, double f, double f_trial, double required) noexcept nogil:
        return 0

    cdef void accept(self, double f) noexcept nogil:
        self.k += 1


@cython.final
cdef class GLL(Rule):
    """Equation 3: nu = f_l(k) - f(x_k)."""

    cdef Window window

    def __init__(self, Workspace memory, settings):
        Rule.__init__(self, memory, settings)
        self.window = Window(memory, settings.window)

    cdef void start(self, double f, double default_sigma) noexcept nogil:
        Rule.start(self, f, default_sigma)
        self.window.start(f)

    cdef double relaxation(self, double f, double f_trial, double required) noexcept nogil:
        return self.window.maximum - f

    cdef void accept(self, double f) noexcept nogil:
        Rule.accept(self, f)
        self.window.push(f)


@cython.final
cdef class ZhangHager(Rule):
    """nu = C_k - f(x_k), where C_k is a weighted mean of the values so far.

    The weight of the past decays, as eta / (k + 1).
    """

    cdef double eta, C, Q

    def __init__(self, Workspace memory, settings):
        Rule.__init__(self, memory, settings)
        self.eta = settings.eta

    cdef void start(self, double f, double default_sigma) noexcept nogil:
        Rule.start(self, f, default_sigma)
        self.C, self.Q = f, 1

    cdef double relaxation(self, double f, double f_trial, double required) noexcept nogil:
        return max(self.C - f, 0)  # negative only by rounding

    cdef void accept(self, double f) noexcept nogil:
        cdef double weight = self.eta / (self.k + 1) * self.Q
        self.Q = weight + 1
        self.C = (weight * self.C + f) / self.Q
        Rule.accept(self, f)


cdef class Metropolis(Rule):
    """Equation 5: nu = sigma exp(-max(theta, f_trial - f(x_k)) ln(k + 1))."""

    cdef double theta, sigma, given_sigma

    def __init__(self, Workspace memory, settings):
        Rule.__init__(self, memory, settings)
        self.theta = settings.theta
        self.given_sigma = NAN if settings.sigma is None else settings.sigma

    cdef void start(self, double f, double default_sigma) noexcept nogil:
        Rule.start(self, f, default_sigma)
        self.sigma = default_sigma if isnan(self.given_sigma) else self.given_sigma

    cdef double relaxation(self, double f, double f_trial, double required) noexcept nogil:
        return self.decay(f_trial - f)

    cdef double decay(self, double excess) noexcept nogil:
        # A power, not exp and ln: at k = 0 an infinite excess would give inf * 0.
        return self.sigma / pow(self.k + 1, excess if excess > self.theta else self.theta)


@cython.final
cdef class ModMetropolis(Metropolis):
    """Equation 6: equation 5 with (f_l(k) - f_trial) / required as the excess."""

    cdef Window window

    def __init__(self, Workspace memory, settings):
        Metropolis.__init__(self, memory, settings)
        self.window = Window(memory, settings.window)

    cdef void start(self, double f, double default_sigma) noexcept nogil:
        Metropolis.start(self, f, default_sigma)
        self.window.start(f)

    cdef double relaxation(self, double f, double f_trial, double required) noexcept nogil:
        return self.decay((self.window.maximum - f_trial) / required)

    cdef void accept(self, double f) noexcept nogil:
        Rule.accept(self, f)
        self.window.push(f)


cdef dict RULES = {
    "Monotone": Rule,
    "GLL": GLL,
    "ZhangHager": ZhangHager,
    "Metropolis": Metropolis,
    "ModMetropolis": ModMetropolis,
}
