"""The ACK responder: one more radio, which keeps time and answers every good packet.

It allocates nothing, and tells the nodes nothing but the run and the slot number.
"""

import contextlib
import itertools
import math
import os
import struct
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from random import Random
from threading import Event as Flag

import msgspec
import numpy as np

from sdr_node import provenance
from sdr_node.drivers.device import Device
from sdr_node.errors import RunError
from sdr_node.lifecycle import run_launched, tell_launcher
from sdr_node.log import Event, LogWriter, Network
from sdr_node.phy import modem
from sdr_node.phy.band import AMPLITUDE, BEACON_SUBBAND, WINDOW_SYMBOLS, Plan, Samples
from sdr_node.phy.detector import Detector, decibels
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.modem import Kind
from sdr_node.phy.settings import Band
from sdr_node.radios.duplex import Duplex
from sdr_node.radios.streams import open_stream

FOLDER = "responder"
_COUNT = struct.Struct("<qd")
# The beacon goes on after the last slot, so that a node that lost it can learn of the end.
_TAIL_SLOTS = 25
_PROGRESS_SLOTS = 10


class ResponderSpec(msgspec.Struct, frozen=True):
    run_id: str
    run_dir: str
    channels: int
    slots: int
    device: Device
    band: Band
    countdown_s: float
    seed: int
    means: list[list[float]] | None  # answer each good packet with this chance


class ResponderHeader(msgspec.Struct, frozen=True):
    network: Network
    band: Band
    thinned: bool
    provenance: provenance.Provenance


def run_responder(spec: ResponderSpec, stop: Flag, on_progress: Callable[[int], None]) -> bool:
    """Serve until the run ends or `stop` is set. Returns whether the run reached its end."""
    plan = Plan(spec.band, spec.channels)
    folder = Path(spec.run_dir, FOLDER)
    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(contextlib.closing(open_stream(spec.device, plan, True)))
        network = Network(spec.run_id, stream.settings)
        header = ResponderHeader(network, spec.band, bool(spec.means), provenance.this_process())
        try:
            folder.mkdir(parents=True, exist_ok=True)
            paths = (folder / f"responder-{life:03}.log" for life in itertools.count())
            log = stack.enter_context(
                LogWriter(next(p for p in paths if not p.exists()), header, 1)
            )
            count = stack.enter_context(contextlib.closing(_Count(folder / "count")))
        except OSError as error:
            raise RunError(f"cannot start a log in {folder}: {error.strerror}") from None

        def note(event: Event) -> None:
            with contextlib.suppress(RunError):  # a full disk here must not silence every node
                log.note(event)

        responder = _Responder(spec, plan, Duplex(stream, plan, transmit=True), note)
        slot = count.resume(plan.slot_s, default=-math.ceil(spec.countdown_s / plan.slot_s))
        note(Event("enter", slot))
        while slot < spec.slots + _TAIL_SLOTS and not stop.is_set():
            count.save(slot)
            responder.serve(slot)
            slot += 1
            if slot % _PROGRESS_SLOTS == 0 or slot == spec.slots:
                on_progress(min(max(slot, 0), spec.slots))
        note(Event("exit", slot, responder.totals()))
        return slot >= spec.slots


class _Count:
    """The slot number and the time of day, kept on disk for a responder that is restarted."""

    def __init__(self, path: Path) -> None:
        self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)

    def resume(self, slot_s: float, default: int) -> int:
        saved = os.pread(self._file, _COUNT.size, 0)
        if len(saved) < _COUNT.size:
            return default
        slot, then = _COUNT.unpack(saved)
        return int(slot + max(1, round((time.time() - then) / slot_s)))

    def save(self, slot: int) -> None:
        with contextlib.suppress(OSError):  # the time of day makes up for a stale count
            os.pwrite(self._file, _COUNT.pack(slot, time.time()), 0)

    def close(self) -> None:
        os.close(self._file)


class _Responder:
    def __init__(
        self, spec: ResponderSpec, plan: Plan, duplex: Duplex, note: Callable[[Event], None]
    ) -> None:
        self._packets: Counter[int] = Counter()  # by node, as is the sum of their powers
        self._powers: defaultdict[int, float] = defaultdict(float)
        self._acks = 0
        self._spec, self._plan, self._duplex, self._note = spec, plan, duplex, note
        self._run = int(spec.run_id, 16)
        self._bank, self._modem = FilterBank(plan), modem.Modem(plan)
        self._detector = Detector(self._bank.taper, WINDOW_SYMBOLS, plan.band)
        self._rng = np.random.default_rng(self._run)
        self._channels = centres(plan.subbands)
        # Every subband has the same power, however many are in use.
        self._amplitude = AMPLITUDE / math.sqrt(plan.channels + 1)
        duplex.measure_delay(self._rng)
        self._start = duplex.heard + plan.slot  # of the coming slot

    def serve(self, slot: int) -> None:
        plan, bank = self._plan, self._bank
        start, self._start = self._start, self._start + plan.slot
        acks = self._earned(slot, self._duplex.take(start, plan.window))
        beacon = self._modem.modulate(Kind.BEACON, modem.BEACON.pack(self._run, slot))
        rows = [beacon, *(self._modem.modulate(Kind.ACK, payload) for payload in acks.values())]
        shaped = bank.shape(np.array(rows))
        places = centres([BEACON_SUBBAND, *plan.subbands[list(acks)]])
        burst, start = bank.burst(shaped, places, self._amplitude), start + plan.ack_offset
        if not self._duplex.send(start, burst):
            self._note(Event("late", slot))
            return
        self._duplex.decided = start + plan.slot
        heard = bank.spectrum(self._duplex.take(start, plan.window))
        if not bank.echoes(heard, shaped[0], int(places[0])):
            # Finding the late beacon itself is quicker than a pilot, and saves the next one.
            slip = self._duplex.find_slip(start, burst, int(places[0]), plan.turnaround)
            slip = slip or self._duplex.measure_delay(self._rng)
            # Keep time by the stream that did not slip, and the beacon returns to its old place.
            self._start += min(slip, 0)
            self._note(Event("overflow" if slip < 0 else "underflow", slot, {"samples": abs(slip)}))

    def totals(self) -> dict[str, object]:
        levels = {
            str(node): round(float(decibels(self._powers[node] / count)), 1)
            for node, count in self._packets.items()
        }
        return {"packets": self._packets.total(), "acks": self._acks, "levels_dbfs": levels}

    def _earned(self, slot: int, window: Samples) -> dict[int, bytes]:
        """The payloads to acknowledge, by channel."""
        spectrum = self._bank.spectrum(window)
        rows = self._bank.baseband(spectrum, self._channels)
        powers = self._detector.powers(spectrum, self._channels)
        acks = {}
        for packet in self._modem.demodulate(Kind.DATA, rows):
            run, node, sequence = modem.LINK.unpack(packet.payload)
            if (run, sequence) == (self._run, slot & 0xFFFF):
                self._packets[node] += 1
                self._powers[node] += float(powers[packet.row])
                if self._is_rewarded(node, packet.row, slot):
                    acks[packet.row] = packet.payload
        self._acks += len(acks)
        return acks

    def _is_rewarded(self, node: int, channel: int, slot: int) -> bool:
        if (means := self._spec.means) is None:
            return True
        draw = Random(f"{self._spec.seed}/{node}/{slot}").random()
        return node < len(means) and draw < means[node][channel]


if __name__ == "__main__":  # as `csm-mab run` launches it
    run_launched(
        ResponderSpec,
        lambda spec, stop: run_responder(spec, stop, lambda n: tell_launcher(slot=n, logging=True)),
    )
