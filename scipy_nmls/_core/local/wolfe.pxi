"""The monotone line search, for the strong Wolfe conditions.

Trial steps follow Moré and Thuente (ACM TOMS 20, 1994) as those of SciPy's BFGS do. So the
descent nearly always enters the same basin as BFGS, which plain backtracking does not.
"""

# uses: outputs, iterates, trace

from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, sqrt

from scipy_nmls._core.base.vectors cimport clip, square

# c1 and c2 of the Wolfe conditions.
cdef double DECREASE = 1e-4
cdef double CURVATURE = 0.9
# c1 while H lacks the scale of f. A step may then fling variables to where f no longer depends on
# them, and gains little of what its slope promised. On a parabola, the curvature condition already
# asks for a twentieth, so a c1 below that rejects nothing more there.
cdef double UNSCALED_DECREASE = 0.02
# Trials after which a bracketed search no longer asks for the curvature condition.
cdef int STRICT_TRIALS = 10
cdef int MOST_TRIALS = 100
# Moré and Thuente's safeguards: the range of an extrapolation, in widths of the last interval, and
# the share to which two trials must shrink a bracket.
cdef double LEAST_STRETCH = 1.1
cdef double MOST_STRETCH = 4
cdef double SHRINKAGE = 0.66


cdef enum LineSearchStatus:
    NO_DECREASE
    DECREASE_ONLY  # the trial is lower, but fails the curvature condition
    WOLFE_MET
    NO_BRACKET  # the trial is lower, and f fell all the way to it


cdef struct Sample:
    double step
    double f  # less the value at step 0
    double slope


cdef double cubic_minimiser(Sample a, Sample b) noexcept nogil:
    """The minimiser of the cubic with both values and slopes; NaN if it has none."""
    cdef double width = b.step - a.step
    cdef double bend = a.slope + b.slope - 3 * (b.f - a.f) / width
    cdef double unit = max(fabs(bend), fabs(a.slope), fabs(b.slope))  # against overflow
    cdef double root = copysign(unit, width) * sqrt(
        square(bend / unit) - (a.slope / unit) * (b.slope / unit)
    )
    return a.step + width * ((root + bend - a.slope) / (2 * root + b.slope - a.slope))


cdef double quadratic_minimiser(Sample a, Sample b) noexcept nogil:
    """The minimiser of the parabola with both values and a's slope."""
    cdef double width = b.step - a.step
    return a.step + width / 2 * (a.slope / (a.slope - (b.f - a.f) / width))


cdef double secant_minimiser(Sample a, Sample b) noexcept nogil:
    """The minimiser of the parabola with both slopes."""
    return b.step + (a.step - b.step) * (b.slope / (b.slope - a.slope))


cdef double step_after_rise(Sample low, Sample high, bint clipped) noexcept nogil:
    """The next step after a trial that was too high.

    At a bound or on a penalty's plateau, the slope does not explain the rise. A huge value
    there would shrink the step to nothing, so it keeps a tenth of the bracket.
    """
    cdef double width = high.step - low.step, step = interpolate_rise(low, high)
    cdef double least_share = 0.1 if clipped else 1e-3 if high.slope * width <= 0 else 0
    return low.step + 0.1 * width if (step - low.step) / width < least_share else step


cdef double interpolate_rise(Sample low, Sample high) noexcept nogil:
    cdef double width = high.step - low.step
    if isnan(high.f):
        return low.step + width / 4
    cdef double by_values = quadratic_minimiser(low, high), by_slopes = cubic_minimiser(low, high)
    if isnan(by_slopes):
        return low.step + width * clip((by_values - low.step) / width, 0.1, 0.5)
    if fabs(by_slopes - low.step) < fabs(by_values - low.step):
        return by_slopes
    return (by_slopes + by_values) / 2


cdef double step_after_fall(Sample low, Sample new, Sample far) noexcept nogil:
    """The next step after a trial that is the lowest yet. `far` ends the bracket."""
    cdef double width = new.step - low.step
    cdef double by_cubic = cubic_minimiser(low, new), by_secant = secant_minimiser(low, new)
    cdef bint bracketed = isfinite(far.step)
    if (new.slope > 0) != (low.slope > 0):
        return by_cubic if fabs(by_cubic - new.step) > fabs(by_secant - new.step) else by_secant
    if fabs(new.slope) >= fabs(low.slope):
        return cubic_minimiser(new, far) if bracketed else new.step + MOST_STRETCH * width

    # The slope flattens, so the minimum lies ahead. Distances are in multiples of `width`.
    cdef double to_cubic = (by_cubic - new.step) / width
    cdef double to_secant = (by_secant - new.step) / width
    if not to_cubic > 0:
        to_cubic = INFINITY
    cdef double least, most
    if bracketed:
        most = SHRINKAGE * (far.step - new.step) / width
        return new.step + width * min(to_cubic, to_secant, most)
    least = LEAST_STRETCH if low.step > 0 else 0
    return new.step + width * clip(max(to_cubic, to_secant), least, MOST_STRETCH)


cdef int sample_trial(
    Iterates iterates, Sample* new, double step, double lowest, bint lazy_gradients
) except -1 nogil:
    new[0] = Sample(step, iterates.trial.f - iterates.current.f, NAN)
    cdef double rounding = iterates.noise.rounding_error(iterates.current.f)
    cdef bint within_rounding = max(fabs(new.f), -iterates.linear_change) <= rounding
    if isnan(new.f) or (lazy_gradients and new.f > lowest and not within_rounding):
        return 0
    if not iterates.evaluate_trial_gradient():
        new.f = NAN
        return 0
    new.slope = iterates.trial_slope()
    if within_rounding and not iterates.clipped:  # the slopes say more than the values do
        new.f = step * (iterates.slope + new.slope) / 2
    return 0


cdef LineSearchStatus wolfe_search(
    Iterates iterates, Step* step, bint lazy_gradients
) except? NO_BRACKET nogil:
    """Search from step.length on. Unless there is no decrease, the trial is the point to accept.

    With `lazy_gradients`, a trial that is rejected for its value gets no gradient.
    """
    cdef Sample low = Sample(0, 0, iterates.slope), far = Sample(INFINITY, NAN, NAN), new
    cdef double length = step.length, width = INFINITY, earlier_width = INFINITY, next_length
    cdef double f = iterates.current.f, f_low = f
    cdef double c1 = DECREASE if iterates.direction.scaled else UNSCALED_DECREASE
    cdef int trials
    cdef bint lower

    for trials in range(MOST_TRIALS):
        if not iterates.try_step(length, low.step > 0 or isfinite(far.step), not lazy_gradients):
            if isfinite(far.step):
                break
            length *= 1000  # the step was too short to change x
            continue
        sample_trial(iterates, &new, length, low.f, lazy_gradients)
        step[0] = Step(step.phase, length, 0, f + c1 * iterates.linear_change, trials)
        lower = new.f <= c1 * iterates.linear_change and new.f <= low.f
        if lower and fabs(new.slope) <= -CURVATURE * iterates.slope:
            return WOLFE_MET
        if lower and iterates.clipped and new.slope > 0:  # a kink may have no flat point
            return WOLFE_MET
        if lower and iterates.trial.f < f and isfinite(far.step) and trials >= STRICT_TRIALS:
            return DECREASE_ONLY

        if lower:
            next_length = step_after_fall(low, new, far)
            if (new.slope > 0) != (low.slope > 0):
                far = low
            low, f_low = new, iterates.trial.f
        else:
            iterates.reject_step(length)
            next_length = step_after_rise(low, new, iterates.clipped)
            far = new
        if isfinite(far.step):
            # Bisect when interpolation leaves the bracket or fails to shrink it.
            if fabs(far.step - low.step) >= SHRINKAGE * earlier_width or not (
                min(low.step, far.step) < next_length < max(low.step, far.step)
            ):
                next_length = (low.step + far.step) / 2
            earlier_width, width = width, fabs(far.step - low.step)
            # Give up once the bracket is tiny, or f would change by only one rounding across it.
            if width <= 1e-3 * low.step or (
                trials >= 2
                and -iterates.slope * width <= iterates.noise.epsilon(OBJECTIVE) * fabs(f)
            ):
                break
        length = next_length

    if not f_low < f:
        return NO_DECREASE
    iterates.try_step(low.step, True, True)
    if not (iterates.trial.f < f and iterates.evaluate_trial_gradient()):  # f may be noisy
        return NO_DECREASE
    step[0] = Step(step.phase, low.step, 0, f + c1 * iterates.linear_change, trials)
    return DECREASE_ONLY if isfinite(far.step) else NO_BRACKET
