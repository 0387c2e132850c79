"""The border between the user's x and the solver's.

The solver's lacks the variables that bounds fix, and its trials may leave a periodic one's range.
"""

# uses: memory, box, enclosure

cimport cython

from scipy_nmls._core.base.vectors cimport copy, fill

import numpy as np


def find_free(bounds):
    """The indices of the variables that the bounds leave free, or None if that is all of them."""
    cdef Box box = Box(0 if bounds is None else len(bounds.lower), bounds)
    cdef Py_ssize_t i
    for i in range(box.n):
        if box.lower[i] == box.upper[i]:
            return np.flatnonzero(bounds.lower != bounds.upper)
    return None


@cython.final
cdef class Variables:
    """The solver has n of the user's `total`.

    Its gradients have `total` entries, since the result reports all of them. Those of the fixed
    variables come last, where no formula reads them.
    """

    cdef Py_ssize_t n, total
    cdef object free  # as `find_free` gives them
    cdef object fixed_values  # with 0 for each free variable
    cdef Py_ssize_t* order  # the user's index of each entry of a gradient; NULL if none is fixed
    cdef Box whole_box  # the user's; None unless some variable is periodic
    cdef double* whole  # the user's x; NULL if it is always the solver's
    cdef double* whole_g  # room for a gradient in the user's order

    def __init__(self, Py_ssize_t total, bounds, periodic, Workspace memory):
        self.n = self.total = total
        self.free = find_free(bounds)
        if periodic:
            self.whole_box = Box(total, bounds, periodic)
        if periodic or self.free is not None:
            self.whole = memory.take(total)
        if self.free is None:
            return
        is_fixed = bounds.lower == bounds.upper
        self.n, self.fixed_values = len(self.free), np.where(is_fixed, bounds.lower, 0)
        self.order, self.whole_g = <Py_ssize_t*> memory.take(total), memory.take(total)
        copy(total, data_of(self.fixed_values, total), self.whole)
        for i, index in enumerate(np.argsort(is_fixed, kind="stable").tolist()):
            self.order[i] = index

    cdef inline Py_ssize_t index(self, Py_ssize_t i) noexcept nogil:
        return i if self.order == NULL else self.order[i]

    # From the user's variables to the solver's.

    cdef inline void gather(self, Py_ssize_t count, const double* a, double* target) noexcept nogil:
        """The count is n for a point, and `total` for a gradient."""
        cdef Py_ssize_t i
        if self.order == NULL:
            copy(count, a, target)
            return
        for i in range(count):
            target[i] = a[self.order[i]]

    cdef object restrict_bounds(self, bounds):
        lower, upper = bounds.lower[self.free], bounds.upper[self.free]
        return bounds._make((lower, upper)) if np.isfinite([lower, upper]).any() else None

    cdef object restrict_indices(self, indices):
        return np.flatnonzero(np.isin(self.free, indices)) if indices else ()

    cdef object restrict_layout(self, layout):
        if layout is None:
            return None
        return self.restrict_rows(layout)._replace(enclosure=self.restrict_rows(layout.enclosure))

    cdef object restrict_rows(self, rows):
        """The terms of the fixed variables go into the limits of the linear rows, the last ones."""
        if rows is None:
            return None
        terms = rows.matrix * self.fixed_values
        limits = np.array([rows.lower, rows.upper])
        linear = limits[:, len(rows.lower) - len(terms):]
        linear -= terms.sum(1)
        matrix = np.ascontiguousarray(rows.matrix[:, self.free])
        # No step could make up for the rounding of a row that has no free variable.
        linear[(abs(linear) <= SLIVER * abs(terms).sum(1)) & ~matrix.any(1)] = 0
        return rows._replace(matrix=matrix, lower=limits[0], upper=limits[1])

    # And back.

    cdef inline const double* expand(self, const double* x) noexcept nogil:
        """The user's x, valid until the next call."""
        if self.whole == NULL:
            return x
        self.scatter(self.n, x, self.whole)
        if self.whole_box is not None:
            self.whole_box.wrap(self.whole)
        return self.whole

    cdef inline object new_point(self, const double* x):
        return new_array(self.total, self.expand(x))

    cdef void scatter(self, Py_ssize_t count, const double* a, double* target) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            target[self.index(i)] = a[i]

    cdef void scatter_matrix(self, const double* H, double* target) noexcept nogil:
        """Fixed variables get rows and columns of zeros."""
        cdef Py_ssize_t i
        fill(self.total * self.total, 0, target)
        for i in range(self.n):
            self.scatter(self.n, H + i * self.n, target + self.index(i) * self.total)

    cdef object expand_hess_inv(self, hess_inv):
        """From any form of `Direction.export`."""
        if type(hess_inv) is tuple:
            pairs = np.zeros((2, len(hess_inv[2]), self.total))
            pairs[:, :, self.free] = hess_inv[:2]
            return *pairs, hess_inv[2]
        if hess_inv is None:
            return None
        matrix = new_matrix(self.total, self.total)
        self.scatter_matrix(unchecked_data(hess_inv), unchecked_data(matrix))
        return matrix
