# cython: infer_types=True
"""The 20 test functions, each as f(n, x, g, data). g is NULL when no gradient is wanted."""

from libc.math cimport M_PI as PI
from libc.math cimport cos, exp, fabs, pow, sin, sqrt

from scipy_nmls._core.base.vectors cimport add_multiple, dot, fill, multiply, square


cdef inline double power(double base, int exponent) noexcept nogil:
    cdef double result = 1
    for _ in range(exponent):
        result *= base
    return result


cdef inline double squared_distance(int n, const double* x, const double* a) noexcept nogil:
    cdef double total = 0
    for i in range(n):
        total += square(x[i] - a[i])
    return total


# A factor of a product, and its derivative if `slope` is not NULL.
ctypedef double (*Factor)(int i, double x, double* slope) noexcept nogil


cdef double product(
    int n, const double* x, double* g, Factor factor, double weight
) noexcept nogil:
    """weight * prod factor(i, x_i). Its gradient is added to g."""
    cdef double total = weight, value, slope
    cdef int i, zeros = 0
    for i in range(n):  # zeros are left out, so that the gradient may divide
        value = factor(i, x[i], NULL)
        zeros += value == 0
        total *= value if value != 0 else 1
    if g != NULL and zeros < 2:
        for i in range(n):
            value = factor(i, x[i], &slope)
            if value == 0:
                g[i] += total * slope
            elif zeros == 0:
                g[i] += total / value * slope
    return 0 if zeros else total


cdef double bohachevsky1(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double u = 3 * PI * x[0], v = 4 * PI * x[1]
    if g != NULL:
        g[0] = 2 * x[0] + 0.9 * PI * sin(u)
        g[1] = 4 * x[1] + 1.6 * PI * sin(v)
    return square(x[0]) + 2 * square(x[1]) - 0.3 * cos(u) - 0.4 * cos(v) + 0.7


cdef double bohachevsky2(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double u = 3 * PI * x[0], v = 4 * PI * x[1]
    if g != NULL:
        g[0] = 2 * x[0] + 0.9 * PI * sin(u) * cos(v)
        g[1] = 4 * x[1] + 1.2 * PI * cos(u) * sin(v)
    return square(x[0]) + 2 * square(x[1]) - 0.3 * cos(u) * cos(v) + 0.3


cdef double rippled_bowl(
    int n, const double* x, double* g, double depth, double frequency
) noexcept nogil:
    cdef double f = 0
    for i in range(n):
        f += square(x[i]) - depth * cos(frequency * x[i])
        if g != NULL:
            g[i] = 2 * x[i] + depth * frequency * sin(frequency * x[i])
    return f


cdef double cosine_mixture(int n, const double* x, double* g, void* data) noexcept nogil:
    return rippled_bowl(n, x, g, 0.1, 5 * PI)


cdef double rastrigin(int n, const double* x, double* g, void* data) noexcept nogil:
    return 10.0 * n + rippled_bowl(n, x, g, 10, 2 * PI)


cdef double easom(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double bell = exp(-square(x[0] - PI) - square(x[1] - PI))
    if g != NULL:
        for i in range(2):
            g[i] = bell * cos(x[1 - i]) * (sin(x[i]) + 2 * (x[i] - PI) * cos(x[i]))
    return -cos(x[0]) * cos(x[1]) * bell


cdef double michalewicz_term(int index, double y, double* slope) noexcept nogil:
    cdef double angle = index * y * y / PI, ridge = sin(angle), steep = power(ridge, 19)
    if slope != NULL:
        slope[0] = -steep * (cos(y) * ridge + 40 * index * y / PI * sin(y) * cos(angle))
    return -sin(y) * steep * ridge


cdef double epistatic_michalewicz(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double f = 0, c = cos(PI / 6), s = sin(PI / 6), first = 0, second = 0
    cdef int i
    for i in range(0, n, 2):
        f += michalewicz_term(i + 1, c * x[i] - s * x[i + 1], &first if g != NULL else NULL)
        f += michalewicz_term(i + 2, s * x[i] + c * x[i + 1], &second if g != NULL else NULL)
        if g != NULL:
            g[i], g[i + 1] = c * first + s * second, c * second - s * first
    return f


cdef double exponential(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double bell = exp(-dot(n, x, x) / 2)
    if g != NULL:
        multiply(n, bell, x, g)
    return -bell


cdef double griewank_factor(int i, double x, double* slope) noexcept nogil:
    cdef double root = sqrt(i + 1)
    if slope != NULL:
        slope[0] = -sin(x / root) / root
    return cos(x / root)


cdef double griewank(int n, const double* x, double* g, void* data) noexcept nogil:
    if g != NULL:
        multiply(n, 1 / 2000.0, x, g)
    return 1 + dot(n, x, x) / 4000 + product(n, x, g, griewank_factor, -1)


cdef double levy_chain(
    int n, const double* x, double* g, double centre, double stretch, double depth, double w
) noexcept nogil:
    """With z = stretch (x - centre): depth sin^2(w z_1) + sum z_i^2 (1 + depth sin^2(w z_i+1)).

    The last variable has no term of its own. As w is a multiple of pi, the shift from the
    published y to z = y - 1 changes no sin^2.
    """
    cdef double f = 0, z, before = 0, weight, ripple
    for i in range(n):
        z = stretch * (x[i] - centre)
        weight = square(before) if i > 0 else 1
        ripple = depth * square(sin(w * z)) + (i > 0)
        f += weight * ripple
        if g != NULL:
            g[i] = stretch * weight * depth * w * sin(2 * w * z)
            if i > 0:
                g[i - 1] += stretch * 2 * before * ripple
        before = z
    return f


cdef double levy_montalvo1(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double z = (x[n - 1] + 1) / 4, f = levy_chain(n, x, g, -1, 0.25, 10, PI) + z * z
    if g != NULL:
        g[n - 1] += z / 2
        multiply(n, PI / n, g, g)
    return PI / n * f


cdef double levy_montalvo2(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double z = x[n - 1] - 1, ripple = 1 + square(sin(2 * PI * z))
    cdef double f = levy_chain(n, x, g, 1, 1, 1, 3 * PI) + z * z * ripple
    if g != NULL:
        g[n - 1] += 2 * z * ripple + z * z * 2 * PI * sin(4 * PI * z)
        multiply(n, 0.1, g, g)
    return 0.1 * f


cdef void add_radial(
    int n, const double* x, const double* centre, double slope, double* g
) noexcept nogil:
    """Add the gradient of a function of |x - centre|^2 that has this slope."""
    for i in range(n):
        g[i] += 2 * slope * (x[i] - centre[i])


cdef double modified_langerman(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double f = 0, d, well
    cdef const double* row
    if g != NULL:
        fill(n, 0, g)
    for j in range(5):
        row = <const double*> data + j * (n + 1)
        d = squared_distance(n, x, row)
        well = row[n] * exp(-PI * d)
        f -= well * cos(d / PI)
        if g != NULL:
            add_radial(n, x, row, well * (sin(d / PI) / PI + PI * cos(d / PI)), g)
    return f


cdef double shekel_foxholes(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double f = 0, well
    cdef const double* row
    if g != NULL:
        fill(n, 0, g)
    for j in range(30):
        row = <const double*> data + j * (n + 1)
        well = 1 / (row[n] + squared_distance(n, x, row))
        f -= well
        if g != NULL:
            add_radial(n, x, row, well * well, g)
    return f


cdef double neumaier2(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double[4] sums = [8, 18, 44, 114]
    cdef double f = 0, residual
    cdef int k
    if g != NULL:
        fill(n, 0, g)
    for k in range(4):
        residual = -sums[k]
        for i in range(n):
            residual += power(x[i], k + 1)
        f += square(residual)
        if g != NULL:
            for i in range(n):
                g[i] += 2 * residual * (k + 1) * power(x[i], k)
    return f


cdef double neumaier3(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double f = 0, before
    for i in range(n):
        before = x[i - 1] if i > 0 else 0
        f += square(x[i] - 1) - x[i] * before
        if g != NULL:
            g[i] = 2 * (x[i] - 1) - before - (x[i + 1] if i + 1 < n else 0)
    return f


cdef double price_transistor(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double balance = x[0] * x[2] - x[1] * x[3], f = square(balance), q = 1 - x[0] * x[1]
    cdef double u, v, exp_a, exp_b, A, B, through_q, through_a, through_b
    cdef const double* c
    if g != NULL:
        fill(n, 0, g)
        g[0], g[2] = 2 * balance * x[2], 2 * balance * x[0]
        g[1], g[3] = -2 * balance * x[3], -2 * balance * x[1]
    for k in range(4):
        c = <const double*> data + 5 * k
        u = c[0] - c[2] * x[6] / 1000 - c[4] * x[7] / 1000
        v = c[0] - c[1] - c[2] * x[6] / 1000 + c[3] * x[8] / 1000
        exp_a, exp_b = exp(x[4] * u), exp(x[5] * v)
        A = q * x[2] * (exp_a - 1) - c[4] + c[3] * x[1]
        B = q * x[3] * (exp_b - 1) - c[4] * x[0] + c[3]
        f += A * A + B * B
        if g != NULL:  # derivatives of f by q and by the two exponents
            through_q = 2 * (A * x[2] * (exp_a - 1) + B * x[3] * (exp_b - 1))
            through_a, through_b = 2 * A * q * x[2] * exp_a, 2 * B * q * x[3] * exp_b
            g[0] -= through_q * x[1] + 2 * B * c[4]
            g[1] -= through_q * x[0] - 2 * A * c[3]
            g[2] += 2 * A * q * (exp_a - 1)
            g[3] += 2 * B * q * (exp_b - 1)
            g[4] += through_a * u
            g[5] += through_b * v
            g[6] -= (through_a * x[4] + through_b * x[5]) * c[2] / 1000
            g[7] -= through_a * x[4] * c[4] / 1000
            g[8] += through_b * x[5] * c[3] / 1000
    return f


cdef double schaffer1(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double s = dot(n, x, x), r = sqrt(s), damping = 1 + s / 1000
    cdef double wave = square(sin(r)) - 0.5, wave_slope
    if g != NULL:
        wave_slope = sin(2 * r) / (2 * r) if r > 0 else 1
        multiply(n, 2 * (wave_slope - wave / (500 * damping)) / square(damping), x, g)
    return 0.5 + wave / square(damping)


cdef double schaffer2(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double s = dot(n, x, x), root = sqrt(sqrt(s)), angle = 50 * pow(s, 0.1)
    cdef double wave = square(sin(angle)) + 1
    if g != NULL:  # there is none at the minimiser; 0 stands in
        multiply(n, root / s * (wave / 2 + angle * sin(2 * angle) / 5) if s > 0 else 0, x, g)
    return root * wave


cdef double shubert_factor(int i, double x, double* slope) noexcept nogil:
    cdef double value = 0
    cdef int j
    if slope != NULL:
        slope[0] = 0
    for j in range(1, 6):
        value += j * cos((j + 1) * x + j)
        if slope != NULL:
            slope[0] -= j * (j + 1) * sin((j + 1) * x + j)
    return value


cdef double shubert(int n, const double* x, double* g, void* data) noexcept nogil:
    if g != NULL:
        fill(n, 0, g)
    return product(n, x, g, shubert_factor, 1)


cdef inline double sine(double frequency, double degrees, double* slope) noexcept nogil:
    cdef double rate = frequency * PI / 180
    if slope != NULL:
        slope[0] = rate * cos(rate * (degrees - 30))
    return sin(rate * (degrees - 30))


cdef double slow_sine(int i, double x, double* slope) noexcept nogil:
    return sine(1, x, slope)


cdef double fast_sine(int i, double x, double* slope) noexcept nogil:
    return sine(5, x, slope)


cdef double sinusoidal(int n, const double* x, double* g, void* data) noexcept nogil:
    if g != NULL:
        fill(n, 0, g)
    return product(n, x, g, slow_sine, -2.5) + product(n, x, g, fast_sine, -1)


cdef double storn_tchebychev(int n, const double* x, double* g, void* data) noexcept nogil:
    cdef double[9] powers
    cdef double f = 0, t, P, excess
    cdef int i, j
    if g != NULL:
        fill(n, 0, g)
    for j in range(-1, 62):  # 61 points from -1 to 1, and one beyond each end
        t = -1.2 if j == -1 else 1.2 if j == 61 else j / 30.0 - 1
        powers[n - 1] = 1
        for i in range(n - 1, 0, -1):
            powers[i - 1] = powers[i] * t
        P = dot(n, x, powers)
        if fabs(t) > 1:
            excess = P - 72.661 if not P >= 72.661 else 0
        else:
            excess = P - 1 if P > 1 else P + 1 if P < -1 else 0
        f += square(excess)
        if g != NULL and excess != 0:
            add_multiple(n, 2 * excess, powers, g)
    return f


ADDRESSES = {
    "bohachevsky1": <size_t> bohachevsky1,
    "bohachevsky2": <size_t> bohachevsky2,
    "cosine_mixture": <size_t> cosine_mixture,
    "easom": <size_t> easom,
    "epistatic_michalewicz": <size_t> epistatic_michalewicz,
    "exponential": <size_t> exponential,
    "griewank": <size_t> griewank,
    "levy_montalvo1": <size_t> levy_montalvo1,
    "levy_montalvo2": <size_t> levy_montalvo2,
    "modified_langerman": <size_t> modified_langerman,
    "neumaier2": <size_t> neumaier2,
    "neumaier3": <size_t> neumaier3,
    "price_transistor": <size_t> price_transistor,
    "rastrigin": <size_t> rastrigin,
    "schaffer1": <size_t> schaffer1,
    "schaffer2": <size_t> schaffer2,
    "shekel_foxholes": <size_t> shekel_foxholes,
    "shubert": <size_t> shubert,
    "sinusoidal": <size_t> sinusoidal,
    "storn_tchebychev": <size_t> storn_tchebychev,
}
