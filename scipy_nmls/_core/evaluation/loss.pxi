"""The cost of residuals r: f_scale^2 sum(rho(z)) / 2 for z = (r / f_scale)^2, as in SciPy."""

# uses: memory, columns

cimport cython
from libc.math cimport NAN, atan, isfinite, log1p, sqrt

from scipy_nmls._core.base.vectors cimport square

from scipy_nmls._core.interface import LOSSES
from scipy_nmls._core.returned import as_loss_table


cdef enum LossKind:  # in the order of LOSSES
    LINEAR
    SOFT_L1
    HUBER
    CAUCHY
    ARCTAN
    CALLABLE


cdef inline double rho_of(LossKind kind, double z) noexcept nogil:
    if kind == SOFT_L1:
        return 2 * (z / (sqrt(1 + z) + 1))
    if kind == HUBER:
        return z if z <= 1 else 2 * sqrt(z) - 1
    return log1p(z) if kind == CAUCHY else atan(z)


cdef inline double rho_slope(LossKind kind, double z) noexcept nogil:
    if kind == SOFT_L1:
        return 1 / sqrt(1 + z)
    if kind == HUBER:
        return 1 if z <= 1 else 1 / sqrt(z)
    return 1 / (1 + z) if kind == CAUCHY else 1 / (1 + z * z)


cdef inline double cost_curvature(LossKind kind, double z) noexcept nogil:
    """rho' + 2 z rho'', which is the second derivative of the cost by r."""
    cdef double slope = rho_slope(kind, z)
    if kind == SOFT_L1:
        return slope * slope * slope
    if kind == HUBER:
        return z <= 1
    return slope * (2 * slope - 1) if kind == CAUCHY else slope * (4 * slope - 3)


@cython.final
cdef class Loss:
    """`squares` is an `interface.Squares`."""

    cdef LossKind kind
    cdef double scale
    cdef object function  # the user's rho, or None

    def __init__(self, squares):
        self.scale = squares.f_scale
        if callable(squares.loss):
            self.kind, self.function = CALLABLE, squares.loss
        else:
            self.kind = LOSSES.index(squares.loss)

    cdef inline double cost(self, Py_ssize_t m, const double* r, double squares) except? -1 nogil:
        """Given r'r. It is not finite unless that is."""
        cdef Py_ssize_t i
        cdef double total = 0
        if self.kind == LINEAR or not isfinite(squares):
            return squares / 2
        if self.kind == CALLABLE:
            return self.call(m, r, NULL, False)
        for i in range(m):
            total += rho_of(self.kind, square(r[i] / self.scale))
        return square(self.scale) * total / 2

    cdef int weigh(
        self, Py_ssize_t m, const double* r, double* weights, bint as_curvature
    ) except -1 nogil:
        """Set the weights to rho', or else to the cost's curvature, which may be negative."""
        cdef Py_ssize_t i
        cdef double z
        if self.kind == CALLABLE:
            self.call(m, r, weights, as_curvature)
            return 0
        for i in range(m):
            z = square(r[i] / self.scale)
            weights[i] = cost_curvature(self.kind, z) if as_curvature else rho_slope(self.kind, z)
        return 0

    cdef double call(
        self, Py_ssize_t m, const double* r, double* weights, bint as_curvature
    ) except? -1 with gil:
        cdef Py_ssize_t i
        z = (new_array(m, r) / self.scale) ** 2
        table = as_loss_table(self.function(z), m)
        cdef const double* rho = data_of(table, 3 * m)
        for i in range(0 if weights == NULL else m):
            weights[i] = rho[m + i]
            if as_curvature:
                weights[i] += 2 * square(r[i] / self.scale) * rho[2 * m + i]
        cdef double cost = square(self.scale) * table[0].sum() / 2
        return cost if isfinite(cost) else NAN


def cost_of(residuals, squares):
    """Of a contiguous float64 array."""
    cdef Py_ssize_t m = residuals.size
    cdef double total
    copied = new_vector(m)
    copy_and_square(m, data_of(residuals, m), unchecked_data(copied), &total)
    return Loss(squares).cost(m, unchecked_data(copied), total)


def weights_of(residuals, squares, bint as_curvature):
    """Likewise, as `Loss.weigh` sets them."""
    cdef Py_ssize_t m = residuals.size
    cdef Loss loss = Loss(squares)
    weights = new_vector(m)
    if loss.kind == LINEAR:
        weights.fill(1)
    else:
        loss.weigh(m, data_of(residuals, m), unchecked_data(weights), as_curvature)
    return weights
