"""The emulator as `csm-mab run` launches it. To start one by hand, use `csm-mab emulator`."""

import contextlib
from threading import Event as Flag

from channel_emulator.server import EmulatorSpec, serve
from sdr_node.process.child import run_launched
from sdr_node.process.reports import Ready, Tell
from sdr_node.transport.router import Router


def listen_and_serve(spec: EmulatorSpec, stop: Flag, tell: Tell) -> bool:
    with contextlib.closing(Router(spec.address, spec.keys)) as router:
        tell(Ready([router.address]))
        return serve(router, spec, stop, tell)


run_launched(EmulatorSpec, listen_and_serve)
