"""The record of a run that `trace=True` asks for."""

from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc

import numpy as np

PHASES = np.array(["descend", "explore", "polish", "hop"])
MEASURES = [
    *[(name, "f8") for name in ("f", "best_f", "grad_norm", "step", "nu", "threshold")],
    *[(name, "i8") for name in ("backtracks", "nfev", "njev")],
]
AS_STORED = np.dtype([("phase", "i8"), *MEASURES])  # the layout of Row
AS_RETURNED = np.dtype([("phase", PHASES.dtype), *MEASURES], align=True)


cdef class Trace:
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
        table["phase"] = PHASES[stored["phase"]]
        for name, _ in MEASURES:
            table[name] = stored[name]
        return table
