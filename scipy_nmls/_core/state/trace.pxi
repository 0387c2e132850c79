"""The record of a run that `trace=True` asks for."""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc

import numpy as np


cdef enum Phase:
    DESCEND
    EXPLORE
    POLISH
    HOP


cdef struct Step:
    # How an iteration arrived at the trial that it accepts.
    Phase phase
    double length
    double nu
    double threshold  # the highest value that would have been accepted
    long long backtracks


cdef struct Row:
    double f
    double best_f
    double grad_norm
    Step step
    long long nfev
    long long njev


cdef object PHASE_NAMES = np.array(["descend", "explore", "polish", "hop"])
cdef list POINT_COLUMNS = [("f", "f8"), ("best_f", "f8"), ("grad_norm", "f8")]
cdef list STEP_COLUMNS = [
    ("step", "f8"), ("nu", "f8"), ("threshold", "f8"),
    ("backtracks", "i8"), ("nfev", "i8"), ("njev", "i8"),
]
# The layout of Row, and that of the result's `trace`.
cdef object AS_STORED = np.dtype(POINT_COLUMNS + [("phase", "intc")] + STEP_COLUMNS, align=True)
cdef object AS_RETURNED = np.dtype(
    [("phase", PHASE_NAMES.dtype)] + POINT_COLUMNS + STEP_COLUMNS, align=True
)


@cython.final
cdef class Trace:
    cdef Row* rows
    cdef Py_ssize_t count, capacity

    def __dealloc__(self):
        PyMem_RawFree(self.rows)

    cdef int append(self, Row row) except -1 nogil:
        cdef Py_ssize_t larger = 2 * self.capacity + 256
        cdef void* rows
        if self.count == self.capacity:
            rows = PyMem_RawRealloc(self.rows, larger * sizeof(Row))
            if rows == NULL:
                raise MemoryError("Unable to extend the trace.")
            self.rows, self.capacity = <Row*> rows, larger
        self.rows[self.count] = row
        self.count += 1
        return 0

    cdef object export(self):
        stored = np.frombuffer((<char*> self.rows)[:self.count * sizeof(Row)], AS_STORED)
        table = np.zeros(self.count, AS_RETURNED)
        table["phase"] = PHASE_NAMES[stored["phase"]]
        for name, _ in POINT_COLUMNS + STEP_COLUMNS:
            table[name] = stored[name]
        return table
