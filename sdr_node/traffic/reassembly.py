"""Put a link's datagrams together again, so that each comes out whole, once and in order."""

from collections.abc import Iterator

from sdr_node.traffic.fragments import Fragment, pieces_in


class Reassembly:
    """It takes the packets that earn an ACK, from `first_slot` on.

    One that begins after slot 0 may follow a receiver that has died. That may have delivered
    anything that was sent before, so this one begins with the first fragment that is new.
    """

    def __init__(self, first_slot: int) -> None:
        self._due = 0 if first_slot <= 0 else None  # the number of the fragment that comes next
        self._early: dict[int, bytes] = {}
        self._begun: list[bytes] | None = None

    def take(self, slot: int, body: bytes) -> list[tuple[int, bytes]]:
        """The datagrams that this packet makes whole, each with the fragment in which it ends."""
        number, oldest, is_new, pieces = Fragment.unpack(body, slot)
        if (due := number if self._due is None and is_new else self._due) is None:
            return []
        if number >= due and any(pieces_in(pieces)):
            self._early[number] = pieces
        datagrams: list[tuple[int, bytes]] = []
        while due in self._early or due < oldest:
            if due in self._early:
                datagrams += [(due, each) for each in self._join(self._early.pop(due))]
                due += 1
            else:  # it will never come, since its sender has restarted
                self._begun, due = None, min([oldest, *self._early])
        self._due = due
        return datagrams

    def _join(self, pieces: bytes) -> Iterator[bytes]:
        for data, begins, ends in pieces_in(pieces):
            if begins:
                self._begun = []
            if self._begun is not None:
                self._begun.append(data)
                if ends:
                    yield b"".join(self._begun)
                    self._begun = None
