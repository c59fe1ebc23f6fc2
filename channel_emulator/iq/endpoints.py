"""The sockets at which virtual radios appear, one kind for each kind of driver."""

import functools
import selectors
import socket
from pathlib import Path
from typing import Protocol

import msgspec

from channel_emulator.iq.connections import SocketEndpoint
from channel_emulator.iq.iiod import Session, SharedBuffers
from channel_emulator.iq.pluto import VirtualPluto
from channel_emulator.iq.transceiver import Transceiver
from channel_emulator.iq.usrp.device import VirtualUsrp
from channel_emulator.iq.usrp.session import UsrpSession
from channel_emulator.iq.zeromq import ZeromqEndpoint
from sdr_node.drivers.device import UHD, Device
from sdr_node.errors import InputError

IIOD_PORT = 30431


class Endpoint(Protocol):
    """Registers its sockets with a callback as their data, to be called when they are readable."""

    #: With the port that it was given, if it asked for any.
    device: Device

    def serve(self) -> float:
        """Do what can be done now, and return the air's time at which there will be more."""

    def close(self) -> None: ...


def host_and_port(address: str) -> tuple[str, int]:
    """Of `ip:HOST`, `ip:HOST:PORT` or `tcp://HOST:PORT`."""
    host, _, port = address.partition(":")[2].removeprefix("//").partition(":")
    return host, int(port) if port.isdigit() else IIOD_PORT


def make_endpoint(
    radio: Transceiver, device: Device, selector: selectors.BaseSelector, block: int
) -> Endpoint:
    if device.speaks_iio:
        host, port = host_and_port(device.address)
        listener = _listen(device, (host, port), socket.AF_INET)
        device = msgspec.structs.replace(device, address=f"ip:{host}:{listener.getsockname()[1]}")
        sessions = functools.partial(Session, SharedBuffers(VirtualPluto(radio)))
        return SocketEndpoint(radio, device, listener, selector, sessions)
    if device.driver == UHD:
        path = Path(device.arguments["socket"])
        if path.is_socket() and not _answers(path):  # left by an air that has ended
            path.unlink()
        listener = _listen(device, str(path), socket.AF_UNIX)
        usrp_sessions = functools.partial(UsrpSession, VirtualUsrp(radio))
        return SocketEndpoint(radio, device, listener, selector, usrp_sessions)
    return ZeromqEndpoint(radio, device, selector, block)


def _listen(device: Device, address: tuple[str, int] | str, family: int) -> socket.socket:
    try:
        return socket.create_server(address, family=family)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen at {device.address}: {error}") from None


def _answers(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0
