"""The body of a data packet: a header, and pieces of datagrams until it is full.

    header   the fragment's number (30 bits), how far that is past the oldest without an ACK (9),
             and whether this is its first sending (1)
    piece    its length (10), whether it begins its datagram (1), ends it (1), and is there (1);
             then its bytes

A sender numbers its fragments from the slot of its first, and makes at most one in a slot. So a
number is never past the slot's, and a sender that restarts never uses one again. A body with no
piece is filler, and has the number that comes next.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple, Self

#: The most fragments that may lie past one without an ACK.
WINDOW = (1 << 9) - 1
_HEADER_BYTES, _NUMBERS = 5, 1 << 30
_PIECE = struct.Struct("<H")
_LENGTH, _BEGINS, _ENDS, _THERE = (1 << 10) - 1, 1 << 10, 1 << 11, 1 << 12
PIECE_BYTES = _PIECE.size


def body_bytes(payload_bytes: int) -> int:
    return _HEADER_BYTES + PIECE_BYTES + payload_bytes


class Fragment(NamedTuple):
    number: int
    #: That the sender will still send. It has had an ACK for all before, or forgot them.
    oldest: int
    is_new: bool
    pieces: bytes

    def pack(self) -> bytes:
        word = self.number % _NUMBERS << 10 | self.number - self.oldest << 1 | self.is_new
        return word.to_bytes(_HEADER_BYTES, "little") + self.pieces

    @classmethod
    def unpack(cls, body: bytes, slot: int) -> Self:
        word = int.from_bytes(body[:_HEADER_BYTES], "little")
        number = slot - (slot - (word >> 10)) % _NUMBERS
        return cls(number, number - (word >> 1 & WINDOW), bool(word & 1), body[_HEADER_BYTES:])


class DatagramPiece(NamedTuple):
    data: bytes
    begins: bool
    ends: bool

    def pack(self) -> bytes:
        marks = _THERE | (_BEGINS if self.begins else 0) | (_ENDS if self.ends else 0)
        return _PIECE.pack(marks | len(self.data)) + self.data


def pieces_in(packed: bytes) -> Iterator[DatagramPiece]:
    at = 0
    while at + PIECE_BYTES <= len(packed) and (word := _PIECE.unpack_from(packed, at)[0]) & _THERE:
        start, at = at + PIECE_BYTES, at + PIECE_BYTES + (word & _LENGTH)
        yield DatagramPiece(packed[start:at], bool(word & _BEGINS), bool(word & _ENDS))
