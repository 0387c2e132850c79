"""The record of a run that `trace=True` asks for."""

# uses: memory

cimport cython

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


cdef Py_ssize_t FIRST_ROWS = 256  # enough for most runs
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
    cdef Workspace memory
    cdef Row* rows
    cdef Py_ssize_t count, capacity

    def __init__(self, Workspace memory):
        self.memory = memory
        self.grow()

    cdef int append(self, Row row) except -1 nogil:
        if self.count == self.capacity:
            self.grow()
        self.rows[self.count] = row
        self.count += 1
        return 0

    cdef int grow(self) except -1 with gil:
        cdef Py_ssize_t k, capacity = 2 * self.capacity or FIRST_ROWS
        cdef Row* rows = <Row*> self.memory.take_bytes(capacity * sizeof(Row))
        for k in range(self.count):
            rows[k] = self.rows[k]
        self.rows, self.capacity = rows, capacity
        return 0

    cdef object export(self):
        stored = np.frombuffer((<char*> self.rows)[:self.count * sizeof(Row)], AS_STORED)
        table = np.zeros(self.count, AS_RETURNED)
        table["phase"] = PHASE_NAMES[stored["phase"]]
        for name, _ in POINT_COLUMNS + STEP_COLUMNS:
            table[name] = stored[name]
        return table
