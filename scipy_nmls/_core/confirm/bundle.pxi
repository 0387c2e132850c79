"""Descent along kinks, by the level bundle method (Lemaréchal, Nemirovskii and Nesterov, 1995).

At a kink f has no curvature to measure. Its model is then the highest of its tangent planes at
nearby points, the cuts. The next point is the nearest at which that model is lower by `drop`.
If there is none, even for a drop that does not matter, the kink is a minimum.
"""

# uses: memory, point, outputs, convergence, trace, run, model

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from scipy_nmls._core.base.vectors cimport copy, scrambled

import numpy as np
import scipy
from scipy.optimize import lsq_linear, nnls

# Beyond this many variables the method needs too many gradients.
cdef Py_ssize_t LARGEST_BUNDLE = 50
# A minimum has no point this much lower, as a share of f, within this share of x's size.
cdef double KINK_TOLERANCE = 1e-6
cdef double KINK_RADIUS = 1e-2
# The step of a difference, in roundings of a variable's size. It leaves four digits.
cdef double SHARP_ROUNDINGS = 3e4
# The jitter, in such steps, and the smallest drop that the cuts can show, in rises over the jitter.
cdef double JITTER = 100
cdef double RESOLVED_RISES = 10
# Between very steep walls, a curved way down would not show. So f must be so many such drops.
cdef double GENTLE_WALLS = 1e5
cdef int MOST_CUTS = 100  # for each variable
# Cuts within so many radii take part in a step. So many recent ones for each variable are kept.
cdef int NEAR_CUTS = 3
cdef int SPARE_CUTS = 10


cdef object nonnegative_solution(A, b):
    """Of least squares. In these versions of SciPy, `nnls` loses half the digits."""
    if scipy.__version__.startswith(("1.12.", "1.13.", "1.14.")):
        return lsq_linear(A, b, (0, INFINITY), "bvls", tol=1e-15, max_iter=10 * A.shape[1]).x
    return nnls(A, b, maxiter=100 * A.shape[1])[0]


@cython.final
cdef class Bundle:
    """Lengths and slopes are in units of the variables' sizes. It is made only when needed."""

    cdef Run run
    cdef Point* probe
    cdef object sizes, lower, upper
    cdef object points, values, slopes  # a row for each cut
    cdef int draws  # of cuts, so far
    cdef double resolution  # the smallest drop that the cuts can show
    cdef double tolerance  # the largest drop that does not matter
    cdef double concavity  # the most negative curvature that has shown, over -2
    cdef double sharp_step
    cdef double jitter  # keeps a difference from straddling the kink on which a step ends

    cdef bint find_minimum(self, Phase phase) except -1:
        """Descend from the current point, and return whether that ends on a minimum.

        A difference across a kink, or a cut where f is concave, may block a way down by chance.
        So two new bundles in a row must find nothing more.
        """
        cdef double f, size
        cdef int agreed = 0
        while agreed < 2:
            f = self.run.iterates.current.f
            if not self.descend(phase):
                return False
            agreed = (agreed + 1) * (self.run.iterates.current.f >= f - STRIDE * self.tolerance)
        size = fabs(self.run.iterates.current.f) / self.resolution
        return not RESOLVED_RISES < size < GENTLE_WALLS  # or else f has come down to 0

    cdef bint descend(self, Phase phase) except -1:
        """With a new bundle. Return whether its model has no way down left."""
        cdef Py_ssize_t n = self.run.n
        cdef const Point* centre = &self.run.iterates.current
        cdef double drop = NAN, ratio
        self.points, self.values, self.slopes = np.empty((0, n)), np.empty(0), np.empty((0, n))
        step = np.zeros(n)
        while self.draws < MOST_CUTS * (n + 1) and not self.run.pace.ends_work(centre.f):
            if not self.add_cut(step):
                break
            if isnan(drop):
                drop = self.tolerance
            elif self.probe.f <= centre.f - drop / STRIDE:
                drop *= STRIDE if self.probe.f <= centre.f - drop + drop / STRIDE else 1
                self.accept_probe(phase)
            elif self.slopes[-1] @ step - self.errors()[-1] < -drop / 2:  # f is concave here
                drop /= STRIDE
            if not drop > self.resolution / RESOLVED_RISES:
                break
            while True:
                ratio = drop / self.tolerance
                step = self.level_step(drop, min(KINK_RADIUS * min(ratio, sqrt(ratio)), 1))
                if step is not None:
                    break
                if ratio <= 1:
                    return True
                drop = max(drop / STRIDE, self.tolerance)
        return False

    cdef int start(self, Run run, Point* probe) except -1:
        cdef Py_ssize_t i, n = run.n
        self.run, self.probe = run, probe
        cdef const Point* point = &run.iterates.current
        cdef double excess = fabs(point.f) / run.scales.variation(point.x, point.g)
        self.sharp_step = SHARP_ROUNDINGS * run.noise.epsilon(OBJECTIVE)
        if excess > 1 and not run.evaluator.is_exact:  # a constant in f costs the slopes digits
            self.sharp_step *= sqrt(min(excess, SHARP_ROUNDINGS))
        self.jitter = JITTER * self.sharp_step
        self.sizes = np.array([run.scales.size(i, run.iterates.current.x[i]) for i in range(n)])
        self.lower = np.array([run.box.project(i, -INFINITY) for i in range(n)])
        self.upper = np.array([run.box.project(i, INFINITY) for i in range(n)])
        return 0

    cdef object centre(self):
        return new_array(self.run.n, self.run.iterates.current.x)

    cdef bint add_cut(self, step) except -1:
        """Evaluate the probe at the end of this step, and return whether all is finite there."""
        cdef Py_ssize_t i, n = self.run.n
        jitter = np.array([self.jitter * scrambled(i, self.draws) for i in range(n)])
        self.draws += 1
        x = np.clip(self.centre() + (step + jitter) * self.sizes, self.lower, self.upper)
        copy(n, data_of(x, n), self.probe.x)
        if not self.run.evaluator.confine(self.probe.x):
            return False
        x = new_array(n, self.probe.x)
        self.run.evaluator.value(self.probe, True)
        if isnan(self.probe.f) or self.probe.violation:  # the cuts know no constraints
            return False
        if not self.run.evaluator.sharp_gradient(self.probe, self.sharp_step):
            return False
        self.points = np.vstack((self.points, x))
        self.values = np.append(self.values, self.probe.f)
        self.slopes = np.vstack((self.slopes, new_array(n, self.probe.g) * self.sizes))
        self.resolution = RESOLVED_RISES * self.jitter * np.abs(self.slopes[-1]).sum()
        cdef double f = self.run.iterates.current.f
        cdef double most = CONFIRMING * self.run.convergence.largest_slight_gain(f)
        self.tolerance = min(KINK_TOLERANCE * self.run.convergence.scale(f), most)
        self.tolerance = max(self.tolerance, self.resolution)
        self.gaps_at(x, self.probe.f)  # to learn of any concavity
        return True

    cdef int accept_probe(self, Phase phase) except -1:
        self.run.budget.require_iteration()
        self.probe.interior = False
        copy_point(self.run.n, self.probe, &self.run.iterates.trial)
        return self.run.end_iteration(Step(phase, NAN, 0, self.run.iterates.current.f, 0), False)

    cdef object errors(self):
        return self.gaps_at(self.centre(), self.run.iterates.current.f)

    cdef object gaps_at(self, x, double f):
        """How far each cut passes below a point.

        One that passes above it shows that f is not convex. From then on, every cut is lowered
        by what that concavity makes of its distance.
        """
        offsets = (x - self.points) / self.sizes
        errors = f - self.values - (self.slopes * offsets).sum(1)
        squares, above = (offsets * offsets).sum(1), errors < -self.tolerance
        self.concavity = np.max(-errors[above] / squares[above], initial=self.concavity)
        return np.maximum(np.abs(errors), self.concavity * squares)

    cdef object level_step(self, double drop, double radius):
        """The shortest step that lowers the model by `drop`, or None if it exceeds the radius.

        That is Lawson and Hanson's least-distance problem, min |z| subject to G z >= h.
        The step is NaN if that cannot be solved.
        """
        cdef Py_ssize_t n = self.run.n
        x, reach = self.centre(), radius * self.sizes
        near = np.linalg.norm((self.points - x) / reach, axis=1) <= NEAR_CUTS
        near[-1] |= not near.any()
        G = np.vstack((-radius / drop * self.slopes[near], np.eye(n), -np.eye(n)))
        walls = np.r_[(self.lower - x) / reach, (x - self.upper) / reach]
        h = np.r_[1 - self.errors()[near] / drop, walls]
        rows = np.column_stack((G, h.clip(min=-1 - np.linalg.norm(G, axis=1))))
        rows /= np.linalg.norm(rows, axis=1)[:, None]
        target = np.r_[np.zeros(n), 1]
        try:
            weights = nonnegative_solution(rows.T, target)
        except (RuntimeError, ValueError, np.linalg.LinAlgError):  # it cycled, or rows overflowed
            return np.full(n, NAN)
        residual = weights @ rows - target

        keep = np.arange(len(near)) >= len(near) - NEAR_CUTS * n - SPARE_CUTS
        keep[near] |= weights[:-2 * n] > 0
        self.points, self.values = self.points[keep], self.values[keep]
        self.slopes = self.slopes[keep]
        return -radius / residual[n] * residual[:n] if residual @ residual >= 0.5 else None


cdef double descend_along_kinks(Model model, Phase phase) except? -1:
    """Return how much lower a point near its end may be, or infinity if that is not known."""
    if model.n > LARGEST_BUNDLE:
        return INFINITY
    cdef Bundle bundle = Bundle()
    bundle.start(model.run, &model.probe)
    with np.errstate(all="ignore"):
        return bundle.tolerance if bundle.find_minimum(phase) else INFINITY
