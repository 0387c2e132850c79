cdef class Budget:
    cdef long long nit, nfev, njev
    cdef double maxiter, maxfev, maxtime
    cdef double reserve  # the share of each limit that is held back
    cdef double started, deadline, last_reading, last_signal_check
    cdef int stride, countdown
    cdef object cancelled

    cdef void start_clock(self) noexcept nogil
    cdef void arm(self) noexcept nogil
    cdef void hold_back(self, double share) noexcept nogil
    cdef int run_out(self, const char* limit) except -1 nogil
    cdef int require_iteration(self) except -1 nogil
    cdef int require_calls(self, Py_ssize_t count) except -1 nogil
    cdef int spend(self, Py_ssize_t count) except -1 nogil
    cdef int poll(self) except -1 nogil
    cdef int check_signals(self) except -1 with gil
    cdef double share_spent(self) noexcept nogil


cdef int stop(const char* reason) except -1 with gil
