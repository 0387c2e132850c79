"""The ways in which a run ends. `judge` and `decide_ending` pick the one that is reported."""

cimport cython


cpdef enum Ending:
    CONVERGED
    CONVERGED_AT_KINK
    CONVERGED_ABOVE_POLE  # exploring then met lower values, but no minimum among them
    TARGET_REACHED
    SEARCH_CONVERGED  # a global search is over, and its best point has converged
    SEARCH_AT_PRECISION  # likewise, but the best point is a minimum that fails `gtol`
    ALL_FIXED  # the bounds leave no variable free
    MAXITER
    MAXFEV
    MAXTIME
    PRECISION_LOSS  # no step makes progress
    UNBOUNDED
    # What else the check of an end point can find, in place of a minimum.
    WRONG_GRADIENT
    NOISE
    KINK
    PLATEAU
    DOMAIN_EDGE
    OVERSHOT  # Algorithm 1 converged, but above an earlier iterate
    INFEASIBLE  # no point met the constraints
    INFEASIBLE_AT_LIMIT  # likewise, but the budget ended the search for one
    BELOW_ROUNDING  # a row's excess is above `catol`, but within its own noise
    NONFINITE  # a function or its gradient, at x0
    CALLBACK
    INTERRUPTED
    RAISED


@cython.final
cdef class Stop(Exception):
    """Ends a stage of a run from any depth. It never reaches the user."""

    cdef Ending cause


cdef int stop(Ending cause) except -1 with gil:
    cdef Stop error = Stop()
    error.cause = cause
    raise error


cdef inline bint is_limit(Ending ending) noexcept nogil:
    return ending in (MAXITER, MAXFEV, MAXTIME)
