"""Counts, limits and interrupts: all that ends a run from outside the algorithm."""

# uses: ending

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport monotonic
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY

# Seconds between two checks for Ctrl-C. Each takes the GIL.
cdef double SIGNAL_INTERVAL = 0.02
# The clock costs as much as a cheap objective. So while readings come less than this many seconds
# apart, up to so many calls share one.
cdef double SHORT_INTERVAL = 1e-4
cdef int MOST_POLLS_PER_READING = 16
# Operations of linear algebra between two readings of the clock: about a millisecond.
cdef double WORK_PER_READING = 1e6


@cython.final
cdef class Budget:
    """`cancelled` is None, or a function that tells a run in a thread to give up."""

    cdef long long nit, nfev, njev
    cdef double maxiter, maxfev, maxtime
    cdef double latest_end  # by the clock, for a run that shares its time with others
    cdef double reserve  # the share of each limit that is held back for a final polish
    cdef double started, deadline, last_reading, last_signal_check
    cdef int polls_per_reading, countdown
    cdef double work  # since it last led to a reading
    cdef object cancelled

    def __init__(self, cancelled):
        self.cancelled = cancelled
        self.maxiter = self.maxfev = self.maxtime = self.latest_end = self.deadline = INFINITY

    cdef int set_limits(self, settings) except -1:
        self.maxiter, self.maxfev = settings.maxiter, settings.maxfev
        self.maxtime, self.latest_end = settings.maxtime, settings.latest_end
        return 0

    cdef void start_clock(self) noexcept nogil:
        self.started = self.last_reading = self.last_signal_check = monotonic()
        self.maxtime = min(self.maxtime, max(self.latest_end - self.started, 1e-9))

    cdef void set_deadline(self) noexcept nogil:
        """Enforce maxtime from here on. Until f(x0) is known there is no result."""
        self.deadline = self.started + self.maxtime * (1 - self.reserve)
        self.countdown = 0

    cdef void hold_back(self, double share) noexcept nogil:
        """Lower every limit by this share of it. A share of 0 restores the user's limits."""
        if share != self.reserve:
            self.reserve = share
            self.set_deadline()

    cdef void lift(self) noexcept nogil:
        """The run is over, and nothing may cut short the work on its result."""
        self.work, self.countdown = -INFINITY, INT_MAX

    cdef bint has_iteration(self) noexcept nogil:
        return self.nit < self.maxiter * (1 - self.reserve)

    cdef int require_iteration(self) except -1 nogil:
        if not self.has_iteration():
            stop(MAXITER)
        return 0

    cdef bint has_calls(self, Py_ssize_t count) noexcept nogil:
        return self.nfev + count <= self.maxfev * (1 - self.reserve)

    cdef int require_calls(self, Py_ssize_t count) except -1 nogil:
        if not self.has_calls(count):
            stop(MAXFEV)
        return 0

    cdef int spend(self, Py_ssize_t count) except -1 nogil:
        """Count calls of the objective before they are made."""
        self.require_calls(count)
        self.poll()
        self.count_calls(count)
        return 0

    cdef void count_calls(self, Py_ssize_t count) noexcept nogil:
        self.nfev += count

    cdef void count_iteration(self) noexcept nogil:
        self.nit += 1

    cdef void count_gradients(self, Py_ssize_t count) noexcept nogil:
        self.njev += count

    cdef int poll(self) except -1 nogil:
        """Check the clock and Ctrl-C. `spend` does so; a loop that can skip it must poll."""
        self.countdown -= 1
        if self.countdown > 0:
            return 0
        cdef double earlier = self.last_reading
        self.read_clock()
        if self.last_reading - earlier < SHORT_INTERVAL and self.deadline == INFINITY:
            self.polls_per_reading = min(2 * self.polls_per_reading + 1, MOST_POLLS_PER_READING)
        else:
            self.polls_per_reading = 1
        self.countdown = self.polls_per_reading
        return 0

    cdef inline int count_work(self, double operations) except -1 nogil:
        """Likewise for linear algebra, of which one step can take seconds."""
        self.work += operations
        if self.work > WORK_PER_READING:
            self.work = 0
            self.read_clock()
        return 0

    cdef int read_clock(self) except -1 nogil:
        self.last_reading = monotonic()
        if self.last_reading >= self.deadline:
            stop(MAXTIME)
        if self.last_reading - self.last_signal_check > SIGNAL_INTERVAL:
            self.last_signal_check = self.last_reading
            self.check_signals()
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
