"""Let `random` and `numpy.random` draw for one node at a time.

Libraries hold on to the functions of both, as in `from random import choice`. So the generators
behind those stay, and their states are exchanged. That takes microseconds, so a node's state is
left in place until another node draws, or until the calling program gets its own back.
"""

import contextlib
import random
import threading
from collections.abc import Iterator
from typing import Any, ClassVar

#: Held while a user's code runs, since generators and modules belong to the whole process.
turn = threading.RLock()


class GlobalGenerators:
    """One node's. Use them with `turn` held."""

    _in_place: ClassVar["GlobalGenerators | None"] = None
    _programs: ClassVar[tuple[Any, Any]]  # what `_taken` gave, and numpy's state in full

    def __init__(self, seed: str) -> None:
        import numpy.random  # which a node with a built-in policy may do without

        self._numpy: Any = numpy.random
        self._state = self._seeded(seed)

    def put_in_place(self) -> None:
        kind, numpy = GlobalGenerators, self._numpy
        if (last := kind._in_place) is not self:
            if last:
                last._state = self._taken()
            else:
                kind._programs = self._taken(), numpy.get_state(legacy=False)
            kind._in_place = self
            self._put(self._state)
        else:  # an exchange drops the normal deviate that numpy has in reserve, so all turns do
            numpy.set_bit_generator(numpy.get_bit_generator())

    def stir_in(self, seed: str) -> None:
        """Part these, which are in place, from those of a node whose code set the same seed."""
        self._put(self._seeded(f"{seed}/{random.random()}/{self._numpy.random()}"))

    @staticmethod
    def hand_back() -> None:
        kind = GlobalGenerators
        with turn:
            if last := kind._in_place:
                last._state, kind._in_place = last._taken(), None
                last._put(kind._programs[0])
                last._numpy.set_state(kind._programs[1])

    def _seeded(self, seed: str) -> tuple[Any, ...]:
        source = random.Random(f"global/{seed}")
        python, numpy = random.Random(source.getrandbits(128)), source.getrandbits(128)
        return python.getstate(), self._numpy.MT19937(numpy), source.getrandbits

    def _taken(self) -> tuple[Any, ...]:
        numpy = self._numpy
        return random.getstate(), numpy.get_bit_generator(), numpy.bit_generator.randbits

    def _put(self, state: tuple[Any, ...]) -> None:
        # `randbits` is where `default_rng()` gets a seed if it is given none.
        python, bit_generator, self._numpy.bit_generator.randbits = state
        random.setstate(python)
        self._numpy.set_bit_generator(bit_generator)


@contextlib.contextmanager
def keeping_generators() -> Iterator[None]:
    """Around whatever plays a user's policy, and then returns to the calling program."""
    try:
        yield
    finally:
        GlobalGenerators.hand_back()
