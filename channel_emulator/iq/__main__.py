"""The air as `csm-mab run` launches it. To start one by hand, use `csm-mab air`."""

import contextlib
import threading
import time

from channel_emulator.iq.server import AirServer
from channel_emulator.iq.spec import AirSpec
from sdr_node.process.child import run_launched
from sdr_node.process.reports import Ready, Tell
from sdr_node.process.stopping import StopFlag

# A host that shuts down signals every process, and a real radio would outlast them all.
_AFTER_SIGNAL_S = 2.0


def serve(spec: AirSpec, stop: StopFlag, tell: Tell) -> bool:
    over = threading.Event()

    def follow_stop() -> None:
        stop.wait()
        time.sleep(_AFTER_SIGNAL_S if stop.number else 0)
        over.set()

    threading.Thread(target=follow_stop, daemon=True).start()
    with contextlib.closing(AirServer(spec)) as server:
        tell(Ready([device.address for device in server.devices]))
        server.serve(over)
    return False  # it has no end of its own


run_launched(AirSpec, serve)
