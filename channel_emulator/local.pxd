import cython

from channel_emulator.medium cimport Medium

cdef int _TURNS

@cython.final
cdef class Player:
    cdef object policy
    cdef int train
    cdef long long began

@cython.final
cdef class Lockstep:
    cdef Medium _medium
    cdef list _players, _due
    cdef long long _crossings

    @cython.locals(player=Player)
    cpdef join(self, int node, start_policy)
    @cython.locals(medium=Medium, node=int, _=int)
    cpdef play_some(self, long long limit)
    @cython.locals(medium=Medium)
    cdef _take_turn(self, int node, Player player)
