"""The state of a solver as it was built, so that one solver can make any number of runs.

No part needs a reset of its own, which could miss a field. A run may assign to any field and take
memory from its workspace: `restore` undoes both. It does not look inside a list or an array.
"""

# uses: memory

cimport cython
from cpython.object cimport Py_TYPE, PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF
from libc.string cimport memcpy


cdef struct Span:
    char* start
    char* saved
    size_t size


cdef struct Reference:
    PyObject** field
    PyObject* saved


@cython.final
cdef class Snapshot:
    """Copies a workspace, and the fields of every part that the root leads to.

    Parts of the types `left_out` keep their fields, and are not followed.
    """

    cdef Workspace memory, own_memory
    cdef Allocation* newest  # of `memory`, when the snapshot was taken
    cdef list held  # all that the parts then referred to, which a run must not free
    cdef Span* spans
    cdef Reference* references
    cdef Py_ssize_t span_count, reference_count

    def __init__(self, root, Workspace memory, tuple left_out):
        cdef Py_ssize_t k
        cdef Span* span
        self.memory, self.newest, self.own_memory = memory, memory.first, Workspace(0)
        parts = find_parts(root, left_out)
        fields = [field for part in parts for field in object_fields(part)]
        self.held = [object_in(field) for field in fields] + [root]
        self.reference_count = len(fields)
        self.references = <Reference*> self.own_memory.take_bytes(len(fields) * sizeof(Reference))
        for k, field in enumerate(fields):
            self.references[k] = Reference(<PyObject**> <size_t> field, <PyObject*> self.held[k])

        spans = [span_of_fields(part) for part in parts] + spans_of_buffers(memory)
        self.span_count = len(spans)
        self.spans = <Span*> self.own_memory.take_bytes(len(spans) * sizeof(Span))
        for k, (start, size) in enumerate(spans):
            span = &self.spans[k]
            span[0] = Span(<char*> <size_t> start, <char*> self.own_memory.take_bytes(size), size)
            memcpy(span.saved, span.start, span.size)

    cdef int restore(self) except -1 nogil:
        cdef Py_ssize_t k
        if MARGIN:
            with gil:
                self.memory.verify()
        for k in range(self.reference_count):
            if self.references[k].field[0] != self.references[k].saved:
                restore_reference(self.references[k])
        self.memory.free_after(self.newest)
        for k in range(self.span_count):
            memcpy(self.spans[k].start, self.spans[k].saved, self.spans[k].size)
        return 0


cdef void restore_reference(Reference reference) noexcept with gil:
    """A copy of the bytes alone would miscount the references to both objects."""
    cdef PyObject* assigned = reference.field[0]
    Py_INCREF(<object> reference.saved)
    reference.field[0] = reference.saved
    Py_XDECREF(assigned)


cdef list find_parts(root, tuple left_out):
    """Parts refer to each other in their fields, and in tuples and lists."""
    found, waiting = {}, [root]
    while waiting:
        held = waiting.pop()
        for part in held if type(held) in (tuple, list) else (held,):
            is_part = type(part).__module__ == __name__ and not isinstance(part, left_out)
            if is_part and id(part) not in found:
                found[id(part)] = part
                waiting += [object_in(field) for field in object_fields(part)]
    return list(found.values())


cdef list object_fields(part):
    """The addresses of the fields that hold objects. In a new instance, just those are None."""
    blank = type(part).__new__(type(part))
    start, size = span_of_fields(part)
    cdef PyObject** words = <PyObject**> <size_t> span_of_fields(blank)[0]
    cdef size_t k, word = sizeof(PyObject*)
    return [start + k * word for k in range(size // word) if words[k] == <PyObject*> None]


cdef object object_in(size_t field):
    return <object> (<PyObject**> field)[0]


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
