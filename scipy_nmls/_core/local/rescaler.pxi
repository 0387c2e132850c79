"""What a long descent asks of the check of an end point."""


cdef class Rescaler:
    cdef int renew_units(self) except -1 nogil:
        """Give measured units to a direction that cannot learn them, if its own are far off."""
        return 0
