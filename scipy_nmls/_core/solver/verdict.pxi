"""The one place that decides how a run ended, and so its `status` and `success`."""

# uses: ending, run, mode, global


cdef Ending decide_ending(Mode mode, Run run, Ending cause) noexcept nogil:
    """`cause` is what stopped the run, or PRECISION_LOSS if its mode had nothing left to try."""
    if not (cause in (PRECISION_LOSS, UNBOUNDED) or is_limit(cause)):
        return cause
    cdef bint searched = mode.is_global and run.n > 0
    if run.is_constrained:
        if run.rows.maxcv(&run.best.point) > run.rows.catol:
            if run.convergence.succeeds(&run.best.point):
                return BELOW_ROUNDING
            return INFEASIBLE_AT_LIMIT if is_limit(cause) or searched else INFEASIBLE

    # The result is the best point, so a limit that cut later work short is no failure.
    if run.convergence.succeeds(&run.best.point) and cause != UNBOUNDED:
        if run.n == 0:
            return ALL_FIXED
        if mode.confirmation is not None and mode.confirmation.is_at_kink:
            return CONVERGED_AT_KINK
        return SEARCH_CONVERGED if searched else CONVERGED
    if cause != UNBOUNDED:
        cause = explain_failure(mode, run, cause, searched)
    if run.saw_minus_infinity() and not is_limit(cause):
        cause = UNBOUNDED
    return CONVERGED_ABOVE_POLE if mode.fall_back(cause) else cause


cdef Ending explain_failure(Mode mode, Run run, Ending cause, bint searched) noexcept nogil:
    """A limit is not to blame if the work on the best point had come to its own end."""
    if mode.confirmation is not None:
        checked = not run.best.is_clearly_below(mode.confirmation.f_checked)
        return mode.confirmation.finding if checked else cause
    if mode.is_paper and run.iterates.current.converged:
        return OVERSHOT
    if searched:
        if (<Global> mode).polisher.best_is_minimum() and not run.saw_minus_infinity():
            return SEARCH_AT_PRECISION
        if (<Global> mode).polisher.best_is_polished():
            return PRECISION_LOSS
    return cause
