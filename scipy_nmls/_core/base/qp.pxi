"""Convex quadratic programs, by Goldfarb and Idnani's dual method (Math. Program. 27, 1983).

    minimise  g'd + d'Bd / 2 + sum of price_i * (how far a_i'd lies beyond lower_i or upper_i)

A price is a bound on the multiplier, so rows that contradict each other need no slack variables:
a row whose multiplier reaches its price leaves the working set, and stays violated. A row with an
infinite price must hold. At the solution, g + B d is the sum of multiplier_i * a_i.

The rows of Z are a basis with Z B Z' = I, and Z A' = [R; 0] for the normals A of the working set.
So the rows of Z after the first `working_count` are tangent to that set. Both factors are updated
as it changes. Variables that the last solution left on a bound of 0 are held out of them.
"""

# uses: memory, budget

cimport cython
from libc.math cimport INFINITY, copysign, fabs, hypot, isfinite, sqrt

from scipy_nmls._core.base.vectors cimport (
    add_multiple,
    all_finite,
    clip,
    copy,
    dot,
    fill,
    multiply,
    square,
)

# A normal depends on the working set if less than this share of it lies outside their span.
cdef double DEPENDENT = 1e-11
# A violation below this share of the longest d so far may be only its rounding.
cdef double DRIFT = 1e-9
# Rounding leaves nothing of a Cholesky pivot below this share of its diagonal entry.
cdef double LEAST_PIVOT = 1e-15


cdef struct Limit:
    # A general row, or the bounds of one variable. The caller sets the first seven fields.
    const double* normal  # NULL for a variable
    double lower, upper, price
    double scale  # of a_i'd, for a step as long as the variables' own scales
    double tolerance  # the violation that is left alone
    double accuracy  # of the normal; a longer step may violate the row by this share more
    double multiplier
    # While it is in the working set, or on its way there:
    bint is_working
    double target  # the limit that it is held at
    double least, most  # the range of the multiplier at that limit
    double length  # of Z a_i


cdef inline Limit make_limit(
    const double* normal, double lower, double upper, double price, double scale
) noexcept nogil:
    return Limit(normal, lower, upper, price, scale, 0, 1e-14, 0, False, 0, 0, 0, 0)


@cython.final
cdef class QuadraticProgram:
    cdef Py_ssize_t n, size
    cdef Budget budget
    cdef Limit* limits  # the n variables, and then the rows
    cdef double* d
    cdef Py_ssize_t k  # the number of variables that are not held
    cdef Py_ssize_t* free  # their indices
    cdef double* Z  # k x k
    cdef double* R  # by columns, each with room for n entries
    cdef Py_ssize_t working_count
    cdef Py_ssize_t* working
    cdef double* w  # Z a, for the row that is entering
    cdef double* r  # the solution of R r = w
    cdef double* z  # a direction in the free variables

    def __init__(self, Py_ssize_t n, Py_ssize_t rows, Budget budget, Workspace memory):
        cdef Py_ssize_t i
        self.n, self.size, self.budget = n, n + rows, budget
        self.limits = <Limit*> memory.take_bytes(self.size * sizeof(Limit))
        self.Z, self.R = memory.take(n * n), memory.take(n * n)
        self.free, self.working = <Py_ssize_t*> memory.take(n), <Py_ssize_t*> memory.take(n)
        self.d, self.w = memory.take(n), memory.take(n)
        self.r, self.z = memory.take(n), memory.take(n)
        for i in range(self.size):
            self.limits[i] = make_limit(NULL, -INFINITY, INFINITY, INFINITY, 1)

    cdef inline void bound(
        self, Py_ssize_t i, double lower, double upper, double scale
    ) noexcept nogil:
        """Set variable i's bounds. Its last multiplier stays, as a guess at whether they bind."""
        self.limits[i].lower, self.limits[i].upper, self.limits[i].scale = lower, upper, scale

    cdef bint solve(self, const double* B, const double* g, double weak) except -1 nogil:
        """Set d and the multipliers. Return False if there is no solution, or none was found.

        Only the lower triangle of B is factorised. A variable is held only while its multiplier,
        times its scale, is above `weak`. A guess that leaves no solution is dropped.
        """
        cdef bint solved = self.solve_from_guess(B, g, weak)
        if solved or self.k == self.n:
            return solved
        self.forget_guess()
        return self.solve_from_guess(B, g, weak)

    cdef void forget_guess(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.limits[i].multiplier = 0

    cdef bint solve_from_guess(self, const double* B, const double* g, double weak) except -1 nogil:
        cdef Py_ssize_t i, count
        self.k = 0
        for i in range(self.n):
            self.limits[i].is_working = True
        self.release(weak)
        while self.factorise(B) and self.solve_for_free(g):
            count = self.k
            self.price_held(B, g)
            self.release(weak)
            if self.k == count:
                return True
        return False

    cdef void price_held(self, const double* B, const double* g) noexcept nogil:
        """Set the multipliers of the variables that are held."""
        cdef Py_ssize_t i, j = 0
        cdef double* residual = self.z
        if self.k == self.n:
            return
        copy(self.n, g, residual)
        for i in range(self.n, self.size):
            if self.limits[i].multiplier:
                add_multiple(self.n, -self.limits[i].multiplier, self.limits[i].normal, residual)
        for i in range(self.n):
            if j < self.k and self.free[j] == i:
                j += 1
            else:
                self.limits[i].multiplier = residual[i] + dot(self.n, B + i * self.n, self.d)

    cdef void release(self, double weak) noexcept nogil:
        """Add to the free variables each one that no multiplier presses against a bound of 0."""
        cdef Py_ssize_t i, j = 0, count = 0
        cdef Py_ssize_t* merged = <Py_ssize_t*> self.z
        cdef double force
        for i in range(self.n):
            if j < self.k and self.free[j] == i:
                j += 1
            else:
                force = self.limits[i].multiplier * self.limits[i].scale
                if (self.limits[i].lower == 0 or force < -weak) and (
                    self.limits[i].upper == 0 or force > weak
                ):
                    continue
            merged[count] = i
            count += 1
        self.k = count
        for i in range(count):
            self.free[i] = merged[i]

    cdef bint factorise(self, const double* B) except -1 nogil:
        """Make Z the inverse of B's Cholesky factor, on the free variables."""
        cdef Py_ssize_t i, j, k = self.k
        cdef const double* row
        cdef double* z
        cdef double pivot
        for i in range(k):
            self.budget.count_work(i * i)
            row, z = B + self.free[i] * self.n, self.Z + i * k
            self.gather(row, self.z)
            fill(k, 0, z)
            z[i] = 1
            pivot = self.z[i]
            for j in range(i):
                self.w[j] = dot(j + 1, self.Z + j * k, self.z)
                pivot -= square(self.w[j])
                if self.w[j]:
                    add_multiple(j + 1, -self.w[j], self.Z + j * k, z)
            pivot = max(fabs(pivot), LEAST_PIVOT * self.z[i])
            if not 0 < pivot < INFINITY:
                return False
            multiply(i + 1, 1 / sqrt(pivot), z, z)
        return True

    cdef bint solve_for_free(self, const double* g) except -1 nogil:
        """From the unconstrained minimum, enforce the most violated row until none is left."""
        cdef Py_ssize_t i
        cdef bint is_refined = False
        cdef double violation, longest = 0
        for i in range(self.size):
            self.limits[i].multiplier, self.limits[i].is_working = 0, False
        self.working_count = 0
        fill(self.n, 0, self.d)
        self.project(g)
        self.combine(0, self.k)
        self.move(-1)
        # Each row usually enters once or twice. Only rounding could make the method cycle.
        for _ in range(10 * self.size + 50):
            self.budget.count_work(self.size * self.n)
            i, longest = self.most_violated(&violation), max(longest, self.step_length())
            if i < 0 and is_refined:
                return all_finite(self.n, self.d)
            is_refined = violation <= DRIFT * longest and not is_refined
            if is_refined:
                self.refine()
            elif not self.enforce(i):
                break
        return False

    cdef inline double value(self, Py_ssize_t i) noexcept nogil:
        return self.d[i] if i < self.n else dot(self.n, self.limits[i].normal, self.d)

    cdef double step_length(self) noexcept nogil:
        """In the variables' scales."""
        cdef Py_ssize_t i
        cdef double length = 0
        for i in range(self.n):
            length = max(length, fabs(self.d[i]) / self.limits[i].scale)
        return length

    cdef Py_ssize_t most_violated(self, double* violation) noexcept nogil:
        """Its index, or -1. A row at its price counts as violated if it is not beyond its limit."""
        cdef Py_ssize_t i, worst = -1
        cdef double value, gap, largest = 0, length = self.step_length()
        cdef Limit* limit
        for i in range(self.size):
            limit = &self.limits[i]
            if limit.is_working:
                continue
            value = self.value(i)
            if limit.multiplier > 0:
                gap = value - limit.lower
            elif limit.multiplier < 0:
                gap = limit.upper - value
            else:
                gap = max(limit.lower - value, value - limit.upper)
            if gap > limit.tolerance + limit.accuracy * length * limit.scale:
                if gap > largest * limit.scale:
                    worst, largest = i, gap / limit.scale
        violation[0] = largest
        return worst

    cdef bint enforce(self, Py_ssize_t entering) except -1 nogil:
        """Move a row's multiplier until the row is at its limit, or the multiplier at its own."""
        cdef Limit* limit = &self.limits[entering]
        cdef double sign = self.aim(limit, self.value(entering)), outside, full, own, step
        cdef Py_ssize_t j, leaving
        while True:
            outside = self.resolve(entering)
            full = max(sign * (limit.target - self.value(entering)), 0) / outside
            own = room_to_move(limit, sign)
            step = min(full, own) if outside else own
            leaving = self.first_to_leave(sign, limit.length, &step)
            if not isfinite(step):
                return False
            if outside:
                self.move(sign * step)
            limit.multiplier += sign * step
            for j in range(self.working_count):
                self.limits[self.working[j]].multiplier -= sign * step * self.r[j]
            if leaving >= 0:
                self.drop(leaving, -sign * self.r[leaving])
            elif step == own:
                limit.multiplier = limit.most if sign > 0 else limit.least
                return True
            else:
                self.add(entering, outside)
                return True

    cdef double aim(self, Limit* limit, double value) noexcept nogil:
        """Choose the limit that a violated row goes to. Return the way its multiplier moves."""
        cdef bint at_lower = limit.multiplier > 0 or (limit.multiplier == 0 and value < limit.lower)
        cdef bint is_equality = limit.lower == limit.upper
        limit.target = limit.lower if at_lower else limit.upper
        limit.least = 0 if at_lower and not is_equality else -limit.price
        limit.most = limit.price if at_lower or is_equality else 0
        return 1 if value < limit.target else -1

    cdef double resolve(self, Py_ssize_t i) except? -1 nogil:
        """Split a normal into the working set's normals, times r, and the rest, which z follows.

        Return the rest's squared length, or 0 if it is at most the share `DEPENDENT` of the whole.
        """
        cdef Py_ssize_t j, q = self.working_count, position = 0
        self.budget.count_work(self.k * self.k)
        if i >= self.n:
            self.project(self.limits[i].normal)
        else:
            while position < self.k and self.free[position] != i:
                position += 1
            for j in range(self.k):
                self.w[j] = self.Z[j * self.k + position] if position < self.k else 0
        copy(q, self.w, self.r)
        self.back_substitute()
        self.combine(q, self.k)
        cdef double outside = dot(self.k - q, self.w + q, self.w + q)
        self.limits[i].length = sqrt(outside + dot(q, self.w, self.w))
        return outside if outside > square(DEPENDENT * self.limits[i].length) else 0

    cdef Py_ssize_t first_to_leave(self, double sign, double length, double* step) noexcept nogil:
        """Shorten the step to where a multiplier of the working set reaches its range's end."""
        cdef Py_ssize_t j, leaving = -1
        cdef Limit* limit
        cdef double room
        for j in range(self.working_count):
            limit = &self.limits[self.working[j]]
            if fabs(self.r[j]) * limit.length > DEPENDENT * length:
                room = room_to_move(limit, -sign * self.r[j]) / fabs(self.r[j])
                if room < step[0]:
                    leaving, step[0] = j, room
        return leaving

    cdef void add(self, Py_ssize_t entering, double outside) noexcept nogil:
        """After `resolve`. A Householder reflection leaves the normal in one new row of Z."""
        cdef Py_ssize_t j, k = self.k, q = self.working_count
        cdef double length = copysign(sqrt(outside), self.w[q])
        cdef double factor = 1 / (outside + length * self.w[q])
        add_multiple(k, length, self.Z + q * k, self.z)
        self.w[q] += length
        for j in range(q, k):
            if self.w[j]:
                add_multiple(k, -factor * self.w[j], self.z, self.Z + j * k)
        self.w[q] = -length
        copy(q + 1, self.w, self.R + q * self.n)
        self.working[q], self.limits[entering].is_working = entering, True
        self.working_count += 1

    cdef void drop(self, Py_ssize_t position, double direction) noexcept nogil:
        """Its multiplier stays at the end of its range that lies in this direction."""
        cdef Limit* limit = &self.limits[self.working[position]]
        limit.multiplier = limit.most if direction > 0 else limit.least
        self.remove(position)

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """Delete a column of R, and make it triangular again by Givens rotations."""
        cdef Py_ssize_t i, j, n = self.n, k = self.k
        cdef double* column
        cdef double length, cosine, sine
        self.limits[self.working[position]].is_working = False
        self.working_count -= 1
        for j in range(position, self.working_count):
            self.working[j] = self.working[j + 1]
            copy(j + 2, self.R + (j + 1) * n, self.R + j * n)
        for j in range(position, self.working_count):
            column = self.R + j * n + j
            length = hypot(column[0], column[1])
            cosine, sine = column[0] / length, column[1] / length
            for i in range(self.working_count - j):
                rotate(cosine, sine, column + i * n, column + i * n + 1)
            for i in range(k):
                rotate(cosine, sine, self.Z + j * k + i, self.Z + (j + 1) * k + i)

    cdef void refine(self) noexcept nogil:
        """Put d back on the working set. Rounding moves it off, if it came from far away."""
        cdef Py_ssize_t i, j, q = self.working_count
        cdef const double* column
        cdef Limit* limit
        for j in range(q):
            i, column = self.working[j], self.R + j * self.n
            self.w[j] = (self.limits[i].target - self.value(i) - dot(j, column, self.w)) / column[j]
        self.combine(0, q)
        self.move(1)
        copy(q, self.w, self.r)
        self.back_substitute()
        for j in range(q):
            i, limit = self.working[j], &self.limits[self.working[j]]
            limit.multiplier = clip(limit.multiplier + self.r[j], limit.least, limit.most)
            if i < self.n:
                self.d[i] = limit.target

    # Products with the factors.

    cdef inline void gather(self, const double* vector, double* target) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.k):
            target[j] = vector[self.free[j]]

    cdef void project(self, const double* vector) noexcept nogil:
        """w = Z vector."""
        cdef Py_ssize_t j
        self.gather(vector, self.z)
        for j in range(self.k):
            self.w[j] = dot(self.k, self.Z + j * self.k, self.z)

    cdef void combine(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """z = the sum of these rows of Z, weighted by w."""
        cdef Py_ssize_t j
        fill(self.k, 0, self.z)
        for j in range(first, end):
            if self.w[j]:
                add_multiple(self.k, self.w[j], self.Z + j * self.k, self.z)

    cdef void move(self, double step) noexcept nogil:
        """d += step z."""
        cdef Py_ssize_t j
        for j in range(self.k):
            self.d[self.free[j]] += step * self.z[j]

    cdef void back_substitute(self) noexcept nogil:
        """r = R^-1 r."""
        cdef Py_ssize_t j
        for j in range(self.working_count - 1, -1, -1):
            self.r[j] /= self.R[j * self.n + j]
            add_multiple(j, -self.r[j], self.R + j * self.n, self.r)


cdef inline double room_to_move(const Limit* limit, double direction) noexcept nogil:
    """For its multiplier."""
    if direction > 0:
        return max(limit.most - limit.multiplier, 0)
    return max(limit.multiplier - limit.least, 0)


cdef inline void rotate(double cosine, double sine, double* a, double* b) noexcept nogil:
    a[0], b[0] = cosine * a[0] + sine * b[0], cosine * b[0] - sine * a[0]
