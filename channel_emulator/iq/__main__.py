"""The air as `csm-mab run` launches it. To start one by hand, use `csm-mab air`."""

import contextlib
from threading import Event as Flag

from channel_emulator.iq.server import AirServer
from channel_emulator.iq.spec import AirSpec
from sdr_node.process.child import run_launched
from sdr_node.process.reports import Ready, Tell


def serve(spec: AirSpec, stop: Flag, tell: Tell) -> bool:
    with contextlib.closing(AirServer(spec)) as server:
        tell(Ready([device.address for device in server.devices]))
        server.serve(stop)
    return False  # it has no end of its own


run_launched(AirSpec, serve)
