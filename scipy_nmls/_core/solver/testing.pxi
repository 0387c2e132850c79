"""What the tests need to call single parts. The package itself uses none of this."""

# uses: memory, budget, point, box, qp, direction, iterates, trace, run, wolfe, backtracking
# uses: verdict, solver

cimport cython
from libc.math cimport sqrt

from scipy_nmls._core.base.vectors cimport copy, dot


@cython.final
cdef class Scripted(Direction):
    """`hess_inv0` is a script: it maps g to d, or to None, and hears of each rejected step.

    As a sparse direction might, it keeps an object and takes memory in the middle of a run.
    """

    cdef Workspace memory
    cdef object last

    def __init__(self, Box box, Budget budget, Workspace memory, settings):
        Direction.__init__(self, box, budget, memory, settings)
        self.memory = memory

    cdef bint apply(self, const Point* point, double* d) except -1 nogil:
        with gil:
            self.last = self.hess_inv0.apply(new_array(self.n, point.g), self.last)
            self.scratch = self.memory.take(SHARED_BLOCK + self.n)
            if self.last is not None:
                copy(self.n, data_of(self.last, self.n), d)
            return self.last is not None

    cdef void reject(self, double step) noexcept nogil:
        with gil:
            self.hess_inv0.reject(step)


DIRECTIONS["scripted"] = Scripted


cdef Run start_run(Solver solver):
    solver.mode.run.start()
    return solver.mode.run


def find_noise(Solver solver):
    """At x0: the deviation that is measured for each output, or 0, and whether there is a kink."""
    cdef Run run = start_run(solver)
    run.evaluator.noise_probes.measure_near(&run.iterates.current)
    return new_array(run.outputs.count, run.noise.deviations), run.evaluator.noise_probes.saw_kink


def fit_steps(Solver solver):
    """At x0: the fitted steps, and the Jacobian of the outputs that they give."""
    cdef Run run = start_run(solver)
    cdef Point* point = &run.iterates.current
    run.evaluator.refine(point)
    return [run.evaluator.differences.axes.lines[i].near for i in range(run.n)], [
        new_array(run.n, run.outputs.gradient(point, i)) for i in range(run.outputs.count)
    ]


def search_line(Solver solver, double length, bint by_values):
    """From x0 and this first length: the one that is accepted, or None."""
    cdef Iterates iterates = start_run(solver).iterates
    cdef Step step = Step(DESCEND, length, 0, 0, 0)
    iterates.find_direction()
    if by_values:
        return step.length if search_by_values(iterates, &step) != NO_DECREASE else None
    return step.length if wolfe_search(iterates, &step, False) != NO_DECREASE else None


def judge_evidence(**facts):
    """The verdict on these fields of `Evidence`. The others are those of a regular minimum."""
    cdef Evidence evidence = no_evidence()
    evidence.gain = 0
    cdef dict fields = evidence
    return judge(fields | facts)


def solve_qp(B, g, A, lower, upper, prices, guess):
    """d and the multipliers, or None.

    The limits are those of the n variables and then of the rows of A. `guess` is n multipliers.
    """
    cdef Py_ssize_t i, n = len(g), m = len(A)
    cdef Workspace memory = Workspace(n)
    cdef QuadraticProgram qp = QuadraticProgram(n, m, Budget(None), memory)
    cdef const double* normal
    for i in range(n):
        qp.bound(i, lower[i], upper[i], 1)
        qp.limits[i].multiplier = guess[i]
    for i in range(m):
        normal = data_of(A, m * n) + i * n
        qp.limits[n + i] = make_limit(
            normal, lower[n + i], upper[n + i], prices[i], sqrt(dot(n, normal, normal)) or 1
        )
    for i in range(n + m):
        qp.limits[i].tolerance = 1e-12 * qp.limits[i].scale
    solved = qp.solve(data_of(B, n * n), data_of(g, n), 0)
    memory.verify()
    return (new_array(n, qp.d), [qp.limits[i].multiplier for i in range(n + m)]) if solved else None
