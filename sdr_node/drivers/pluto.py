"""Samples through pyadi-iio."""

import contextlib
import queue
import threading

import numpy as np

from sdr_node.drivers.ad936x import ADC_FULL_SCALE, DAC_FULL_SCALE, Ad936x
from sdr_node.drivers.device import Device
from sdr_node.drivers.profiles import PLUTO
from sdr_node.drivers.stream import Block, Samples, SampleStream, StreamFault, Tuning
from sdr_node.errors import RunError


class PlutoStream(SampleStream):
    """Writes go through a thread of their own, so that a slow one never holds up a read.

    Without `transmit` it may still be written to. The TX LO is then off, and nothing radiates.
    """

    def __init__(self, device: Device, tuning: Tuning, transmit: bool) -> None:
        self.device = device = device.with_defaults(PLUTO, tuning.lowest_gain)
        self.profile, self._tuning = PLUTO, tuning
        self._board = Ad936x(device.address)
        self._sdr = self._board.sdr
        self._sdr.rx_buffer_size = tuning.block  # the first rx() fixes it
        self._sdr.tx_cyclic_buffer = False
        self.settings = self._board.configure(device, tuning, transmit)
        self._read_s, self._sending, self._closing = 0.0, False, False
        self._failure: str | None = None
        self._outgoing: queue.SimpleQueue[Samples | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_all, daemon=True)
        self._writer.start()

    def _receive(self) -> Block:
        try:
            samples: Samples = self._sdr.rx().astype(np.complex64)
        except OSError as error:
            self._failure = error.strerror
        # Out here, so that no traceback keeps a buffer alive.
        if self._failure:
            raise RunError(
                f"lost the radio at {self.device.address}: {self._failure}",
                "check its cable and power",
            )
        samples *= np.float32(1 / ADC_FULL_SCALE)
        self._read_s += len(samples) / self._tuning.sample_rate_hz
        return Block(samples)

    def write(self, block: Block) -> None:
        self._sending = True
        self._outgoing.put(block.samples)

    def backlog(self) -> int:
        return self._outgoing.qsize()

    def faults(self, at_once: bool = False) -> list[StreamFault]:
        return self._board.faults(self._read_s, self._sending, at_once)

    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        self._board.set_gains(tx_gain_db, rx_gain_db)

    def close(self) -> None:
        with contextlib.suppress(RunError):  # release() tries again, and reports it
            self._board.silence()
        self._closing = True
        self._outgoing.put(None)
        self._sdr.rx_destroy_buffer()  # a buffer that outlives its context crashes the interpreter
        self._writer.join()
        self._sdr.tx_destroy_buffer()
        self._sdr = None
        self._board.release()

    def _write_all(self) -> None:
        while (samples := self._outgoing.get()) is not None and not self._closing:
            try:
                self._sdr.tx(samples * np.float32(DAC_FULL_SCALE))
            except OSError as error:
                self._failure = error.strerror
                return
