import cython

from channel_emulator.medium cimport Medium

@cython.locals(node=int, slot=cython.longlong)
cdef list _play_batch(Medium medium, dict policies, dict began, list due, long long limit)
