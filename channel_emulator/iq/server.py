"""The air's clock, and the loop that serves every virtual radio by it.

In real time the clock is the wall's, and a slow host loses samples. In virtual time it runs as far
as it can without that happening, and waits there. A host that keeps it waiting too long is taken to
have stalled, and time goes on without it.
"""

import gc
import math
import selectors
import time
from collections.abc import Callable
from threading import Event as Flag

import numpy as np

from channel_emulator.iq.endpoints import Endpoint, IiodEndpoint, ZeromqEndpoint
from channel_emulator.iq.propagation import Propagation
from channel_emulator.iq.spec import AirSpec, Who
from channel_emulator.iq.transceiver import Receiving, Sending, Transceiver
from sdr_node.drivers.device import Device
from sdr_node.lifecycle import POLL_S
from sdr_node.phy.band import Plan

_STALLED_AFTER_S = 2.0


class AirServer:
    """Binds at once. `devices` then says where each radio is."""

    def __init__(self, spec: AirSpec) -> None:
        self._real_time = bool(spec.air.real_time)
        self._now = 0.0
        # select() takes microseconds, where poll() and epoll round up to whole milliseconds.
        self._selector = selectors.SelectSelector()
        propagation, block = Propagation(spec), Plan(spec.band, spec.channels).block
        self._radios: list[Transceiver] = []
        self._endpoints: list[Endpoint] = []
        for number, port in enumerate(spec.ports):
            radio = Transceiver(
                port.who, propagation, spec.air, np.random.default_rng([spec.seed, number])
            )
            self._radios.append(radio)
            self._endpoints.append(
                IiodEndpoint(radio, port.device, self._selector)
                if port.device.speaks_iio
                else ZeromqEndpoint(radio, port.device, self._selector, block)
            )
        self.devices: list[Device] = [endpoint.device for endpoint in self._endpoints]

    def serve(self, stop: Flag, on_status: Callable[[list[Who]], None]) -> None:
        """Run until `stop` is set. Now and then `on_status` is told who is receiving."""
        gc.freeze()  # a full collection would stall every radio
        began = moved_at = told_at = time.monotonic()
        while not stop.is_set():
            due = min(dues := [endpoint.serve() for endpoint in self._endpoints])
            wall = time.monotonic()
            if self._real_time:
                self._listen(min(POLL_S, max(0.0, began + due - wall)))
                self._advance(time.monotonic() - began)
            elif (target := self._virtual_target(due)) > self._now:
                self._advance(target)
                moved_at = wall
            else:
                self._listen(POLL_S)
                if due == math.inf:  # nobody is being kept waiting
                    moved_at = time.monotonic()
                elif wall - moved_at > _STALLED_AFTER_S:
                    self._give_up_waiting(dues)
                    moved_at = wall
            if wall - told_at > POLL_S:
                told_at = wall
                on_status(
                    [r.who for r in self._radios if r.rx and r.front.first_read_at is not None]
                )

    def close(self) -> None:
        for endpoint in self._endpoints:
            endpoint.close()
        self._selector.close()

    def _streams(self) -> list[Receiving | Sending]:
        return [
            stream for radio in self._radios for stream in radio.streams() if not stream.stalled
        ]

    def _give_up_waiting(self, dues: list[float]) -> None:
        """On all idle hosts at once. In turn, they would outlast the others' timeouts."""
        for radio, own_due in zip(self._radios, dues, strict=True):
            for stream in radio.streams():
                stream.stalled |= own_due == math.inf or stream.horizon() < min(dues)

    def _virtual_target(self, due: float) -> float:
        """Time moves only when that serves someone."""
        horizon = min((stream.horizon() for stream in self._streams()), default=math.inf)
        if due == math.inf or due > horizon:
            return self._now
        return due if horizon == math.inf else horizon

    def _listen(self, wait_s: float) -> None:
        for key, _ in self._selector.select(wait_s):
            key.data()

    def _advance(self, now: float) -> None:
        self._now = now
        for radio in self._radios:
            radio.advance(now)
        for radio in self._radios:
            if radio.rx:
                radio.rx.capture()
