"""The radio that is the PHY on an SDR's sample stream.

A slot counts only if the beacon that ends it is in its place, and the node's own burst was in its
own. The first proves that no received sample was lost, and the second that the transmitter never
ran dry. Otherwise the slot is missed, and the node is silent until it has its bearings again.
"""

import time
from collections import deque
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdr_node.errors import RunError
from sdr_node.log import Event, Network
from sdr_node.phy import modem
from sdr_node.phy.band import Plan
from sdr_node.phy.detector import clipped_share, decibels
from sdr_node.phy.filter_bank import centres
from sdr_node.phy.link import Sensor, Transmission
from sdr_node.phy.sync import BeaconTracker
from sdr_node.radios.capture import Capture
from sdr_node.radios.duplex import Duplex
from sdr_node.radios.links import SdrLink
from sdr_node.radios.streams import open_stream
from sdr_node.slots import DATA, HEAD, LISTEN, NO_CHANNEL, Action, Program, Status
from sdr_node.transport.wire import Enter, Over, Report

_GUESSES = 3  # a responder whose transmitter ran dry is back in its place by then
_HEALTH_SLOTS = 250
_MOST_CLIPPED = 1e-3
_TOLERANCE_SYMBOLS = 3


class SdrRadio:
    def __init__(self, link: SdrLink, node: int, channels: int, run_dir: Path) -> None:
        self._link, self._node, self._run_dir = link, node, run_dir
        self._plan = plan = Plan(link.band, channels)
        self._sensor, self._modem = Sensor(plan), modem.Modem(plan)
        self._rng = np.random.default_rng(node)
        self._program = Program(channels)
        self._stays = deque(link.stays)
        self._news: deque[Report | Enter | Event | Over] = deque()
        self._due: int | None = None  # the next slot to report; None between stays
        self._capture: Capture | None = None
        self._stream = open_stream(link.device, plan, transmit=True)
        self._duplex = Duplex(self._stream, plan, transmit=True)
        self._beacon = BeaconTracker(
            self._duplex, plan, int(link.run_id, 16) if link.run_id else None
        )
        self._locked = False
        self._guesses_left = 0  # times to look for the beacon in its place before searching
        self._give_up_at = time.monotonic() + link.wait_s
        self._last_timing: tuple[int, int] | None = None  # origin and delay, when last all was well

    def open(self) -> Network | None:
        self._find_lock()
        return Network(f"{self._beacon.run:08x}", self._stream.settings) if self._locked else None

    def send(self, slot: int, action: Action) -> None:
        self._program.load(action)

    def receive(self) -> Report | Enter | Event | Over | None:
        if self._news:
            pass
        elif not self._stays:
            return Over(finished=True)
        elif not self._locked:
            self._find_lock()
        elif self._due == self._beacon.slot:
            self._play(self._due)
        else:
            self._stand_by()
        return self._news.popleft() if self._news else None

    def close(self) -> None:
        self._stream.close()
        if self._capture:
            self._capture.close(self._beacon.offset_hz)

    def _stand_by(self) -> None:
        slot, (join, leave) = self._beacon.slot, self._stays[0]
        if self._due is None and slot >= leave:
            self._stays.popleft()
        elif self._due is None and slot >= join:
            self._due = slot
            self._news.append(Enter(slot))
            self._start_capture()
        else:
            self._learn_floor()
            if self._beacon.follow() is None:
                self._lose_lock()

    def _play(self, slot: int) -> None:
        plan, program, start = self._plan, self._program, self._beacon.start
        offset_bins, kind = self._beacon.offset_bins, program.kind()
        sent = None if kind == LISTEN else self._transmission(kind, slot)
        status = Status.OK
        if sent and not self._duplex.send(start, sent.burst):
            status, sent = Status.LATE, None
        self._duplex.decided = start + plan.slot - plan.symbol  # the clocks drift a little
        samples = self._duplex.take(start, plan.window)
        spectrum = self._sensor.bank.spectrum(samples)
        if clipped_share(samples) > _MOST_CLIPPED:
            status = Status.OVERFLOW
            self._note("clipped")
        elif sent and not sent.echoed(spectrum):
            status = Status.UNDERFLOW
            slip = self._duplex.measure_delay(self._rng, offset_bins)
        self._learn_floor()
        acks = self._beacon.follow()
        if acks is None:
            self._lose_lock()
            return
        if status is Status.UNDERFLOW:
            self._note("underflow", samples=slip)
        self._last_timing = self._beacon.origin, self._duplex.delay
        if status is not Status.OK:
            self._miss([status])
            return
        busy = self._sensor.busy(spectrum, offset_bins)
        channel = program.channel if sent else NO_CHANNEL
        if sent:
            busy[channel] = True
        acked = bool(sent and sent.acknowledged(self._modem, acks))
        head = HEAD.pack(kind, acked, Status.OK, channel, program.held)
        program.step(program.until >= 0 and bool(busy[program.until]))
        self._annotate(slot, start, busy, channel, acked)
        if slot % _HEALTH_SLOTS == 0:
            self._note_health("health")
        self._report(head + np.packbits(busy, bitorder="little").tobytes(), 1)

    def _transmission(self, kind: int, slot: int) -> Transmission:
        subband = self._plan.subbands[self._program.channel]
        centre = int(centres([subband], self._beacon.offset_bins)[0])
        if kind != DATA:
            return Transmission(self._sensor.bank, modem.filler(self._rng), centre)
        payload = modem.LINK.pack(self._beacon.run, self._node, slot & 0xFFFF)
        symbols = self._modem.modulate(modem.Kind.DATA, payload)
        return Transmission(self._sensor.bank, symbols, centre, payload)

    def _learn_floor(self) -> None:
        quiet = self._duplex.take(self._beacon.start + self._plan.window, self._plan.window)
        self._sensor.learn_floor(quiet, self._beacon.offset_bins)

    def _lose_lock(self) -> None:
        self._locked, self._guesses_left = False, _GUESSES
        self._give_up_at = time.monotonic() + self._link.timeout_s
        self._news.append(Event("lost lock", self._beacon.slot - 1))

    def _find_lock(self) -> None:
        """Try where the next beacon should be. Failing that search, and time the bursts afresh."""
        if not self._guesses_left:
            if self._beacon.search():
                self._guesses_left = _GUESSES
                self._duplex.measure_delay(self._rng, self._beacon.offset_bins)
        elif self._beacon.follow() is None:
            self._guesses_left -= 1
        elif self._duplex.heard < self._beacon.start - self._plan.turnaround + self._plan.block:
            self._lock()
        if not self._locked and time.monotonic() > self._give_up_at:
            raise RunError(self._no_beacon())

    def _lock(self) -> None:
        self._locked = True
        cause = Status.UNLOCKED
        if self._last_timing:
            lost = self._last_timing[0] - self._beacon.origin
            slip = self._duplex.delay - self._last_timing[1]
            # Only a slip of this radio's own streams changes its delay.
            if min(lost, abs(slip)) > _TOLERANCE_SYMBOLS * self._plan.symbol:
                cause = Status.OVERFLOW
                self._note("overflow", samples=lost)
        self._last_timing = self._beacon.origin, self._duplex.delay
        self._note_health("locked")
        if self._due is not None:
            count = max(1, min(self._beacon.slot, self._stays[0][1]) - self._due)
            self._miss([cause] + [Status.UNLOCKED] * (count - 1))

    def _miss(self, causes: list[Status]) -> None:
        self._program.cancel()
        unsensed = bytes((self._plan.channels + 7) // 8)
        heads = (HEAD.pack(LISTEN, False, cause, NO_CHANNEL, NO_CHANNEL) for cause in causes)
        self._report(b"".join(head + unsensed for head in heads), len(causes))

    def _report(self, records: bytes, count: int) -> None:
        assert self._due is not None
        slot, self._due = self._due, self._due + count
        if left := self._due >= self._stays[0][1]:
            self._stays.popleft()
            self._due = None
        self._news.append(Report(slot, records, left or not self._program.running(), left))

    def _note(self, kind: str, **detail: object) -> None:
        self._news.append(Event(kind, self._beacon.slot, detail))

    def _note_health(self, kind: str) -> None:
        floor = self._sensor.floor.power
        self._note(
            kind,
            offset_hz=round(self._beacon.offset_hz),
            beacon_snr_db=round(self._beacon.snr_db, 1),
            delay_samples=self._duplex.delay,
            floor_dbfs=decibels(floor).round(1).tolist() if floor.any() else None,
        )

    def _no_beacon(self) -> str:
        if self._beacon.other_run is not None:
            return f"the only beacon is of another run, {self._beacon.other_run:08x}; start afresh"
        if self._last_timing:
            return f"lost the beacon for {self._link.timeout_s:g} s; is the responder still on?"
        return (
            f"no beacon within {self._link.wait_s:g} s; start 'csm-mab responder' with the same "
            "band and channels, and try 'csm-mab doctor'"
        )

    def _start_capture(self) -> None:
        if self._link.capture_mb and not self._capture:
            stem = self._run_dir / "captures" / f"node-{self._node:03}"
            hardware = str(self._stream.settings.get("model", self._link.device.driver))
            try:
                self._capture = Capture(
                    stem, self._plan, self._duplex.heard, self._link.capture_mb, hardware
                )
                self._duplex.tap = self._capture.write
            except RunError as error:
                self._note("no capture", reason=str(error))

    def _annotate(
        self, slot: int, start: int, busy: NDArray[np.bool_], own: int, acked: bool
    ) -> None:
        if not (capture := self._capture):
            return
        plan = self._plan
        capture.annotate(start, plan.ack_offset + plan.window, f"slot {slot}")
        for channel in np.flatnonzero(busy):
            subband_hz = plan.subband_hz(plan.subbands[channel]) + self._beacon.offset_hz
            what = "sent" if channel == own else "busy"
            capture.annotate(start, plan.window, f"channel {channel} {what}", subband_hz)
            if acked and channel == own:
                capture.annotate(
                    start + plan.ack_offset, plan.window, f"channel {own} ack", subband_hz
                )
