"""The air's clock, and the loop that serves every virtual radio by it.

In real time the clock is the wall's, and a slow host loses samples. In virtual time it runs on to
the next moment that a host is waiting for, but never so far that another host would lose samples. A
host that keeps it waiting too long is taken to have stalled, and time goes on without it.

With hosts in lockstep, time begins only once all are there, and a run repeats to the sample.
"""

import gc
import math
import selectors
import time
from collections.abc import Iterator
from threading import Event as Flag

import numpy as np

from channel_emulator.iq.endpoints import Endpoint, make_endpoint
from channel_emulator.iq.lockstep import HostLockstep
from channel_emulator.iq.propagation import Propagation
from channel_emulator.iq.spec import AirSpec, pause_gaps_s
from channel_emulator.iq.transceiver import Transceiver
from sdr_node.drivers.device import Device
from sdr_node.phy.band import Plan
from sdr_node.process.reports import logger
from sdr_node.process.stopping import POLL_S

_STALLED_AFTER_S = 2.0
_IDLE_S = 0.01
_ZEROMQ_BLOCK_S = 0.003072


class AirServer:
    """Binds at once. `devices` then says where each radio is."""

    def __init__(self, spec: AirSpec) -> None:
        self._real_time = bool(spec.air.real_time)
        self._now = 0.0
        # select() takes microseconds, where poll() and epoll round up to whole milliseconds.
        self._selector = selectors.SelectSelector()
        propagation, plan = Propagation(spec), Plan(spec.band, spec.channels)
        self._hosts: list[_Host] = []
        for number, each in enumerate(spec.radios):
            rng = np.random.default_rng([spec.seed, number])
            radio = Transceiver(number, propagation, spec.air, rng)
            block = spec.band.block_samples or plan.samples(_ZEROMQ_BLOCK_S)
            endpoint = make_endpoint(radio, each.device, self._selector, block)
            lockstep = HostLockstep(radio, each.lockstep, self._selector) if each.lockstep else None
            gaps_s = pause_gaps_s(spec.air, spec.seed, number)
            self._hosts.append(_Host(radio, endpoint, lockstep, gaps_s))
        self.devices: list[Device] = [host.endpoint.device for host in self._hosts]

    def serve(self, stop: Flag) -> None:
        gc.freeze()  # a full collection would stall every radio
        self._gather_hosts(stop)
        began = moved_at = time.monotonic()
        while not stop.is_set():
            due = min([host.serve() for host in self._hosts])
            wall = time.monotonic()
            if self._real_time:
                self._listen(min(POLL_S, max(0.0, began + due - wall)))
                self._advance(time.monotonic() - began)
                self._pause_hosts()
            elif (target := self._virtual_target(due)) > self._now:
                self._advance(target)
                moved_at = wall
            elif pausing := [host for host in self._hosts if host.pause_at <= self._now]:
                # A pause must find its host up to date, as one that is fast enough would be.
                idle = not self._listen(_IDLE_S) and all(host.is_idle() for host in pausing)
                if idle or wall - moved_at > _STALLED_AFTER_S:
                    self._pause_hosts()
            else:
                self._listen(POLL_S)
                if due == math.inf:  # nobody is being kept waiting
                    moved_at = time.monotonic()
                elif wall - moved_at > _STALLED_AFTER_S:
                    self._give_up_waiting(due)
                    moved_at = wall

    def close(self) -> None:
        for host in self._hosts:
            host.endpoint.close()
            if host.lockstep:
                host.lockstep.close()
        self._selector.close()

    def _gather_hosts(self, stop: Flag) -> None:
        """Let those in lockstep set their devices up, while time stands at 0."""
        awaited = [host.lockstep for host in self._hosts if host.lockstep]
        for host in self._hosts:
            host.radio.begun = False
        while not stop.is_set() and not all(each.connected for each in awaited):
            self._listen(POLL_S)
            for host in self._hosts:
                host.serve()
        for host in self._hosts:
            host.radio.begun = True

    def _pause_hosts(self) -> None:
        for host in self._hosts:
            if host.pause_at <= self._now:
                host.pause()

    def _give_up_waiting(self, due: float) -> None:
        """On all idle hosts at once. In turn, they would outlast the others' timeouts."""
        for host in self._hosts:
            host.give_up(due)

    def _virtual_target(self, due: float) -> float:
        """Time moves only when that serves someone."""
        if due == math.inf:
            return self._now
        target = min(due, *(host.pause_at for host in self._hosts))
        return target if all(target <= host.horizon() for host in self._hosts) else self._now

    def _listen(self, wait_s: float) -> bool:
        """Returns whether any host said anything."""
        for key, _ in (events := self._selector.select(wait_s)):
            key.data()
        return bool(events)

    def _advance(self, now: float) -> None:
        self._now = now
        for host in self._hosts:
            host.radio.advance(now)
        for host in self._hosts:
            if host.radio.rx:
                host.radio.rx.capture()


class _Host:
    """A virtual radio, and the host that drives it. While that is paused, it is not served."""

    def __init__(
        self,
        radio: Transceiver,
        endpoint: Endpoint,
        lockstep: HostLockstep | None,
        gaps_s: Iterator[float],
    ) -> None:
        self.radio, self.endpoint, self.lockstep, self._gaps_s = radio, endpoint, lockstep, gaps_s
        self.due = math.inf
        self.pause_at, self._resume_at = next(gaps_s), 0.0

    def serve(self) -> float:
        if self.radio.now < self._resume_at:
            self.due = self._resume_at
        else:
            self.due = self.endpoint.serve()
            if self.lockstep:
                self.due = min(self.due, self.lockstep.serve())
        return self.due

    def is_idle(self) -> bool:
        if self.lockstep and self.lockstep.connected:
            return self.lockstep.stalled or self.lockstep.at_rest()
        return self.due < math.inf or not self.radio.rx

    def give_up(self, due: float) -> None:
        if not (self.lockstep and self.lockstep.connected):
            for stream in self.radio.streams():
                stream.stalled |= self.due == math.inf or stream.horizon() < due
        elif not self.is_idle() and self.radio.now >= self._resume_at:
            self.lockstep.stalled = True
            logger.warning(
                "%s kept virtual time waiting for %g s and was left behind, so this run will not "
                "repeat exactly",
                self.radio.id,
                _STALLED_AFTER_S,
            )

    def horizon(self) -> float:
        if self.lockstep and self.lockstep.connected:
            waited_for = math.inf if self.lockstep.stalled else self.lockstep.horizon()
            return max(waited_for, self._resume_at)
        horizon = math.inf
        for stream in self.radio.streams():
            if not stream.stalled:
                horizon = min(horizon, stream.horizon())
        return max(horizon, self._resume_at)

    def pause(self) -> None:
        self._resume_at = self.radio.now + self.radio.air.pause_s * bool(self.radio.rx)
        self.pause_at = self._resume_at + next(self._gaps_s)
