"""The verdict on an end point: a pure function of the evidence that was gathered there."""

# uses: ending

from libc.math cimport INFINITY

# Where a direction shows no curvature, noise above this share of the relief may be hiding it.
cdef double TOLERABLE_NOISE = 1e-4


cdef struct Evidence:
    # Every number is a change in f.
    double gain, gain_error  # how much lower a nearby point may be
    double tolerance  # the largest gain that does not matter
    double curvature, curvature_error  # the least second difference; 0 if one was not borne out
    double noise  # or 0 if there is only rounding
    double relief  # how much f varies around the point
    bint is_plateau  # level in all directions, and not the floor of a basin with a rim
    bint is_unexplored  # a level valley could not be followed
    bint has_kink
    bint has_edge  # of the domain
    bint contradicts_jac
    bint diverges


cdef inline Evidence no_evidence() noexcept nogil:
    return Evidence(INFINITY, 0, 0, INFINITY, 0, 0, 0, False, False, False, False, False, False)


cdef Ending judge(Evidence evidence) noexcept nogil:
    """Each test is written so that NaN fails it."""
    cdef bint is_curved = evidence.curvature > evidence.curvature_error
    cdef bint is_lowest = (
        evidence.gain <= evidence.tolerance + evidence.gain_error
        and evidence.curvature >= -evidence.curvature_error
        and not evidence.is_unexplored
    )
    if evidence.diverges:
        return UNBOUNDED
    if evidence.has_edge:
        return DOMAIN_EDGE
    if not (is_curved or evidence.noise <= TOLERABLE_NOISE * evidence.relief):
        return NOISE
    if evidence.has_kink:
        return CONVERGED_AT_KINK if is_lowest else KINK
    if not is_lowest:
        return WRONG_GRADIENT if evidence.contradicts_jac else PRECISION_LOSS
    return PLATEAU if evidence.is_plateau else CONVERGED
