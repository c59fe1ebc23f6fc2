"""Samples through pyadi-iio."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sdr_node.drivers.ad936x import ADC_FULL_SCALE, DAC_FULL_SCALE, Ad936x
from sdr_node.drivers.device import Device
from sdr_node.drivers.stream import Samples, Tuning
from sdr_node.errors import RunError


class PlutoStream:
    def __init__(self, device: Device, tuning: Tuning, transmit: bool) -> None:
        self._address = device.address
        self._board = Ad936x(device.address)
        self._sdr = self._board.sdr
        self._sdr.rx_buffer_size = tuning.block  # the first rx() fixes it
        self._sdr.tx_cyclic_buffer = False
        self.settings = self._board.configure(device, tuning, transmit)

    def read(self) -> Samples:
        block: Samples = self._call(self._sdr.rx).astype(np.complex64)
        block *= np.float32(1 / ADC_FULL_SCALE)
        return block

    def write(self, block: Samples) -> None:
        self._call(self._sdr.tx, block * np.float32(DAC_FULL_SCALE))

    def close(self) -> None:
        self._board.release()
        # A buffer that outlives its context crashes the interpreter.
        self._sdr.tx_destroy_buffer()
        self._sdr.rx_destroy_buffer()

    def _call(self, method: Callable[..., Any], *arguments: Samples) -> Any:
        try:
            return method(*arguments)
        except OSError as error:
            reason = error.strerror
        # Out here, so that no traceback keeps a buffer alive.
        raise RunError(f"lost the radio at {self._address}: {reason}; check its cable and power")
