import cython

cimport libc.math as math

@cython.final
cdef class Posterior:
    cdef readonly list successes, failures
    cdef object _uniform
    cdef double _spare
    cdef bint _has_spare

    @cython.locals(channel=int)
    cpdef discount(self, double factor)
    @cython.locals(good=double)
    cpdef double draw(self, int channel)
    @cython.locals(best=int, highest=double, channel=int, mean=double)
    cpdef int draw_best(self) except -1
    @cython.locals(d=double, c=double, x=double, v=double, u=double, squeezed=bint)
    cdef double _gamma(self, double shape)
    @cython.locals(x=double, y=double, radius=double, scale=double)
    cdef double _normal(self)
