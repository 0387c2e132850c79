"""A monotone line search that compares values alone, and takes one gradient at its end.

By differences a gradient costs n values, so this is cheaper than testing each trial's slope. It
also steps across a kink, where the strong Wolfe conditions lead on to it. BFGS then learns the
kink as a high curvature, and follows it (Lewis and Overton, Math. Program. 141, 2013).
"""

# uses: iterates, trace, wolfe

from libc.math cimport isnan

from scipy_nmls._core.base.vectors cimport clip

cdef int MOST_BACKTRACKS = 30
# A step that needs this many was taken along an inaccurate gradient.
cdef int WEAK_BACKTRACKS = 14


cdef inline double share_gained(Iterates iterates) noexcept nogil:
    """Of the decrease that the gradient predicts. It is 1/2 at the minimum of a parabola."""
    return (iterates.trial.f - iterates.current.f) / iterates.linear_change


cdef inline double shortening(double share) noexcept nogil:
    """The factor towards that minimum, after a rejected trial that gained this share."""
    return 0.25 if isnan(share) else clip(0.5 / (1 - share), 0.1, 0.5)


cdef LineSearchStatus search_by_values(Iterates iterates, Step* step) except? NO_BRACKET nogil:
    """Search from step.length on. Unless there is no decrease, the trial is the point to accept."""
    cdef LineSearchStatus status = WOLFE_MET
    cdef double f = iterates.current.f
    cdef int backtracks
    for backtracks in range(MOST_BACKTRACKS):
        if not iterates.try_step(step.length, backtracks > 0, False):
            return NO_DECREASE
        if iterates.trial.f < f + DECREASE * iterates.linear_change:
            break
        iterates.reject_step(step.length)
        step.length *= shortening(share_gained(iterates))
    else:
        return NO_DECREASE
    if backtracks == 0 and not lengthen(iterates, step):
        status = NO_BRACKET
    elif backtracks >= WEAK_BACKTRACKS:
        status = DECREASE_ONLY
    step[0] = Step(step.phase, step.length, 0, f + DECREASE * iterates.linear_change, backtracks)
    return status if iterates.evaluate_trial_gradient() else NO_DECREASE


cdef bint lengthen(Iterates iterates, Step* step) except -1 nogil:
    """Go on while the values show little curvature. Return False if they never stop falling."""
    cdef double share, lowest, longer
    for _ in range(MOST_TRIALS):
        share, lowest = share_gained(iterates), iterates.trial.f
        if not share > 0.7:
            return True
        longer = step.length * (min(0.5 / (1 - share), 4) if share < 1 else 4)
        iterates.try_step(longer, True, False)
        if not iterates.trial.f < lowest:
            iterates.recall_step(step.length, lowest)
            return True
        step.length = longer
    return False
