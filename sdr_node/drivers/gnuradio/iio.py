"""gr-iio's blocks, for a Pluto or another AD936x board.

The generic blocks only carry samples, and pyadi-iio sets the device up. In GNU Radio 3.10.5 the
AD936x blocks set the wrong gain mode, and cannot read a setting back.
"""

import contextlib

from sdr_node.drivers import ad936x
from sdr_node.drivers.ad936x import ADC, DAC, IQ, PHY, Ad936x
from sdr_node.drivers.gnuradio.blocks import DeviceBlocks
from sdr_node.drivers.libraries import load_gnuradio
from sdr_node.drivers.stream import StreamFault
from sdr_node.errors import RunError


class IioBlocks(DeviceBlocks):
    counts = True
    _board: Ad936x | None = None
    _configured = False

    def open(self, transmit: bool) -> None:
        iio, address, block = load_gnuradio("iio"), self.device.address, self.tuning.block
        board = Ad936x(address)
        self.settings = board.configure(self.device, self.tuning, transmit)
        self._configured = True
        if address.startswith(("usb:", "serial:")):
            board.disconnect()  # the interface takes one context, and the blocks make their own
        else:
            self._board = board
        # The sink comes first. A source that never starts hangs when it is deleted, so nothing
        # that can fail may come after it.
        # Without `transmit` the TX LO is off, so what is written only loads the bus.
        self.sink = iio.device_sink(address, DAC, IQ, PHY, [], block, 0, False)
        self.source = iio.device_source(address, ADC, IQ, PHY, [], block, 0)

    def silence(self) -> None:
        if self._board:
            with contextlib.suppress(RunError):  # release() tries again, and reports it
                self._board.silence()

    def release(self) -> None:
        super().release()
        if self._board:
            self._board.release()
        elif self._configured:
            ad936x.release(self.device.address)

    def faults(self, streamed_s: float, sending: bool, at_once: bool) -> list[StreamFault]:
        return self._board.faults(streamed_s, sending, at_once) if self._board else []
