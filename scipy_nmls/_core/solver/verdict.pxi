"""The one place that decides how a run ended, and so its `status` and `success`."""

# uses: ending, run, mode, paper, global


cdef Ending decide_ending(Mode mode, Ending cause):
    """`cause` is what stopped the run, or PRECISION_LOSS if its mode had nothing left to try."""
    if not (cause == PRECISION_LOSS or is_limit(cause)):
        return cause

    cdef Run run = mode.run
    cdef bint saw_minus_infinity = run.evaluator.reached_minus_infinity
    cdef bint searched = isinstance(mode, Global) and run.box.free_count > 0

    # The result is the best point, so a limit that cut later work short is no failure.
    if run.best.point.converged:
        if run.box.free_count == 0:
            return ALL_FIXED
        return SEARCH_CONVERGED if searched else CONVERGED
    if isinstance(mode, Paper) and run.iterates.current.converged:
        return OVERSHOT
    if searched:
        if (<Global> mode).polisher.best_is_minimum() and not saw_minus_infinity:
            return SEARCH_AT_PRECISION
        if (<Global> mode).polisher.best_is_polished():  # a larger budget would not have helped
            cause = PRECISION_LOSS
    return UNBOUNDED if cause == PRECISION_LOSS and saw_minus_infinity else cause
