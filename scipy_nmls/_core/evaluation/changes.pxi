"""The changes in the residuals at two probes on each of n lines, and the slopes that they give."""

# uses: memory, point, columns, residuals

cimport cython
cimport numpy as cnp
from libc.math cimport isnan, sqrt

from scipy_nmls._core.base.vectors cimport dot, fill

from scipy_nmls._core.sparse import Pattern


@cython.final
cdef class Changes:
    """A column has all residuals, or those that the pattern of the Jacobian names for it."""

    cdef Residuals residuals
    cdef bint has_pattern
    cdef object pattern  # a `sparse.Pattern`, once the number of residuals is known
    cdef const cnp.npy_intp* starts  # of each column, in `rows`
    cdef const cnp.npy_intp* rows
    cdef double* sides[2]  # the columns at the near probes, and at the far ones
    cdef double* squares  # each column's sum of squares, by the index of its probe

    def __init__(self, Residuals residuals, bint has_pattern):
        self.residuals, self.has_pattern = residuals, has_pattern
        self.squares = residuals.memory.take(2 * residuals.n)

    cdef inline int prepare(self) except -1 nogil:
        """Before any other method, and after the first residuals."""
        return self.read_pattern() if self.has_pattern and self.rows == NULL else 0

    cdef int read_pattern(self) except -1 with gil:
        cdef Residuals residuals = self.residuals
        self.pattern = Pattern(
            residuals.squares.pattern, (residuals.m, residuals.total), residuals.is_complex,
            residuals.variables.free,
        )
        self.starts = <cnp.npy_intp*> cnp.PyArray_DATA(self.pattern.starts)
        self.rows = <cnp.npy_intp*> cnp.PyArray_DATA(self.pattern.rows)
        residuals.store(len(self.pattern.rows))
        return 0

    cdef inline Py_ssize_t start(self, Py_ssize_t k) noexcept nogil:
        return self.starts[k] if self.has_pattern else k * self.residuals.m

    cdef inline Py_ssize_t length(self, Py_ssize_t k) noexcept nogil:
        return self.start(k + 1) - self.start(k)

    cdef inline double* column(self, Py_ssize_t index) noexcept nogil:
        return self.sides[index % 2] + self.start(index // 2)

    cdef int note(self, Py_ssize_t index, const double* old) except -1 nogil:
        """From these residuals to those of the last call, at probe 2 k or 2 k + 1 of line k."""
        cdef Py_ssize_t j, k = index // 2
        cdef const double* new = self.residuals.target.residuals.entries
        if self.sides[index % 2] == NULL:
            self.sides[index % 2] = self.residuals.memory.take_aligned(self.start(self.residuals.n))
        cdef double* column = self.column(index)
        if not self.has_pattern:
            subtract_and_square(self.residuals.m, new, old, column, self.squares + index)
            return 0
        cdef const cnp.npy_intp* rows = self.rows + self.start(k)
        for j in range(self.length(k)):
            column[j] = new[rows[j]] - old[rows[j]]
        self.squares[index] = dot(self.length(k), column, column)
        return 0

    cdef inline double share(self, Py_ssize_t k) noexcept nogil:
        """Of the norm of a vector of all residuals, that lies in column k's rows on average."""
        return sqrt(self.length(k) / <double> self.residuals.m) if self.has_pattern else 1

    cdef void write(self, Py_ssize_t k, double near, double far, double* J) noexcept nogil:
        """Column k of J is this combination of the two. One with a factor of 0 is not read."""
        cdef double* target = J + self.start(k)
        if isnan(near + far) or near == far == 0:
            fill(self.length(k), near + far, target)
        else:
            combine_entries(
                self.length(k), near, self.column(2 * k + (near == 0)),
                far, self.column(2 * k + (far != 0)), target,
            )

    cdef int complete(self, Fit* fit) except -1 nogil:
        """Once the free variables' columns of its Jacobian are written."""
        cdef Py_ssize_t written = self.start(self.residuals.n)
        fill(self.residuals.stored - written, 0, fit.jacobian.entries + written)
        fit.has_jacobian = True
        return self.make_operator(fit) if self.has_pattern else 0

    cdef int make_operator(self, Fit* fit) except -1 with gil:
        entries = new_array(self.residuals.stored, fit.jacobian.entries)
        return self.residuals.take_operator(fit, self.pattern.filled_with(entries))
