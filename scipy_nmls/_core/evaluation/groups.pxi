"""Probes that move many variables at once, if no residual depends on two of them.

That is the method of Curtis, Powell and Reid (J. Inst. Math. Appl. 13, 1974).
"""

# uses: memory, point, residuals, changes, batch, caller, lines

cimport cython
cimport numpy as cnp
from libc.math cimport NAN, isfinite, isnan

from scipy_nmls._core.base.vectors cimport copy, fill


@cython.final
cdef class Groups(Batch):
    """Points 2 j and 2 j + 1 take the probes of all axes in group j.

    Each axis gets the value that its own probe would have had, so its steps are chosen as ever.
    """

    cdef Py_ssize_t n, count
    cdef Caller caller
    cdef Changes changes
    cdef Residuals residuals
    cdef Py_ssize_t* first  # variable of each group
    cdef Py_ssize_t* following  # the next variable of the same group, or -1
    cdef const Line* lines
    cdef double* line_values
    cdef const Point* centre

    def __init__(self, Lines axes, Workspace memory):
        Batch.__init__(self, axes.outputs, memory, 2 * axes.n)
        self.n, self.caller, self.changes = axes.n, axes.caller, axes.changes
        self.residuals, self.x = axes.changes.residuals, axes.x
        self.lines, self.line_values = axes.lines, axes.values
        self.first = <Py_ssize_t*> memory.take(self.n)
        self.following = <Py_ssize_t*> memory.take(self.n)

    cdef int form(self) except -1 with gil:
        """Each variable joins the first group in which it shares no residual."""
        cdef Py_ssize_t i, j, k, row, group
        cdef const cnp.npy_intp* starts = self.changes.starts
        row_starts, columns = self.changes.pattern.by_rows()
        cdef const cnp.npy_intp* first_in_row = <cnp.npy_intp*> cnp.PyArray_DATA(row_starts)
        cdef const cnp.npy_intp* variables = <cnp.npy_intp*> cnp.PyArray_DATA(columns)
        cdef Py_ssize_t* groups = <Py_ssize_t*> self.residuals.memory.take(2 * self.n)
        cdef Py_ssize_t* barred_for = groups + self.n  # the last variable that each had to refuse
        for k in range(self.n):
            for j in range(starts[k], starts[k + 1]):
                row = self.changes.rows[j]
                for i in range(first_in_row[row], first_in_row[row + 1]):
                    if variables[i] >= k:
                        break
                    barred_for[groups[variables[i]]] = k
            group = 0
            while group < self.count and barred_for[group] == k:
                group += 1
            if group == self.count:
                self.first[group], barred_for[group], self.count = -1, -1, group + 1
            groups[k], self.following[k], self.first[group] = group, self.first[group], k
            self.caller.budget.poll()
        self.size = 2 * self.count
        return 0

    cdef inline Py_ssize_t calls_per_side(self) except -1 nogil:
        if self.count == 0:
            self.form()
        return self.count

    cdef int evaluate(self, const Point* centre) except -1 nogil:
        self.calls_per_side()
        self.centre = centre
        self.residuals.weigh(centre)
        fill(2 * self.n, NAN, self.line_values)
        return self.caller.evaluate_batch(self)

    cdef inline bint moves(self, Py_ssize_t k, Py_ssize_t side) noexcept nogil:
        cdef double position = self.lines[k].positions[side]
        return self.lines[k].pending and position != self.centre.x[k] and isfinite(position)

    cdef bint make_point(self, Py_ssize_t index) except -1 nogil:
        cdef Py_ssize_t k = self.first[index // 2]
        cdef bint has_moved = False
        copy(self.n, self.centre.x, self.x)
        while k >= 0:
            if self.moves(k, index % 2):
                self.x[k], has_moved = self.lines[k].positions[index % 2], True
            k = self.following[k]
        return has_moved

    cdef int receive(self, Py_ssize_t index) except -1 nogil:
        cdef Py_ssize_t k = self.first[index // 2], side = index % 2
        while k >= 0 and not isnan(self.values[index]):
            if self.moves(k, side):
                self.changes.note(2 * k + side, self.centre.fit.residuals.entries)
                self.line_values[2 * k + side] = self.centre.f + self.rise(2 * k + side)
            k = self.following[k]
        return 0

    cdef double rise(self, Py_ssize_t index) noexcept nogil:
        """Of the cost, from the residuals of one column."""
        cdef Py_ssize_t j
        cdef const cnp.npy_intp* rows = self.changes.rows + self.changes.start(index // 2)
        cdef const double* change = self.changes.column(index)
        cdef const double* r = self.centre.fit.residuals.entries
        cdef const double* weights = self.residuals.weights
        cdef double total = 0, part
        for j in range(self.changes.length(index // 2)):
            part = change[j] * (r[rows[j]] + change[j] / 2)
            total += part if weights == NULL else weights[rows[j]] * part
        return total
