"""The ACK responder: it keeps time with its beacon, and answers every good packet.

It allocates nothing, and tells the nodes nothing but the run, the slot number and the frame.
"""

import contextlib
import itertools
import math
import os
import struct
import time
from collections import Counter, defaultdict
from pathlib import Path
from threading import Event as Flag

import msgspec

from sdr_node.errors import HopelessRunError, RunError
from sdr_node.logs.events import Event, RadioInfo
from sdr_node.logs.file import LogWriter
from sdr_node.mac.duplex.base import Burst, TimingFault
from sdr_node.mac.lockstep import PATIENCE_S
from sdr_node.mac.recorders import PacketRecorder
from sdr_node.mac.referee import Referee
from sdr_node.mac.sending import BurstBuilder, Train
from sdr_node.mac.station import Station, Task
from sdr_node.mac.timing import BATCH_WINDOWS
from sdr_node.mac.watchdog import Watchdog
from sdr_node.phy import modem
from sdr_node.phy.acks import AckCodec
from sdr_node.phy.band import WINDOW_SYMBOLS, Samples
from sdr_node.phy.detector import Detector, decibels
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.frame import Frame
from sdr_node.phy.modem import Kind
from sdr_node.phy.settings import Band
from sdr_node.phy.sync import Listening
from sdr_node.process import provenance
from sdr_node.process.provenance import Provenance
from sdr_node.process.reports import Reached, Tell, logger
from sdr_node.slots import Status

FOLDER = "responder"
_COUNT = struct.Struct("<qd")
# The beacon goes on after the last slot, so that a node that lost it can learn of the end.
_TAIL_SLOTS, _TAIL_FRAMES = 25, 5
_PROGRESS_SLOTS = 10
# What is left of a countdown that is cut short, so that a node may miss a beacon and keep up.
_LAST_FRAMES = 3
# In virtual time slot 0 comes no sooner than this, so that a scripted fault strikes the same slot.
_VIRTUAL_COUNTDOWN_S, _VIRTUAL_COUNTDOWN_FRAMES = 2.0, 12

#: A good packet: its link, the index of its slot in the train, and its channel.
_Packet = tuple[int, int, int]


class ResponderHeader(msgspec.Struct, frozen=True):
    radio: RadioInfo = msgspec.field(name="network")
    band: Band
    thinned: bool
    provenance: Provenance


class _SlotCount:
    """The slot number and the time of day, kept on disk for a responder that is restarted."""

    def __init__(self, path: Path) -> None:
        self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)

    def resume(self, frame: Frame, default: int, slots: int) -> int:
        """The first slot of the next frame. The slots have gone on meanwhile."""
        saved = os.pread(self._file, _COUNT.size, 0)
        if len(saved) < _COUNT.size:
            return default
        served, then = _COUNT.unpack(saved)
        slot = int(served + max(1, round((time.time() - then) / frame.slot_s)))
        slot += -slot % frame.train
        if served < slots <= slot:
            raise HopelessRunError(
                f"the responder stopped at slot {max(served, 0):,} of {slots:,}, "
                "and the rest of the run's time has passed; start afresh in a new folder"
            )
        return slot

    def save(self, slot: int) -> None:
        with contextlib.suppress(OSError):  # the time of day makes up for a stale count
            os.pwrite(self._file, _COUNT.pack(slot, time.time()), 0)

    def close(self) -> None:
        os.close(self._file)


class Responder(Task):
    """It counts down to slot 0, and skips to the last few frames of that once `begin` is set."""

    def __init__(self, station: Station, tell: Tell, begin: Flag | None = None) -> None:
        spec, plan, frame = station.spec, station.plan, station.frame
        run = spec.run_on_air()
        assert spec.responder and spec.run_id and run is not None
        self._spec, self._role, self._run = spec, spec.responder, run
        self._plan, self._frame, self._duplex = plan, frame, station.duplex
        self._tell, self._begin, self._virtual_time = tell, begin, station.virtual_time
        self._bank, self._modem = FilterBank(plan), modem.Modem(plan)
        self._wide = FilterBank(plan, 1 + math.ceil(frame.repeat_gap / plan.window))
        self._detector = Detector(self._bank.taper, WINDOW_SYMBOLS, plan.band)
        self._codec = AckCodec(plan, frame, self._run)
        self._watchdog = Watchdog(spec.timeout_s, frame.seconds)
        self.referee = Referee(self._role.runs, spec.channels)
        self._builder = BurstBuilder(plan, spec.timing.most_per_radio, self._run)
        self._channels = centres(plan.subbands)
        self._packets: Counter[int] = Counter()  # by node, as is the sum of their powers
        self._powers: defaultdict[int, float] = defaultdict(float)
        self._acks = 0
        info = RadioInfo(spec.run_id, station.stream.settings | {"slot_s": frame.slot_s})
        thinned = any(rules.means for rules in self._role.runs)
        header = ResponderHeader(info, spec.band, thinned, provenance.this_process())
        folder = Path(spec.run_dir, FOLDER)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            paths = (folder / f"responder-{number:03}.log" for number in itertools.count())
            self._log = LogWriter(next(path for path in paths if not path.exists()), header, 1)
            self._count = _SlotCount(folder / "count")
        except OSError as error:
            raise RunError(f"cannot start a log in {folder}: {error.strerror}") from None
        countdown = math.ceil(self._role.countdown_s / frame.slot_s)
        #: The first of the frame under way.
        self.slot = -countdown - -countdown % frame.train
        if spec.first_slot is None:
            self.slot = self._count.resume(frame, self.slot, spec.slots)
        self._note("enter")
        self._recorder = PacketRecorder(
            station, lambda quiet: self._detector.powers(self._bank.spectrum(quiet), self._channels)
        )

    def steps(self) -> Listening[None]:
        duplex, frame, slots = self._duplex, self._frame, self._spec.slots
        duplex.start_transmitter(0.0)
        while not duplex.ready:
            yield duplex.heard + 1
        start, beacon = duplex.earliest() + frame.turnaround, None
        served = 0
        while self.slot < slots + max(_TAIL_SLOTS, _TAIL_FRAMES * frame.train):
            self._count.save(self.slot)
            beacon = yield from self._serve(start, beacon)
            start, self.slot = start + frame.length, self.slot + frame.train
            self.slot = self.slot or self._spec.first_slot or 0
            if self._begin and self.slot < 0:
                self._cut_countdown(self._begin, served := served + 1)
            if self.slot % _PROGRESS_SLOTS < frame.train or self.slot >= slots:
                self._tell(Reached(min(self.slot, slots)))

    def note_fault(self, fault: TimingFault) -> None:
        if fault.at is None:
            self._note(f"device {fault.kind}")
        else:
            self._note(fault.kind, samples=fault.samples)

    def close(self) -> None:
        levels = {
            str(node): round(float(decibels(power / self._packets[node])), 1)
            for node, power in self._powers.items()
        }
        self._note("exit", packets=self._packets.total(), acks=self._acks, levels_dbfs=levels)
        self._log.close()
        self._recorder.close()
        self._count.close()

    def _cut_countdown(self, begin: Flag, served: int) -> None:
        frame, left = self._frame, _LAST_FRAMES * self._frame.train
        if self._virtual_time:
            least = max(math.ceil(_VIRTUAL_COUNTDOWN_S / frame.seconds), _VIRTUAL_COUNTDOWN_FRAMES)
            # It looks only in fixed frames, and gives the news time to come. So the cut depends on
            # the frame in which the nodes locked, and not on how fast the launcher heard of that.
            if served % (period := least // 2):
                return
            left, until = (least - period) * frame.train, time.monotonic() + PATIENCE_S
            while not begin.is_set() and time.monotonic() < until:
                time.sleep(0.005)  # a virtual USRP would take a wait on the flag for one on samples
        if begin.is_set():
            self.slot = max(self.slot, -left)

    def _serve(self, start: int, last_beacon: Burst | None) -> Listening[Burst]:
        duplex, frame, window = self._duplex, self._frame, self._plan.window
        self._send_outsiders(start)
        self.undecided = reply_at = start + frame.ack_offset
        yield start
        self._recorder.begin(self.slot, start)
        heard: list[_Packet] = []
        earned: list[_Packet] = []
        unheard = 0
        for first in range(0, frame.train, BATCH_WINDOWS):
            count = min(BATCH_WINDOWS, frame.train - first)
            yield start + (first + count) * window
            if 0 <= self.slot < self._spec.slots:
                rows = duplex.take(start + first * window, count * window).reshape(count, window)
                heard += (packets := self._decode(self._bank, rows, first))
                earned += filter(self._is_rewarded, packets)
                for index in range(first, first + count):
                    unheard |= duplex.lost(start + index * window, window) << index
        burst = self._codec.build(self.slot, earned, repeat=False, unheard=unheard)
        beacon = duplex.send(reply_at, burst, leeway=frame.repeat_gap)
        self.undecided = reply_at + frame.repeat_gap
        if frame.train == 1 and not heard and self._nodes_wait_for_the_repeat():
            yield start + window + frame.repeat_gap  # their transmitter may have been held up
            since = start + window + frame.repeat_gap - self._wide.length
            packets = self._decode(self._wide, duplex.take(since, self._wide.length)[None], 0)
            earned += filter(self._is_rewarded, packets)
        else:
            yield duplex.heard + 1  # the first round is written before the repeat is worked out
        burst = self._codec.build(self.slot, earned, repeat=True, unheard=unheard)
        duplex.send(reply_at + frame.repeat_gap, burst)
        self.undecided = reply_at + frame.length
        self._acks += len(earned)
        self._recorder.finish()
        if last_beacon:
            status = duplex.sent_status(last_beacon, reply_at - frame.length, window)
            if status is Status.LATE:
                self._note("late")
            self._watchdog.add(frame.seconds, Counter([status]))
        return beacon

    def _send_outsiders(self, start: int) -> None:
        """On a radio that carries nodes, their side adds these signals to its own burst."""
        frame, slot = self._frame, self.slot
        if self._spec.stays or slot < 0:
            return
        if sent := self.referee.outsiders(slot, min(frame.train, self._spec.slots - slot)):
            self._duplex.send(start, self._builder.build(Train(frame, slot, start, sent), None, 0))

    def _nodes_wait_for_the_repeat(self) -> bool:
        in_run, frame = 0 <= self.slot < self._spec.slots, self._frame
        return in_run and self._duplex.has_time(frame.turnaround - frame.repeat_gap)

    def _decode(self, bank: FilterBank, stretches: Samples, first: int) -> list[_Packet]:
        """The good packets in each stretch, where the first is of slot `first` of the train."""
        spectra = bank.spectrum(stretches)
        powers = self._detector.powers(spectra, self._channels) if bank is self._bank else None
        if powers is not None:
            self._recorder.add_powers(first, powers)
        packets = []
        for packet in self._modem.demodulate(Kind.DATA, bank.baseband(spectra, self._channels)):
            row, channel = divmod(packet.row, len(self._channels))
            run, node, sequence = modem.DATA.unpack(packet.payload)
            due = self._run, self.slot + first + row & 0xFFFF
            if (run, sequence) == due and node < self._frame.links:
                packets.append((node, first + row, channel))
                self._recorder.add_packet(first + row, node, packet.snr_db)
                if powers is not None:
                    self._packets[node] += 1
                    self._powers[node] += float(powers[row, channel])
        return packets

    def _is_rewarded(self, packet: _Packet) -> bool:
        return self.referee.rewards(self.slot, *packet)

    def _note(self, kind: str, **detail: object) -> None:
        try:
            self._log.note(Event(kind, self.slot, detail))
        except RunError as error:  # a full disk here must not silence every node
            logger.error("it goes on without its log: %s", error)
