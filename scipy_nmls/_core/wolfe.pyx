"""The monotone line search, for the strong Wolfe conditions.

Trial steps follow Moré and Thuente (ACM TOMS 20, 1994) with the constants that SciPy's
BFGS uses. So the descent enters the same basin as BFGS, which plain backtracking does not.
"""

from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, sqrt

from scipy_nmls._core.vectors cimport clip, square

cdef double DECREASE = 1e-4
cdef double CURVATURE = 0.9
# Trials after which a bracketed search settles for any decrease, and after which it ends.
cdef int PATIENT_TRIALS = 10
cdef int MOST_TRIALS = 100


cdef struct Sample:
    double step
    double f  # less the value at step 0
    double slope


cdef double cubic(Sample a, Sample b) noexcept nogil:
    """The minimiser of the cubic with both values and slopes; NaN if it has none."""
    cdef double width = b.step - a.step
    cdef double bend = a.slope + b.slope - 3 * (b.f - a.f) / width
    cdef double unit = max(fabs(bend), fabs(a.slope), fabs(b.slope))  # against overflow
    cdef double root = copysign(unit, width) * sqrt(
        square(bend / unit) - (a.slope / unit) * (b.slope / unit)
    )
    return a.step + width * ((root + bend - a.slope) / (2 * root + b.slope - a.slope))


cdef double quadratic(Sample a, Sample b) noexcept nogil:
    """The minimiser of the parabola with both values and a's slope."""
    cdef double width = b.step - a.step
    return a.step + width / 2 * (a.slope / (a.slope - (b.f - a.f) / width))


cdef double secant(Sample a, Sample b) noexcept nogil:
    """The minimiser of the parabola with both slopes."""
    return b.step + (a.step - b.step) * (b.slope / (b.slope - a.slope))


cdef double retreat(Sample low, Sample high) noexcept nogil:
    """The next step after a trial that was too high."""
    cdef double width = high.step - low.step
    if isnan(high.f):
        return low.step + width / 4
    cdef double by_values = quadratic(low, high), by_slopes = cubic(low, high)
    if isnan(by_slopes):
        return low.step + width * clip((by_values - low.step) / width, 0.1, 0.5)
    if fabs(by_slopes - low.step) < fabs(by_values - low.step):
        return by_slopes
    return (by_slopes + by_values) / 2


cdef double proceed(Sample low, Sample new, Sample far) noexcept nogil:
    """The next step after a trial that is the lowest yet. `far` ends the bracket."""
    cdef double gone = new.step - low.step, by_cubic = cubic(low, new), by_secant = secant(low, new)
    cdef bint bracketed = isfinite(far.step)
    if (new.slope > 0) != (low.slope > 0):
        return by_cubic if fabs(by_cubic - new.step) > fabs(by_secant - new.step) else by_secant
    if fabs(new.slope) >= fabs(low.slope):
        return cubic(new, far) if bracketed else new.step + 4 * gone

    # The slope flattens, so the minimum lies ahead. Distances are in multiples of `gone`.
    cdef double to_cubic = (by_cubic - new.step) / gone, to_secant = (by_secant - new.step) / gone
    if not to_cubic > 0:
        to_cubic = INFINITY
    if bracketed:
        return new.step + gone * min(to_cubic, to_secant, 0.66 * (far.step - new.step) / gone)
    return new.step + gone * clip(max(to_cubic, to_secant), 1.1 if low.step > 0 else 0, 4)


cdef int sample_trial(
    Run run, Sample* new, double step, double lowest, bint thrifty
) except -1 nogil:
    new[0] = Sample(step, run.trial.f - run.current.f, NAN)
    cdef double noise = run.noise(run.current.f)
    cdef bint blurred = max(fabs(new.f), -run.predicted) <= noise
    if isnan(new.f) or (thrifty and new.f > lowest and not blurred):
        return 0
    if not run.objective.gradient(&run.trial):
        new.f = NAN
        return 0
    new.slope = run.box.slope(&run.trial, run.d)
    if blurred and not run.clipped:  # the values differ by rounding alone; trust the slopes
        new.f = step * (run.slope + new.slope) / 2
    return 0


cdef Verdict line_search(Run run, Step* step, bint thrifty) except? FAILED nogil:
    """Search from step.length on. Unless it fails, run.trial is the point to accept.

    A thrifty search spends no gradient on a trial that it rejects.
    """
    cdef Sample low = Sample(0, 0, run.slope), far = Sample(INFINITY, NAN, NAN), new
    cdef double length = step.length, width = INFINITY, earlier_width = INFINITY, following
    cdef double f = run.current.f, f_low = f
    cdef int trials
    cdef bint lower

    for trials in range(MOST_TRIALS):
        if not run.try_step(length, low.step > 0 or isfinite(far.step), not thrifty):
            if isfinite(far.step):
                break
            length *= 1000  # a first guess that x is too large to feel
            continue
        sample_trial(run, &new, length, low.f, thrifty)
        step[0] = Step(length, 0, f + DECREASE * run.predicted, trials)
        lower = new.f <= DECREASE * run.predicted and new.f <= low.f
        if lower and fabs(new.slope) <= -CURVATURE * run.slope:
            return ACCEPTED
        if lower and run.clipped and new.slope > 0:  # a kink may have no flat point
            return ACCEPTED
        if lower and run.trial.f < f and isfinite(far.step) and trials >= PATIENT_TRIALS:
            return LOWER

        if lower:
            following = proceed(low, new, far)
            if (new.slope > 0) != (low.slope > 0):
                far = low
            low, f_low = new, run.trial.f
        else:
            following = retreat(low, new)
            far = new
        if isfinite(far.step):
            # Bisect when interpolation leaves the bracket or fails to shrink it.
            if fabs(far.step - low.step) >= 0.66 * earlier_width or not (
                min(low.step, far.step) < following < max(low.step, far.step)
            ):
                following = (low.step + far.step) / 2
            earlier_width, width = width, fabs(far.step - low.step)
            if width <= 1e-3 * low.step or (
                trials >= 2 and -run.slope * width <= run.noise(f) / 64
            ):
                break
        length = following

    if not f_low < f:
        return FAILED
    run.try_step(low.step, True, True)
    if not (run.trial.f < f and run.objective.gradient(&run.trial)):  # f may be noisy
        return FAILED
    step[0] = Step(low.step, 0, f + DECREASE * run.predicted, trials)
    return LOWER if isfinite(far.step) else UNBOUNDED
