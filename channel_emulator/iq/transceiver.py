"""A virtual radio's digital side: two queues of four buffers, and a slow cable to the host.

Times are the air's, in seconds. Each stream knows its `horizon`: how far the air can go before the
host's slowness would cost samples. Virtual time waits there, and real time does not.
"""

import math
from collections import deque

import numpy as np

from channel_emulator.iq.front_end import FrontEnd
from channel_emulator.iq.propagation import Propagation
from channel_emulator.iq.spec import Air, Who
from sdr_node.phy.band import Samples

KERNEL_BUFFERS = 4
_LEAST_TRANSFER_S = 0.0025  # for one buffer, however small
_USB_RATE_HZ = 5e6


def _cadence(front: FrontEnd, count: int) -> int:
    """The samples that go by while `count` are moved. Those over `count` are lost."""
    return max(count, int(max(_LEAST_TRANSFER_S, count / _USB_RATE_HZ) * front.rate_hz))


class Transceiver:
    def __init__(
        self, who: Who, propagation: Propagation, air: Air, rng: np.random.Generator
    ) -> None:
        self.who, self.propagation, self.air, self.rng = who, propagation, air, rng
        self.front = propagation.fronts[who]
        self.now = 0.0
        self.rx: Receiving | None = None
        self.tx: Sending | None = None
        self.cut_due = False  # for whatever serves it
        self._faults = [fault for fault in air.faults if fault.radio == who]

    def streams(self) -> "list[Receiving | Sending]":
        return [stream for stream in (self.rx, self.tx) if stream]

    def advance(self, now: float) -> None:
        self.now = now
        if self._faults and self.strikes("cut"):
            self.cut_due = True
        if self.tx:
            self.tx.advance()

    def transfer_s(self) -> float:
        return self.air.transfer_s + self.air.jitter_s * self.rng.random()

    def strikes(self, kind: str, chance: float = 0.0) -> bool:
        """Whether a fault of this kind happens now, as scripted or by chance."""
        for fault in self._faults:
            since = self.propagation.fronts[
                self.who if fault.since is None else fault.since
            ].first_read_at
            if fault.kind == kind and since is not None and self.now >= since + fault.at_s:
                self._faults.remove(fault)
                return True
        return chance > 0 and self.rng.random() < chance

    def set_rate(self, rate_hz: float) -> None:
        self.front.rate_hz = rate_hz
        self.front.emissions.clear()
        for stream in self.streams():
            stream.restart()

    def stop_sending(self) -> None:
        self.tx = None
        self.front.cut_off(self.now)


class Receiving:
    def __init__(self, radio: Transceiver, block: int) -> None:
        self.block = block
        self.stalled = False  # virtual time has given up waiting for the host
        self._radio, self._front = radio, radio.front
        self._ready: deque[tuple[float, Samples]] = deque()
        self._transfer_s = radio.transfer_s()  # of the next buffer
        self.restart()

    def restart(self) -> None:
        self._next = math.ceil(self._radio.now * self._front.true_rate_hz)
        self._cadence = _cadence(self._front, self.block)

    def capture(self) -> None:
        radio = self._radio
        while (end := self._end_of(0)) <= radio.now:
            if len(self._ready) < KERNEL_BUFFERS and not radio.strikes("drop", radio.air.drop_rate):
                heard = radio.propagation.hear(radio.who, self._next, self.block)
                self._ready.append((end + self._transfer_s, self._front.digitise(heard)))
                self._transfer_s = radio.transfer_s()
            self._next += self._cadence

    def read(self) -> Samples | None:
        """The oldest buffer in ADC counts, however stale, once it has reached the host."""
        self.stalled = False
        if self._front.first_read_at is None:
            self._front.first_read_at = self._radio.now
        return (
            self._ready.popleft()[1] if self.ready_at() <= self._radio.now and self._ready else None
        )

    def ready_at(self) -> float:
        """When it is next worth trying to read."""
        return self._ready[0][0] if self._ready else self._end_of(0) + self._transfer_s

    def horizon(self) -> float:
        return self._end_of(KERNEL_BUFFERS - len(self._ready)) - 1e-7

    def _end_of(self, ahead: int) -> float:
        return (self._next + ahead * self._cadence + self.block) / self._front.true_rate_hz


class Sending:
    def __init__(self, radio: Transceiver, cyclic: bool = False) -> None:
        self.cyclic = cyclic
        self.stalled = True  # there is nothing to wait for until the first buffer
        self._radio, self._front = radio, radio.front
        self._loop: Samples | None = None
        self._transfer_s = radio.transfer_s()  # of the next buffer
        self.restart()

    def restart(self) -> None:
        self._ends: deque[float] = deque()  # of the buffers not yet played out
        self._next = 0  # the sample at which the queue runs dry

    def advance(self) -> None:
        now = self._radio.now
        while self._ends and self._ends[0] <= now:
            self._ends.popleft()
        while self._loop is not None and self._next <= (now + 0.01) * self._front.true_rate_hz:
            self._front.emit(self._next, self._loop)
            self._next += len(self._loop)

    def has_room(self) -> bool:
        return len(self._ends) < KERNEL_BUFFERS

    def write(self, block: Samples) -> None:
        """A buffer that arrives after the queue ran dry goes out late, and so do all after it."""
        radio, rate_hz = self._radio, self._front.true_rate_hz
        start = max(self._next, math.ceil((radio.now + self._transfer_s) * rate_hz))
        if radio.strikes("stall", radio.air.stall_rate):
            start += int(len(block) * radio.rng.uniform(0.3, 2))
        self._transfer_s = radio.transfer_s()
        if self.cyclic:
            self._next, self._loop = start, np.tile(block, -(-4096 // len(block)))
            return
        self.stalled = False
        self._front.emit(start, block)
        self._next = start + _cadence(self._front, len(block))
        self._ends.append(self._next / rate_hz)

    def ready_at(self) -> float:
        """When it is next worth trying to write."""
        return self._radio.now if self.has_room() else self._ends[0]

    def horizon(self) -> float:
        if not self._front.tx_on:  # its host is closing it, and will write no more
            return math.inf
        return (self._next - 1) / self._front.true_rate_hz - self._transfer_s
