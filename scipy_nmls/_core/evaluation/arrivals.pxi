"""What comes back from the mapper, which may finish a batch's points in any order."""

# uses: budget, functions

cimport cython


@cython.final
cdef class Arrivals:
    """What has arrived is kept, even if an error, the clock or Ctrl-C ends the wait."""

    cdef Function function
    cdef Budget budget
    cdef dict outcomes  # of the points at which no error was fatal
    cdef Py_ssize_t count, expected

    def __init__(self, Function function, Budget budget):
        self.function, self.budget, self.outcomes = function, budget, {}

    cdef int wait_for(self, list calls, dict points) except -1:
        self.expected = len(points)
        if points:
            self.budget.poll()
            self.function.mapper(calls, points, self)
        return 0

    def __call__(self, dict arrived):
        errors = []
        self.count += len(arrived)
        for k, outcomes in arrived.items():
            fatal = [outcome for outcome in outcomes if self.function.is_fatal(outcome)]
            errors += fatal
            if not fatal:
                self.outcomes[k] = outcomes
        if errors:
            raise errors[0]
        if self.count < self.expected:
            self.budget.poll()

    cdef list in_order(self):
        return sorted(self.outcomes.items())
