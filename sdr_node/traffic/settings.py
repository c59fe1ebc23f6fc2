"""The `[traffic]` table."""

from typing import Annotated

from msgspec import Meta, Struct

from sdr_node.loopback import on_loopback

MAX_DATAGRAM_BYTES = 8192
#: A packet names its link in one byte.
MAX_LINKS = 256


def parse_address(text: str) -> tuple[str, int]:
    """Raises ValueError for any but a port on loopback. No name is ever looked up."""
    host, _, port = text.strip().rpartition(":")
    if not (host and port.isdecimal() and len(port) <= 5 and 0 < int(port) < 1 << 16):
        raise ValueError(f"'{text[:60]}' is no address and port; write it like 127.0.0.1:5000")
    if address := on_loopback(host):
        return address, int(port)
    raise ValueError(
        f"'{text[:60]}' is not on loopback, and traffic takes no other address; "
        f"use 127.0.0.1:{port}"
    )


class Flow(Struct, frozen=True):
    """What one node's link carries: the datagrams that come to `listen`, or a made load."""

    node: Annotated[int, Meta(ge=0)]
    listen: str | None = None  # on the sender's host
    deliver: str | None = None  # on the receiver's
    rate_bps: Annotated[float, Meta(ge=1, le=1e9)] | None = None
    #: Of a made load. None is the payload of one packet.
    datagram_bytes: Annotated[int, Meta(ge=1, le=MAX_DATAGRAM_BYTES)] | None = None


class Traffic(Struct, frozen=True):
    payload_bytes: Annotated[int, Meta(ge=8, le=512)] = 128
    queue_bytes: Annotated[int, Meta(ge=MAX_DATAGRAM_BYTES, le=1 << 24)] = 1 << 18
    #: The time that a slot stands for, where no radio or clock says. None is a Pluto's.
    slot_s: Annotated[float, Meta(ge=1e-4, le=60)] | None = None
    flows: list[Flow] = []

    @property
    def has_ports(self) -> bool:
        return any(flow.listen for flow in self.flows)
