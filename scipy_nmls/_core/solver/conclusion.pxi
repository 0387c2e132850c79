"""The ending that a run reports, and so its `status` and `success`.

`judge` gives the verdict on the best point. This adds what concerns the run: its limits, its
search, and whether it met the constraints.
"""

# uses: ending, run, verdict, mode, global


cdef Ending decide_ending(Mode mode, Run run, Ending cause) noexcept nogil:
    """`cause` is what stopped the run, or PRECISION_LOSS if it had nothing left to try."""
    if not (cause == PRECISION_LOSS or is_limit(cause)):
        return cause
    if mode.lacks_start:
        return NONFINITE
    if mode.confirmation is not None and not run.has_diverged:
        mode.confirmation.keep_minimum()
    cdef bint searched = mode.is_global and run.n > 0
    if run.is_constrained:
        if run.rows.maxcv(&run.best.point) > run.rows.catol:
            if run.convergence.succeeds(&run.best.point):
                return BELOW_ROUNDING
            return INFEASIBLE_AT_LIMIT if is_limit(cause) or searched else INFEASIBLE

    # The result is the best point, so a limit that cut later work short is no failure.
    cdef Ending ending = judge(evidence_on_best(mode, run, cause))
    if ending == CONVERGED:
        return ALL_FIXED if run.n == 0 else SEARCH_CONVERGED if searched else ending
    if ending == PRECISION_LOSS:
        return explain_failure(mode, run, cause, searched)
    return CONVERGED_ABOVE_POLE if mode.fall_back(ending) else ending


cdef Evidence evidence_on_best(Mode mode, Run run, Ending cause) noexcept nogil:
    """Without a check, the user's tolerances say whether a gain is left."""
    cdef Evidence evidence = no_evidence()
    cdef bint succeeds = run.convergence.succeeds(&run.best.point)
    if succeeds:
        evidence.gain = 0
        evidence.has_kink = mode.confirmation is not None and mode.confirmation.is_at_kink
    elif mode.confirmation is not None and mode.confirmation.has_checked_best():
        evidence = mode.confirmation.evidence
        if judge(evidence) in (CONVERGED, CONVERGED_AT_KINK):  # of another point
            evidence = no_evidence()
    evidence.diverges |= run.has_diverged
    evidence.diverges |= run.saw_minus_infinity() and not (succeeds or is_limit(cause))
    return evidence


cdef Ending explain_failure(Mode mode, Run run, Ending cause, bint searched) noexcept nogil:
    """A limit is not to blame if the work on the best point had come to its own end."""
    if mode.confirmation is not None:
        return PRECISION_LOSS if mode.confirmation.has_checked_best() else cause
    if mode.is_paper and run.iterates.current.converged:
        return OVERSHOT
    if searched:
        if (<Global> mode).polisher.best_is_minimum() and not run.saw_minus_infinity():
            return SEARCH_AT_PRECISION
        if (<Global> mode).polisher.best_is_polished():
            return PRECISION_LOSS
    return cause
