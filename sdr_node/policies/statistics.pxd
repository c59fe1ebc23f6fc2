import cython

cimport libc.math as math

cdef double _ucb(double samples, double rewards, double exploration) noexcept
@cython.locals(spread=double)
cpdef double wilson_top(double samples, double rewards, double exploration)

cdef class Statistics:
    cdef readonly list rewards, samples

    cpdef add(self, int channel, int samples, int acks)
    cpdef double ucb(self, int channel, double exploration)
    @cython.locals(best=int, highest=double, ties=int, channel=int, index=double)
    cpdef int best_ucb(self, double exploration, rng) except -1
    cpdef double bernoulli_ucb(self, int channel, double exploration)
