"""Two unbroken sample streams on one time line.

There are no timestamps, so time is a count of received samples. While neither stream slips, the
sample written as number n is heard as number n + `delay`, which the radio measures from its own
leakage. Zeros are written between bursts, a block for each block read.
"""

import gc
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy import fft

from sdr_node.drivers.stream import SampleStream
from sdr_node.errors import RunError
from sdr_node.phy import modem
from sdr_node.phy.band import PILOT_SUBBAND, WINDOW_SYMBOLS, Plan, Samples
from sdr_node.phy.filter_bank import FilterBank, centres

_HISTORY_S = 0.5
_MOST_LEAD = 3.5  # blocks; one more would wait for room in the device's queue of four
_PILOT_WAIT_S = 1.0  # a new stream may have a long backlog
_PILOT_TRIES = 5
_LEAST_MATCH = 0.25


class Duplex:
    def __init__(self, stream: SampleStream, plan: Plan, transmit: bool) -> None:
        self.heard = 0  # samples read so far
        self.delay = 0
        #: No further burst is to come before this received sample, so writing may run ahead to it.
        self.decided = 0
        self.tap: Callable[[Samples], None] | None = None
        self._stream, self._plan, self._transmit = stream, plan, transmit
        self._bank = FilterBank(plan)
        kept = max(_HISTORY_S * plan.sample_rate_hz, 2 * plan.slot + 4 * plan.window)
        self._history: deque[Samples] = deque(maxlen=int(kept) // plan.block + 2)
        self._written = 0
        self._bursts: list[tuple[int, Samples]] = []  # by the number of their first sample written
        self._silence = np.zeros(plan.block, np.complex64)
        # A window's end is seen up to a block after it passed. Writing this far ahead always
        # lets a reply go out one turnaround later. The further ahead, the longer a stall may be.
        self._lead = plan.turnaround - plan.block
        gc.freeze()  # a full collection through the loaded libraries would take several slots

    def take(self, start: int, count: int) -> Samples:
        """Received samples, once they are in. Those that are too old to be kept read as zeros."""
        while self.heard < start + count:
            self._step()
        size = self._plan.block
        oldest = self.heard // size - len(self._history)
        blocks = [
            self._history[number - oldest] if number >= oldest else self._silence
            for number in range(start // size, (start + count - 1) // size + 1)
        ]
        return np.concatenate(blocks)[start % size : start % size + count]

    def send(self, start: int, burst: Samples) -> bool:
        """Have `burst` on the air from received sample `start` on, unless it is too late."""
        if in_time := start - self.delay >= self._written:
            self._bursts.append((start - self.delay, burst))
        return in_time

    def find_slip(self, start: int, burst: Samples, centre: int, within: int) -> int | None:
        """Look for a burst that was sent for `start` and came later, and correct the delay."""
        found = self._locate(burst, centre, start, start + within)
        if found is None:
            return None
        self.delay += found - start
        return found - start

    def measure_delay(self, rng: np.random.Generator, offset_bins: float = 0.0) -> int:
        """Send pilots until one is heard, and return by how much the delay has changed."""
        centre = centres([PILOT_SUBBAND], offset_bins)
        wait = int(_PILOT_WAIT_S * self._plan.sample_rate_hz)
        self.take(self.heard, 1)  # so that both streams are running
        for _ in range(_PILOT_TRIES):
            pilot = self._bank.burst(self._bank.shape(modem.filler(rng)[None]), centre)
            written, self._bursts = self._written, [(self._written, pilot)]
            found = self._locate(pilot, int(centre[0]), self.heard, self.heard + wait)
            if found is not None:
                before, self.delay = self.delay, found - written
                return self.delay - before
        raise RunError(
            "the radio does not hear its own transmitter, so it cannot time its bursts; "
            "raise tx_gain_db or rx_gain_db, or couple a little of TX into RX"
        )

    def _locate(self, burst: Samples, centre: int, begin: int, end: int) -> int | None:
        """Where the part of `burst` that lies in one subband is heard."""
        plan = self._plan
        size = fft.next_fast_len(length := plan.block + plan.window + 2 * plan.symbol, True)
        in_subband = np.abs(fft.fftfreq(size) * plan.window - centre) < WINDOW_SYMBOLS
        template = fft.fft(burst, size).conj() * in_subband
        for start in range(begin, end, plan.block):
            stretch = self.take(start, length)
            spectrum = fft.fft(stretch - stretch.mean(), size) * in_subband
            match = np.abs(fft.ifft(spectrum * template)[: length - plan.window]) ** 2
            most = np.vdot(spectrum, spectrum).real * np.vdot(template, template).real / size**2
            # A peak past the block may be the flank of one that the next stretch holds whole.
            best = int(match.argmax())
            if best < plan.block + plan.symbol and match[best] > _LEAST_MATCH * most:
                return start + best
        return None

    def _may_write(self) -> bool:
        head, block = self._written + self.delay, self._plan.block
        lead = head - self.heard
        return lead <= self._lead or (head + block <= self.decided and lead <= _MOST_LEAD * block)

    def _step(self) -> None:
        while self._transmit and self.heard and self._may_write():
            self._stream.write(self._next_block())
        block = self._stream.read()
        if not self.heard:  # until it is measured, guess a delay that queues three blocks
            self.delay = self._lead - len(block)
        self._history.append(block)
        self.heard += len(block)
        if self.tap:
            self.tap(block)

    def _next_block(self) -> Samples:
        first, self._written = self._written, self._written + self._plan.block
        block = self._silence
        for start, burst in self._bursts:
            low, high = max(start, first), min(start + len(burst), self._written)
            if low < high:
                block = block.copy()
                block[low - first : high - first] = burst[low - start : high - start]
        self._bursts = [
            (at, burst) for at, burst in self._bursts if at + len(burst) > self._written
        ]
        return block
