"""One model on many data sets: a loop of runs that writes straight into the stacked results.

A compiled run takes the GIL only for Ctrl-C, limits, errors, kinks, constraints or a Python `jac`.
"""

# uses: memory, ending, budget, point, box, enclosure, native, functions, run, random, region
# uses: solver, reuse

cimport cython
cimport numpy as cnp
from cpython.object cimport PyObject
from libc.math cimport isfinite
from libc.stdint cimport int8_t, int64_t

from scipy_nmls._core.base.vectors cimport all_finite, copy


@cython.final
cdef class Results:
    """Writes to the arrays of an `interface.Table`."""

    cdef object table  # keeps them alive
    cdef Py_ssize_t n, m  # variables, and rows of constraints
    cdef int8_t* ending
    cdef cnp.npy_bool* confirmed
    cdef double* x
    cdef double* fun
    cdef double* jac
    cdef double* errors
    cdef int64_t* active_mask
    cdef double* hess_inv  # these three may be NULL
    cdef double* maxcv
    cdef double* multipliers
    cdef int64_t* nit
    cdef int64_t* nfev
    cdef int64_t* njev
    cdef int64_t* nfail

    def __init__(self, table):
        self.table, self.n = table, table["x"].shape[1]
        self.m = table["multipliers"].shape[1] if "multipliers" in table else 0
        self.ending = <int8_t*> self.column("ending")
        self.confirmed = <cnp.npy_bool*> self.column("confirmed")
        self.x, self.fun = <double*> self.column("x"), <double*> self.column("fun")
        self.jac, self.hess_inv = <double*> self.column("jac"), <double*> self.column("hess_inv")
        self.errors = <double*> self.column("stderr")
        self.active_mask = <int64_t*> self.column("active_mask")
        self.maxcv = <double*> self.column("maxcv")
        self.multipliers = <double*> self.column("multipliers")
        self.nit, self.nfev = <int64_t*> self.column("nit"), <int64_t*> self.column("nfev")
        self.njev, self.nfail = <int64_t*> self.column("njev"), <int64_t*> self.column("nfail")

    cdef void* column(self, str name) except? NULL:
        return cnp.PyArray_DATA(self.table[name]) if name in self.table else NULL

    cdef void store(self, Py_ssize_t i, Ending ending, Run run) noexcept nogil:
        cdef Py_ssize_t n = self.n
        cdef const Point* best = &run.best.point
        copy(n, run.variables.expand(best.x), self.x + i * n)
        run.variables.scatter(n, best.g, self.jac + i * n)
        self.fun[i], self.confirmed[i] = best.f, run.best.is_confirmed()
        run.best.describe(run.variables, self.errors + i * n, self.active_mask + i * n)
        self.nit[i], self.nfev[i], self.njev[i] = run.budget.nit, run.budget.nfev, run.budget.njev
        self.nfail[i] = run.evaluator.function.nfail
        if run.is_constrained and run.budget.nfev:
            self.maxcv[i] = run.rows.maxcv(best)
            copy(self.m, run.rows.multipliers(best), self.multipliers + i * self.m)
        cdef bint has_matrix = run.best.is_confirmed() if run.is_constrained else isfinite(best.f)
        if self.hess_inv and has_matrix:
            run.variables.scatter_matrix(run.direction.finish_matrix(), self.hess_inv + i * n * n)
        self.ending[i] = ending


@cython.final
cdef class Series:
    """Problems that differ only in their starts, and in the first arguments of the objective.

    It takes the arguments of `Solver`, with the first problem's in `objective`.
    """

    cdef Py_ssize_t n
    cdef object objective, bounds, layout, settings, cancelled
    cdef Budget clock  # for Ctrl-C between runs that are too short to look for it
    cdef Workspace memory
    cdef Box box
    cdef Enclosure enclosure
    cdef double* x0
    cdef unsigned long long entropy
    # A search has more moves from a start at which the bounds span many decades.
    cdef Reusable linear, logarithmic
    cdef PyObject* running  # the one that has an unfinished run, or NULL
    cdef bint calls_python  # with the data

    # Of the present block of problems.
    cdef tuple columns
    cdef const double* starts
    cdef Results results
    cdef Py_ssize_t first, count, done, column_count
    cdef readonly object first_error  # (index, exception), or None

    def __init__(self, Py_ssize_t n, objective, bounds, layout, settings, cancelled):
        self.n, self.objective, self.bounds, self.layout = n, objective, bounds, layout
        self.settings, self.cancelled, self.clock = settings, cancelled, Budget(cancelled)
        self.memory, self.box = Workspace(n), Box(n, bounds, settings.periodic)
        self.x0, self.entropy = self.memory.take(n), (settings.seed or 0) & 0xFFFFFFFFFFFFFFFF
        kept = None if layout is None else layout.enclosure
        self.enclosure = Enclosure(self.box, kept, self.clock, self.memory)
        self.calls_python = objective.native is None or callable(objective.jac)

    def solve(self, Py_ssize_t first, starts, tuple columns, table):
        """Fill in the table for problems `first` and on. All arrays must be contiguous.

        An exception that ends a run goes no further, unless it is Ctrl-C or the like.
        """
        self.first, self.count, self.done, self.first_error = first, len(starts), 0, None
        self.starts, self.results = data_of(starts, self.count * self.n), Results(table)
        self.columns, self.column_count, self.running = columns, len(columns), NULL
        self.clock.start_clock()
        self.listen()
        try:
            while self.done < self.count:
                self.solve_until_stopped()
        finally:
            stop_listening()
            self.columns = self.results = None

    cdef int solve_until_stopped(self) except -1:
        try:
            if self.objective.native is None:
                return self.solve_rest()
            with nogil:
                return self.solve_rest()
        except Stop as limit:
            (<Reusable> self.running).solver.catch(limit)
        except Exception as error:
            if self.running == NULL:
                raise
            (<Reusable> self.running).solver.catch(error)
            (<Reusable> self.running).solver.error = None
            self.first_error = self.first_error or (self.first + self.done, error)
        return 0

    cdef int solve_rest(self) except -1 nogil:
        while self.done < self.count:
            if self.running == NULL:
                self.clock.poll()
                self.begin_run()
            if self.running == NULL:
                self.results.ending[self.done] = NONFINITE
            else:
                self.finish_run(<Reusable> self.running)
            self.done, self.running = self.done + 1, NULL
        return 0

    cdef int begin_run(self) except -1 nogil:
        """Unless the start is not finite, or cannot be moved to where calls are allowed."""
        copy(self.n, self.starts + self.done * self.n, self.x0)
        if not (all_finite(self.n, self.x0) and self.enclosure.admit(self.x0, self.memory.scratch)):
            return 0
        cdef PyObject* chosen = self.choose_solver()
        (<Reusable> chosen).restart(self.x0, nth_seed(self.entropy, self.first + self.done))
        self.pass_data((<Reusable> chosen).run.evaluator.function)
        self.running = chosen
        return 0

    cdef int finish_run(self, Reusable running) except -1 nogil:
        running.solver.proceed()
        self.results.store(self.done, running.solver.conclude(), running.run)
        return 0

    cdef PyObject* choose_solver(self) except NULL nogil:
        cdef bint spans = spans_decades(self.box, self.x0)
        cdef PyObject* chosen = <PyObject*> self.logarithmic if spans else <PyObject*> self.linear
        return self.build_solver(spans) if chosen == <PyObject*> None else chosen

    cdef PyObject* build_solver(self, bint spans) except NULL with gil:
        x0 = new_array(self.n, self.x0)
        shared = self.objective, self.bounds, self.layout, self.settings
        built = Reusable(Solver(x0, *shared, None, self.cancelled))
        if spans:
            self.logarithmic = built
        else:
            self.linear = built
        self.listen()
        return <PyObject*> built

    cdef int listen(self) except -1:
        cdef Reusable one
        return listen_to([one.solver for one in (self.linear, self.logarithmic) if one is not None])

    cdef int pass_data(self, Function function) except -1 nogil:
        cdef Py_ssize_t k
        cdef PyObject* column
        if function.is_compiled:
            for k in range(self.column_count):
                column = borrow_from_tuple(<PyObject*> self.columns, k)
                function.native.point_at(k, row_of(column, self.done))
        return self.pass_python_data(function) if self.calls_python else 0

    cdef int pass_python_data(self, Function function) except -1 with gil:
        rows = [column[self.done] for column in self.columns]
        function.args = (*rows, *self.objective.args[self.column_count:])
        return 0


cdef inline void* row_of(PyObject* array, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t stride = cnp.PyArray_STRIDE(<cnp.ndarray> array, 0)
    return cnp.PyArray_BYTES(<cnp.ndarray> array) + i * stride
