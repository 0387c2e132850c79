"""Counts, limits and interrupts: all that ends a run from outside the algorithm."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport monotonic
from libc.math cimport INFINITY

# Seconds between two looks for Ctrl-C. Each takes the GIL.
cdef double SIGNAL_INTERVAL = 0.02


class Stop(Exception):
    """Unwinds a run from any depth. Its argument is the reason."""


cdef int stop(const char* reason) except -1 with gil:
    raise Stop(reason.decode("ascii"))


cdef class Budget:
    """`cancelled` is None, or a function that tells a run in a thread to give up."""

    def __init__(self, dict settings, cancelled):
        self.maxiter = settings["maxiter"]
        self.maxfev = settings["maxfev"]
        self.maxtime = settings["maxtime"]
        self.cancelled = cancelled
        self.deadline = INFINITY

    cdef void start_clock(self) noexcept nogil:
        self.started = self.last_reading = self.last_signal_check = monotonic()

    cdef void arm(self) noexcept nogil:
        """Enforce maxtime from here on. Until the start is evaluated there is no result."""
        self.deadline = self.started + self.maxtime * (1 - self.reserve)
        self.countdown = 0

    cdef void hold_back(self, double share) noexcept nogil:
        """Stop that much before any limit, with "reserve" as the reason."""
        if share != self.reserve:
            self.reserve = share
            self.arm()

    cdef int run_out(self, const char* limit) except -1 nogil:
        return stop("reserve") if self.reserve else stop(limit)

    cdef int require_iteration(self) except -1 nogil:
        if self.nit >= self.maxiter * (1 - self.reserve):
            self.run_out("maxiter")
        return 0

    cdef int require_calls(self, Py_ssize_t count) except -1 nogil:
        if self.nfev + count > self.maxfev * (1 - self.reserve):
            self.run_out("maxfev")
        return 0

    cdef int spend(self, Py_ssize_t count) except -1 nogil:
        """Pay for calls of the objective before they are made."""
        self.require_calls(count)
        self.poll()
        self.nfev += count
        return 0

    cdef int poll(self) except -1 nogil:
        self.countdown -= 1
        if self.countdown > 0:
            return 0
        cdef double now = monotonic()
        if now >= self.deadline:
            self.run_out("maxtime")
        if now - self.last_signal_check > SIGNAL_INTERVAL:
            self.last_signal_check = now
            self.check_signals()
        # The clock costs as much as a cheap objective, so it is read less often for one.
        if now - self.last_reading < 1e-4 and self.deadline == INFINITY:
            self.stride = min(self.stride + 1, 16)
        else:
            self.stride = 1
        self.last_reading = now
        self.countdown = self.stride
        return 0

    cdef int check_signals(self) except -1 with gil:
        with nogil:  # an objective that runs no bytecode never lets other threads in
            pass
        PyErr_CheckSignals()
        if self.cancelled is not None and self.cancelled():
            raise KeyboardInterrupt
        return 0

    cdef double share_spent(self) noexcept nogil:
        """The largest share of any limit that is used up."""
        return max(
            self.nfev / self.maxfev,
            self.nit / max(self.maxiter, 1),
            (self.last_reading - self.started) / self.maxtime,
        )
