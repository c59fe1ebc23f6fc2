"""Keep a radio in lockstep with the virtual air, so that a run does not depend on the host's speed.

A driver's threads and queues hide from the air whether a silent host is still at work, or is
waiting for samples. So the stream says which, over a socket of its own. It learns nothing there but
when the air's time begins, and when it may close.
"""

import contextlib
import select
import socket
import struct
import time

from sdr_node.drivers.stream import Block, SampleStream, StreamFault
from sdr_node.errors import RunError
from sdr_node.process.stopping import POLL_S

#: To the air, before each read: the samples read so far or LEAVING, and the samples written.
PROGRESS = struct.Struct("<qq")
LEAVING = -1
#: From the air, as its time begins: how many samples the device has given out before that.
BEGIN = struct.Struct("<q")
#: The longest that a radio waits for another process, since the air goes on without it after 2 s.
PATIENCE_S = 1.5


class LockstepStream(SampleStream):
    """Read and write only once `has_begun`."""

    def __init__(self, stream: SampleStream, path: str, wait_s: float) -> None:
        self.device, self.profile, self.settings = stream.device, stream.profile, stream.settings
        self.hardware_time, self._stream = stream.hardware_time, stream
        self._begun, self._give_up_at = False, time.monotonic() + wait_s
        self._read = self._written = 0
        self._air = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._air.settimeout(PATIENCE_S)
        try:
            self._air.connect(path)
        except OSError:
            self.close()
            raise self._lost() from None

    def has_begun(self) -> bool:
        """Waits a moment for that."""
        if self._begun:
            return True
        if not select.select([self._air], [], [], POLL_S)[0]:
            if time.monotonic() > self._give_up_at:
                raise RunError("the other virtual radios did not start; free the host's cores")
            return False
        try:
            (early,) = BEGIN.unpack(self._air.recv(BEGIN.size))
        except (OSError, struct.error):
            raise self._lost() from None
        self._begun = True
        while self._read < early:
            self.read()
        return True

    def _receive(self) -> Block:
        with contextlib.suppress(OSError):  # the stream itself shows that the air has gone
            self._air.send(PROGRESS.pack(self._read, self._written))
        block = self._stream.read()
        self._read += len(block.samples)
        return block

    def write(self, block: Block) -> None:
        self._written += len(block.samples)
        self._stream.write(block)

    def close(self) -> None:
        with self._air, contextlib.suppress(OSError):
            if self._begun:  # so that the others hear it fall silent at the same sample every time
                self._air.send(PROGRESS.pack(LEAVING, self._written))
                self._air.recv(1)
        self._stream.close()

    def backlog(self) -> int:
        """The air waits for every written block, so none is behind in its time."""
        return 0

    def faults(self, at_once: bool = False) -> list[StreamFault]:
        return self._stream.faults(at_once)

    def now(self) -> int:
        return self._stream.now()

    def receive_on_tx_port(self, on: bool) -> bool:
        return self._stream.receive_on_tx_port(on)

    def _lost(self) -> RunError:
        return RunError(f"lost the radio at {self.device.address}: the virtual air has ended")
