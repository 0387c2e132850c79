# The part of scipy.linalg.cython_blas that the core calls. With it the build needs no SciPy, which
# pip takes ten seconds to install. Each import checks these signatures against SciPy's own.

ctypedef double d

cdef void daxpy(int* n, d* factor, d* x, int* x_stride, d* y, int* y_stride) noexcept nogil
cdef d ddot(int* n, d* x, int* x_stride, d* y, int* y_stride) noexcept nogil
cdef int idamax(int* n, d* x, int* stride) noexcept nogil
