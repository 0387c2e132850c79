from scipy_nmls._core.run cimport Run
from scipy_nmls._core.trace cimport Step


cdef enum Verdict:
    FAILED  # no trial is lower
    LOWER  # the trial is lower, but the slope there is still steep
    ACCEPTED
    UNBOUNDED  # the trial is lower, and f fell all the way to it


cdef Verdict line_search(Run run, Step* step, bint thrifty) except? FAILED nogil
