"""The state of a solver as it was built, so that one solver can make any number of runs.

No part needs a reset of its own, which could miss a field. In return, a part must not assign
to a field that holds a Python object, or take memory, once it is built. A bounds-checked build
verifies both.
"""

# uses: memory

cimport cython
from cpython.object cimport Py_TYPE, PyObject
from libc.string cimport memcpy

from gc import get_referents


cdef struct Span:
    char* start
    size_t size


@cython.final
cdef class Snapshot:
    """Copies a workspace's buffers, and the fields of every part that these roots lead to.

    Parts of the type `left_out` keep their fields, and are not followed.
    """

    cdef Workspace memory
    cdef list parts, links
    cdef Workspace own_memory
    cdef Span* spans
    cdef Py_ssize_t count
    cdef char* saved

    def __init__(self, list roots, Workspace memory, left_out):
        cdef Py_ssize_t k, total = 0
        self.memory, self.own_memory = memory, Workspace(0)
        self.parts = find_parts(roots, (Workspace, left_out))
        self.links = self.list_links()
        spans = [span_of_fields(part) for part in self.parts] + spans_of_buffers(memory)
        self.count = len(spans)
        self.spans = <Span*> self.own_memory.take(2 * self.count)
        for k, (start, size) in enumerate(spans):
            self.spans[k] = Span(<char*> <size_t> start, size)
            total += size
        cdef char* saved = <char*> self.own_memory.take(total // sizeof(double) + 1)
        self.saved = saved
        for k in range(self.count):
            memcpy(saved, self.spans[k].start, self.spans[k].size)
            saved += self.spans[k].size

    cdef int restore(self) except -1 nogil:
        cdef Py_ssize_t k
        cdef const char* saved = self.saved
        if MARGIN:
            self.verify()
        for k in range(self.count):
            memcpy(self.spans[k].start, saved, self.spans[k].size)
            saved += self.spans[k].size
        return 0

    cdef list list_links(self):
        return [<size_t> self.memory.first, *map(id, get_referents(*self.parts))]

    cdef int verify(self) except -1 with gil:
        self.memory.verify()
        if self.list_links() != self.links:
            raise RuntimeError("A part of the solver took memory or another object in a run.")
        return 0


cdef list find_parts(list roots, tuple left_out):
    """Parts refer to each other in their fields, and in tuples."""
    found, waiting = {}, list(roots)
    while waiting:
        held = waiting.pop()
        for part in held if type(held) is tuple else (held,):
            is_part = type(part).__module__ == __name__ and not isinstance(part, left_out)
            if is_part and id(part) not in found:
                found[id(part)] = part
                waiting += get_referents(part)
    return list(found.values())


cdef tuple span_of_fields(part):
    cdef size_t header = sizeof(PyObject)
    return <size_t> <PyObject*> part + header, Py_TYPE(part).tp_basicsize - header


cdef list spans_of_buffers(Workspace memory):
    cdef Allocation* header = memory.first
    cdef double* start
    cdef Py_ssize_t count
    spans = []
    while header != NULL:
        start, count = <double*> (header + 1), header.count + 2 * MARGIN
        if start == memory.spare:
            start, count = start + memory.spare_count, count - memory.spare_count
        spans.append((<size_t> start, count * sizeof(double)))
        header = header.next
    return spans
