"""What a run does once its start is evaluated."""

# uses: ending, point, trace, run, nonmonotone, model, confirmation, kkt


cdef class Mode:
    """A run has up to three stages. After the first, the objective's errors are tolerated."""

    cdef bint is_paper, is_global
    cdef bint lacks_start  # whether x0 has failed, and no other point has taken its place
    cdef Run run
    cdef const Point* current
    cdef NonmonotoneSearch nonmonotone
    cdef Confirmation confirmation  # or None
    cdef Model model  # the confirmation's, or None

    def __init__(self, Run run, settings):
        self.is_paper, self.is_global = settings.mode == "paper", settings.mode == "global"
        if settings.confirm and not settings.skips_check:
            self.confirmation = make_confirmation(run)
            self.model = self.confirmation.model
        self.run, self.current = run, &run.iterates.current
        self.nonmonotone = NonmonotoneSearch(run, settings)

    cdef void set_seed(self, unsigned long long seed) noexcept nogil:
        """Before a run, in place of that of the settings."""

    cdef bint find_start(self) except -1 nogil:
        """After x0 has failed: return whether the run has started from another point."""
        return False

    cdef bint solve_locally(self) except -1 nogil:
        """The first stage. Return whether the others follow."""
        return False

    cdef int search(self) except -1 nogil:
        """The second stage: look for lower minima."""
        return 0

    cdef int polish(self) except -1 nogil:
        """The third stage. It also follows a search that ran out of budget but held some back."""
        return 0

    cdef void collect(self) noexcept nogil:
        """After the run, however it ended: let no low point that it saw be lost."""

    cdef bint fall_back(self, Ending ending) noexcept nogil:
        """After a run that found no minimum at its best point, go back to one if that is better."""
        return False

    cdef inline int confirm_best(self, Phase phase) except -1 nogil:
        return 0 if self.confirmation is None else self.confirmation.confirm_best(phase)

    cdef int add_fields(self, dict fields) except -1:
        """This mode's own, to those of the result."""
        return 0
