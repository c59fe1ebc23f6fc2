"""Messages between a node and the emulator: one version byte, then a tagged MessagePack array."""

import msgspec

from sdr_node.slots import Action

WIRE_VERSION = 1
MAX_REQUEST_BYTES = 4096
_PREFIX = bytes([WIRE_VERSION])


class Hello(msgspec.Struct, frozen=True, array_like=True, tag="hello"):
    node: int
    channels: int


class Act(msgspec.Struct, frozen=True, array_like=True, tag="act"):
    slot: int
    action: Action


class Bye(msgspec.Struct, frozen=True, array_like=True, tag="bye"):
    pass


class Welcome(msgspec.Struct, frozen=True, array_like=True, tag="welcome"):
    run_id: str


class Alive(msgspec.Struct, frozen=True, array_like=True, tag="alive"):
    pass


class Refusal(msgspec.Struct, frozen=True, array_like=True, tag="refusal"):
    """A message was ignored. If `fatal`, the sender has no place in the run."""

    reason: str
    fatal: bool = False


class Report(msgspec.Struct, frozen=True, array_like=True, tag="report"):
    """Slot records from `slot` on, of the action under way.

    Once `done`, the radio wants an action for the slot after them. Once `left`, the node's stay is
    over and it wants none.
    """

    slot: int
    records: bytes
    done: bool = False
    left: bool = False


class Enter(msgspec.Struct, frozen=True, array_like=True, tag="enter"):
    """A stay begins: the radio wants an action for `slot`."""

    slot: int


class Over(msgspec.Struct, frozen=True, array_like=True, tag="over"):
    """Nothing more will come for this node. `finished` is false if the run was cut short."""

    finished: bool


Request = Hello | Act | Bye
Reply = Welcome | Alive | Refusal | Enter | Report | Over

_encoder = msgspec.msgpack.Encoder()
_requests: msgspec.msgpack.Decoder[Request] = msgspec.msgpack.Decoder(Request)
_replies: msgspec.msgpack.Decoder[Reply] = msgspec.msgpack.Decoder(Reply)


class WireError(Exception):
    """The bytes are not a message of this version."""


def encode(message: Request | Reply) -> bytes:
    return _PREFIX + _encoder.encode(message)


def decode_request(frame: bytes) -> Request:
    if len(frame) > MAX_REQUEST_BYTES:
        raise WireError(f"oversized message: {len(frame)} bytes, over {MAX_REQUEST_BYTES}")
    try:
        return _requests.decode(_body(frame))
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise WireError(f"malformed message: {error}") from None


def decode_reply(frame: bytes) -> Reply:
    try:
        return _replies.decode(_body(frame))
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise WireError(f"malformed message: {error}") from None


def _body(frame: bytes) -> bytes:
    if not frame:
        raise WireError("malformed message: it is empty")
    if frame[0] != WIRE_VERSION:
        raise WireError(f"wire version {frame[0]}, where this side speaks {WIRE_VERSION}")
    return frame[1:]
