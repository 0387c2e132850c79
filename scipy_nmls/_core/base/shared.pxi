"""Long arrays that the copies of a point share, until one of them is written to."""

# uses: memory

cimport cython

from scipy_nmls._core.base.vectors cimport copy


cdef struct Shared:
    double* entries  # NULL until they are first written
    Py_ssize_t holders
    Shared* next


cdef inline void hold(Shared** slot, Shared* shared) noexcept nogil:
    slot[0].holders -= 1
    slot[0] = shared
    shared.holders += 1


@cython.final
cdef class Ring:
    """Each point of a run adds an array, so there is a spare one whenever two points share."""

    cdef Workspace memory
    cdef Shared* last

    def __init__(self, Workspace memory):
        self.memory = memory

    cdef Shared* add(self, double* entries) except NULL:
        cdef Shared* added = <Shared*> self.memory.take_bytes(sizeof(Shared))
        added[0] = Shared(entries, 1, added)
        if self.last != NULL:
            added.next, self.last.next = self.last.next, added
        self.last = added
        return added

    cdef inline double* unshare(self, Shared** slot, Py_ssize_t size, bint keeps) except NULL nogil:
        """Entries that the holder of this slot may write to."""
        if slot[0].holders > 1 or slot[0].entries == NULL:
            self.replace(slot, size, keeps)
        return slot[0].entries

    cdef int replace(self, Shared** slot, Py_ssize_t size, bint keeps) except -1 nogil:
        """Memory is taken only if no spare array has any."""
        cdef Shared* spare = slot[0]
        cdef Shared* other = spare.next
        while other != slot[0] and (spare.holders or spare.entries == NULL):
            if other.holders == 0:
                spare = other
            other = other.next
        if spare.entries == NULL:
            spare.entries = self.memory.take_aligned(size)
        if keeps and slot[0].entries != NULL and spare != slot[0]:
            copy(size, slot[0].entries, spare.entries)
        hold(slot, spare)
        return 0
