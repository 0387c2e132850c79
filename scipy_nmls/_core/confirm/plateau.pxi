"""Probes far from a point at which f is level in some direction, or in all."""

# uses: lines, axes, model

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isnan, pow

from scipy_nmls._core.base.vectors cimport scrambled, subtract

cdef double LIKELIHOOD_RELIEF = 100  # so that a noise of 0.01 is tolerable
cdef int POINTS_ON_THE_WAY = 8  # back to x0
# A plateau ends where f has risen by this share of its decrease. That is found to this share of the
# way back.
cdef double EDGE_SHARE = 1e-12
# Twice as far from a rim, f has risen so many times more at most. Its power is then 4 or less.
cdef double RIM_GROWTH = 20


cdef double find_relief(Model model) except? -1 nogil:
    """The larger change in f at a tenth of the variables' sizes to either side.

    A precise fit has a vast one, which must not excuse noise that would matter in a log-likelihood.
    """
    cdef Py_ssize_t i
    cdef int sign
    cdef double rise, relief = 0
    for i in range(model.n):
        model.step[i] = scrambled(i, 2) * model.run.scales.size(i, model.centre.x[i])
    for sign in range(-1, 2, 2):
        model.place(sign * LONGEST_DIFFERENCE, model.step)
        rise = model.rise()
        if isnan(rise):
            model.place(sign * LONGEST_DIFFERENCE * LONG_MOVE, model.step)
            rise = model.rise()
        relief = fabs(rise) if fabs(rise) > relief else relief
    return min(relief, max(fabs(model.centre.f), LIKELIHOOD_RELIEF))


cdef int look_back(Model model, const double* errors) except -1 nogil:
    """Variables whose error is infinite may matter again on the way back to x0.

    One that has run off towards 0 or infinity goes back by equal factors.
    """
    cdef Py_ssize_t i
    cdef int k
    cdef double x, x0, share
    for k in range(POINTS_ON_THE_WAY):
        share = 1 - k / <double> POINTS_ON_THE_WAY
        for i in range(model.n):
            x, x0 = model.centre.x[i], model.run.iterates.x0[i]
            model.step[i] = x * pow(x0 / x, share) - x if x0 * x > 0 else share * (x0 - x)
            model.step[i] *= errors[i] == INFINITY
        if model.length(model.step) < LONG_MOVE:
            break
        model.offer(1, model.step)
    return 0


cdef bint ends_on_plateau(Model model, bint is_level) except -1 nogil:
    """An f that has faded until its changes underflow is level too, whatever its probes show."""
    cdef bint has_faded = 0 < fabs(model.centre.f) < DBL_MIN / DBL_EPSILON
    return (is_level or has_faded) and not (model.drop or has_rim(model))


cdef bint has_rim(Model model) except -1 nogil:
    """Whether f rises from a plateau as a power of the distance, as a penalty does.

    Where it fades away instead, as the tail of a peak does, its slope is only too small to see.
    """
    cdef double decrease = model.run.scales.decrease(model.centre.f)
    cdef double level = max(LEVEL_SIGNAL * model.noise, EDGE_SHARE * decrease)
    cdef double edge = 0, width = 1, rise, last = level
    subtract(model.n, model.run.iterates.x0, model.centre.x, model.step)
    while width > EDGE_SHARE and decrease > level:
        width /= 2
        if model.rise_at(edge + width, model.step) <= level:
            edge += width
    while edge + width < 1 and last < MOST_SIGNAL * level:
        rise = model.rise_at(edge + width, model.step)
        if not rise <= RIM_GROWTH * last:
            return False
        last, width = max(rise, level), 2 * width
    return last > NOISE_SIGNAL * level
