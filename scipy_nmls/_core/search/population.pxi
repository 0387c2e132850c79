"""Moves that place each generation of probes by the values of those before it."""

# uses: region, sampler, moves

from libc.math cimport INFINITY

# In simplex gradients of n + 1 calls: the shortest turn with a gradient and without one, and the
# time between the hops that show a long turn's progress to the callback.
cdef double SHORTEST_WITH_GRADIENT = 10
cdef double SHORTEST_TURN = 50
cdef double HOP_INTERVAL = 50
# A turn of the leading population is this many times as long as the whole search before it.
cdef double LEADERS_GROWTH = 8
# Of the calls that are left. From 0.45 to 0.9 this matters little, and more is slightly better.
cdef double LONGEST_SHARE = 0.8


cdef class Population(Move):
    """In a search that relies on descents, a population is a move like any other.

    Otherwise the populations get most of the calls, and the one that has probed lowest leads.
    """

    cdef Py_ssize_t* order  # of probes, by rank
    cdef double f_reached  # the lowest probe of any turn
    cdef int turns  # so far
    cdef double next_hop  # in calls

    def __init__(self, Sampler sampler, Region region):
        Move.__init__(self, sampler, region)
        self.f_reached = INFINITY
        self.order = <Py_ssize_t*> sampler.run.memory.take(2 * sampler.capacity)

    cdef double plan(self, double descent_cost) noexcept nogil:
        """A short turn comes first, so that a search which is cut short has an answer.

        Longer ones follow, since one long turn finds lower minima than many short ones.
        """
        cdef double calls = self.sampler.run.calls(), unit = self.sampler.run.simplex_gradient()
        cdef double count = SHORTEST_TURN * unit
        if self.sampler.relies_on_descents:
            count = max(SHORTEST_WITH_GRADIENT * unit, 0.2 * calls)
        elif self.turns:
            count = max(count, LEADERS_GROWTH * calls if self.leads() else calls)
        # A turn makes few iterations, so a limit on those would not keep it from growing.
        count = min(count, max(SHORTEST_TURN, self.sampler.run.budget.maxiter) * unit)
        self.plan_hop()
        return min(count, LONGEST_SHARE * self.sampler.run.calls_left())

    cdef bint choose(self) noexcept nogil:
        """Its lowest probe is the outcome of its search."""
        return True

    cdef void plan_hop(self) noexcept nogil:
        cdef double interval = HOP_INTERVAL * self.sampler.run.simplex_gradient()
        self.next_hop = self.sampler.run.calls() + interval

    cdef void charge(self, double calls, bint improved) noexcept nogil:
        self.turns += 1
        self.f_reached = min(self.f_reached, self.sampler.lowest.f)
        self.sampler.f_leader = min(self.sampler.f_leader, self.f_reached)
        Move.charge(self, calls, improved)

    cdef bint leads(self) noexcept nogil:
        return self.f_reached == self.sampler.f_leader

    cdef double place_in_queue(self) noexcept nogil:
        """Without a gradient, every first turn and then the leader's second go before all else."""
        if self.sampler.relies_on_descents:
            return self.calls_charged
        if self.turns == 0 or (self.turns == 1 and self.leads()):
            return self.turns - 2
        return self.calls_charged * (0.1 if self.leads() else 0.4)

    cdef inline const double* evaluate(self) except NULL nogil:
        """The values of a generation."""
        self.sampler.evaluate()
        if self.sampler.run.calls() > self.next_hop and self.sampler.has_new_best():
            self.plan_hop()
            self.sampler.hop()
        return self.sampler.values


cdef void rank(Py_ssize_t count, const double* values, Py_ssize_t* order) noexcept nogil:
    """The indices by rising value, with NaN last. Ties keep their order."""
    cdef Py_ssize_t k, slot
    for k in range(count):
        slot = k
        while slot > 0 and values[k] < INFINITY and not values[order[slot - 1]] <= values[k]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = k
