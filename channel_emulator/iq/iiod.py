"""The text protocol of iiod 0.24, by which libiio reaches a virtual Pluto."""

import errno
import math
from collections.abc import Callable

import numpy as np

from channel_emulator.iq.connections import Waits, take_bytes
from channel_emulator.iq.pluto import ADC, DAC, NAMES, Key, VirtualPluto
from channel_emulator.iq.transceiver import Receiving, Sending
from sdr_node.phy.band import Samples

_SAMPLE_BYTES = 4
_MAX_LINE_BYTES = 1024
_MAX_VALUE_BYTES = 1 << 16
_MAX_BUFFER_SAMPLES = 1 << 22
_MAX_KERNEL_BUFFERS = 64
_IDS = {name: device for device, name in NAMES.items()}


class SharedBuffers:
    """iiod keeps one buffer for each device, and lets every client in on it.

    Whenever a client comes or goes the buffer is made anew, so what was queued is lost. Only a
    cyclic buffer is not shared.
    """

    def __init__(self, pluto: VirtualPluto) -> None:
        self.pluto, self._radio = pluto, pluto.radio
        #: For each device, its clients' buffer sizes.
        self.clients: dict[str, dict[Session, int]] = {ADC: {}, DAC: {}}
        #: The clients that are waiting to read, and what a refill has brought each of them.
        self.readers: dict[Session, Samples | None] = {}
        self._cyclic = {ADC: False, DAC: False}

    def open(self, client: "Session", device: str, count: int, mask: int, cyclic: bool) -> None:
        if device not in self.clients or mask != 0b11 or not 0 < count <= _MAX_BUFFER_SAMPLES:
            raise ValueError
        if self.clients[device] and (cyclic or self._cyclic[device]):
            raise OSError(errno.EBUSY, "")
        self.clients[device][client], self._cyclic[device] = count, cyclic
        self._remake(device)

    def close(self, client: "Session", device: str) -> None:
        self.readers.pop(client, None)
        if self.clients[device].pop(client, None):
            self._remake(device)

    def set_count(self, device: str, count: int) -> None:
        if device not in self.clients or not 0 < count <= _MAX_KERNEL_BUFFERS:
            raise ValueError
        if self.clients[device]:
            raise OSError(errno.EBUSY, "")
        setattr(self._radio, "rx_buffers" if device == ADC else "tx_buffers", count)

    def _remake(self, device: str) -> None:
        radio, sizes = self._radio, self.clients[device].values()
        if device == ADC:
            radio.rx = Receiving(radio, max(sizes)) if sizes else None
        else:
            radio.stop_sending()
            radio.tx = Sending(radio, self._cyclic[DAC]) if sizes else None
            self.pluto.route_dac()


class Session:
    def __init__(self, buffers: SharedBuffers, send: Callable[[bytes], None]) -> None:
        self.inbox = bytearray()
        self._buffers, self._pluto, self._send = buffers, buffers.pluto, send
        self._radio = buffers.pluto.radio

    def run(self) -> Waits[None]:
        """Serve commands until the client leaves, or talks nonsense."""
        while True:
            while (end := self.inbox.find(b"\n")) < 0:
                if len(self.inbox) > _MAX_LINE_BYTES:
                    return
                yield math.inf
            words = (yield from take_bytes(self.inbox, end + 1)).decode(errors="replace").split()
            if words == ["EXIT"]:
                return
            try:
                if words:
                    yield from self._obey([_IDS.get(word, word) for word in words])
            except ValueError:
                self._reply(-errno.EINVAL)
            except ConnectionError:
                raise
            except OSError as error:
                self._reply(-(error.errno or errno.EIO))

    def close(self) -> None:
        for device in ADC, DAC:
            self._buffers.close(self, device)

    def _obey(self, words: list[str]) -> Waits[None]:
        match words:
            case ["READBUF", _, size]:
                yield from self._read_buffer(int(size))
            case ["WRITEBUF", _, size]:
                yield from self._write_buffer(int(size))
            case ["PRINT"]:
                self._reply_text(self._pluto.describe())
            case ["VERSION"]:
                self._send(b"0.24.virtual\n")
            case ["READ", *key]:
                self._reply_text(self._pluto.read(_key(key)))
            case ["WRITE", *key, size] if 0 <= int(size) <= _MAX_VALUE_BYTES:
                value = yield from take_bytes(self.inbox, int(size))
                self._pluto.write(_key(key), value.decode(errors="replace").strip("\0\n "))
                self._reply(len(value))
            case ["OPEN", device, count, mask, *cyclic]:
                self._buffers.open(self, device, int(count), int(mask, 16), bool(cyclic))
                self._reply(0)
            case ["CLOSE", device] if device in (ADC, DAC):
                self._buffers.close(self, device)
                self._reply(0)
            case ["SET", device, "BUFFERS_COUNT", count]:
                self._buffers.set_count(device, int(count))
                self._reply(0)
            case ["TIMEOUT", _]:
                self._reply(0)
            case ["GETTRIG", _]:
                self._reply(-errno.ENOENT)
            case _:
                self._reply(-errno.EINVAL)

    def _read_buffer(self, size: int) -> Waits[None]:
        """A refill goes to the clients that are waiting just then. The others never see it."""
        readers = self._buffers.readers
        if size != self._buffers.clients[ADC].get(self, -1) * _SAMPLE_BYTES:
            raise ValueError
        readers[self] = None
        while (counts := readers[self]) is None:
            rx = self._radio.rx
            assert rx
            if received := rx.read() if self._radio.begun else rx.blank():
                readers.update({each: received.counts for each in readers if readers[each] is None})
            else:
                yield rx.ready_at()
        del readers[self]
        data = counts[: size // _SAMPLE_BYTES].view(np.float32).astype("<i2")
        self._send(b"%d\n00000003\n" % size + data.tobytes())

    def _write_buffer(self, size: int) -> Waits[None]:
        fits = 0 < size <= _MAX_BUFFER_SAMPLES * _SAMPLE_BYTES and size % _SAMPLE_BYTES == 0
        if self not in self._buffers.clients[DAC] or not fits:
            raise ValueError
        self._reply(0)
        counts = np.frombuffer((yield from take_bytes(self.inbox, size)), "<i2")
        while (tx := self._radio.tx) and not tx.has_room():
            yield tx.ready_at()
        assert tx
        # The DAC has 12 bits, and takes the top ones.
        parts = (counts >> 4).astype(np.float32)
        parts *= np.float32(1 / 2048)
        tx.write(parts.view(np.complex64))
        self._reply(size)

    def _reply(self, number: int) -> None:
        self._send(b"%d\n" % number)

    def _reply_text(self, text: str) -> None:
        data = text.encode()
        self._send(b"%d\n%s\n" % (len(data), data))


def _key(words: list[str]) -> Key:
    match words:
        case [device, name]:
            return device, "", "", name
        case [device, "DEBUG", name]:
            return device, "DEBUG", "", name
        case [device, side, channel, name]:
            return device, side, channel, name
    raise ValueError
