"""Samples through GNU Radio: source -> receive queue -> the PHY -> transmit queue -> sink."""

import contextlib
import queue
from typing import Any

import numpy as np

from sdr_node.drivers.ad936x import ADC_FULL_SCALE, DAC_FULL_SCALE
from sdr_node.drivers.device import Device
from sdr_node.drivers.gnuradio import iio, soapy, uhd, zeromq
from sdr_node.drivers.gnuradio.blocks import DeviceBlocks
from sdr_node.drivers.libraries import load_gnuradio
from sdr_node.drivers.stream import TIMEOUT_S, Samples, Tuning
from sdr_node.errors import RunError

gr = load_gnuradio("gr")

_POLL_S = 0.1
_QUEUED_BLOCKS = 4
_WORK_DONE = -1
_DEVICES = {
    "gnuradio": iio,
    "gnuradio-uhd": uhd,
    "gnuradio-soapy": soapy,
    "gnuradio-zeromq": zeromq,
}


class _QueueBlock(gr.sync_block):  # type: ignore[misc, name-defined]
    """Passes whole blocks between the scheduler's threads and the node's."""

    def __init__(self, counts: bool, size: int, is_source: bool) -> None:
        self.ports = [np.int16, np.int16] if counts else [np.complex64]
        signatures = (None, self.ports) if is_source else (self.ports, None)
        super().__init__(type(self).__name__, *signatures)
        self.set_output_multiple(size)
        self.counts, self.size = counts, size
        self.queue: queue.Queue[Samples] = queue.Queue(_QUEUED_BLOCKS)
        self.ended = False

    def stop(self) -> bool:
        self.ended = True
        return True

    def put(self, block: Samples, wait_s: float) -> bool:
        while not self.ended and wait_s > 0:
            with contextlib.suppress(queue.Full):
                self.queue.put(block, timeout=_POLL_S)
                return True
            wait_s -= _POLL_S
        return False

    def get(self, wait_s: float) -> Samples | None:
        while not self.ended and wait_s > 0:
            with contextlib.suppress(queue.Empty):
                return self.queue.get(timeout=_POLL_S)
            wait_s -= _POLL_S
        return None


class _ReceiveQueue(_QueueBlock):
    def work(self, inputs: list[Any], outputs: list[Any]) -> int:
        block = np.empty(self.size, np.complex64)
        if self.counts:
            block.real, block.imag = inputs[0][: self.size], inputs[1][: self.size]
            block *= np.float32(1 / ADC_FULL_SCALE)
        else:
            block[:] = inputs[0][: self.size]
        return self.size if self.put(block, np.inf) else _WORK_DONE


class _TransmitQueue(_QueueBlock):
    def work(self, inputs: list[Any], outputs: list[Any]) -> int:
        # Wait here: after an empty output the scheduler would sleep for many slots.
        if (block := self.get(np.inf)) is None:
            return _WORK_DONE
        if self.counts:
            scaled = block * np.float32(DAC_FULL_SCALE)
            outputs[0][: self.size], outputs[1][: self.size] = scaled.real, scaled.imag
        else:
            outputs[0][: self.size] = block
        return self.size


class FlowgraphStream:
    def __init__(self, device: Device, tuning: Tuning, transmit: bool) -> None:
        self._address = device.address
        self._blocks = blocks = DeviceBlocks()
        try:
            _DEVICES[device.driver].make_blocks(blocks, device, tuning, transmit)
        except BaseException as error:
            self._silence()
            if isinstance(error, RuntimeError | ValueError | LookupError):  # from C++
                raise RunError(f"GNU Radio cannot open {device.address}: {error}") from None
            raise
        self.settings = blocks.settings
        self._rx = _ReceiveQueue(blocks.counts, tuning.block, is_source=False)
        self._tx = _TransmitQueue(blocks.counts, tuning.block, is_source=True)
        self._graph = gr.top_block("csm-mab")
        for port in range(len(self._rx.ports)):
            self._graph.connect((blocks.source, port), (self._rx, port))
            if transmit:
                self._graph.connect((self._tx, port), (blocks.sink, port))
        self._graph.start()

    def read(self) -> Samples:
        if (block := self._rx.get(TIMEOUT_S)) is None:
            raise self._lost()
        return block

    def write(self, block: Samples) -> None:
        if not self._tx.put(block, TIMEOUT_S):
            raise self._lost()

    def close(self) -> None:
        self._silence()
        self._rx.ended = self._tx.ended = True
        self._graph.stop()
        self._graph.wait()
        self._graph.disconnect_all()
        self._blocks = DeviceBlocks()  # deleting the blocks frees the device's buffers

    def _silence(self) -> None:
        with contextlib.suppress(RuntimeError, ValueError):  # the device is gone
            self._blocks.silence()

    def _lost(self) -> RunError:
        return RunError(f"lost the radio at {self._address}: its stream stopped; check its cable")
