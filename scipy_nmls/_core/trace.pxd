cdef enum Phase:
    DESCEND
    EXPLORE
    POLISH
    HOP


cdef struct Step:
    # How a line search arrived at the trial that it accepts.
    double length
    double nu
    double threshold  # the highest value that would have been accepted
    long long backtracks


cdef struct Row:
    long long phase
    double f
    double best_f
    double grad_norm
    Step step
    long long nfev
    long long njev


cdef class Trace:
    cdef Row* rows
    cdef Py_ssize_t count, capacity

    cdef int append(self, Row row) except -1 nogil
    cdef object export(self)
