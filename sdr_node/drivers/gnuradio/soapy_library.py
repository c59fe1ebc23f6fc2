"""The calls of SoapySDR's C interface that gr-soapy does not offer."""

import contextlib
import ctypes
import ctypes.util
from collections.abc import Iterator
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_void_p

from sdr_node.errors import InputError, RunError

_TX, _RX = 0, 1


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class SoapyLibrary:
    def __init__(self) -> None:
        if not (name := ctypes.util.find_library("SoapySDR")):
            raise InputError("libSoapySDR is not installed; run: apt-get install gnuradio")
        self._c = c = ctypes.CDLL(name)
        c.SoapySDRDevice_enumerateStrArgs.restype = POINTER(_Kwargs)
        c.SoapySDRDevice_makeStrArgs.restype = c_void_p
        c.SoapySDRDevice_getHardwareKey.restype = c_char_p
        c.SoapySDRDevice_lastError.restype = c_char_p
        c.SoapySDRDevice_getFullDuplex.restype = ctypes.c_bool
        c.SoapySDRDevice_getNumChannels.restype = c_size_t

    def matches(self, address: str) -> list[str]:
        """The devices that answer to `address`. Only the driver that it names is asked."""
        count = c_size_t()
        found = self._c.SoapySDRDevice_enumerateStrArgs(address.encode(), ctypes.byref(count))
        described = [
            b",".join(b"%s=%s" % (each.keys[n], each.values[n]) for n in range(each.size))
            for each in (found[index] for index in range(count.value))
        ]
        self._c.SoapySDRKwargsList_clear(found, count)
        return [text.decode(errors="replace") for text in described]

    @contextlib.contextmanager
    def opened(self, address: str) -> Iterator[tuple[str, bool]]:
        """Its model, and whether it is full duplex. Blocks made meanwhile share this handle."""
        c = self._c
        if not (device := c_void_p(c.SoapySDRDevice_makeStrArgs(address.encode()))):
            reason = c.SoapySDRDevice_lastError().decode(errors="replace")
            raise RunError(f"SoapySDR cannot open {address}: {reason}")
        try:
            duplex = c.SoapySDRDevice_getNumChannels(device, c_int(_TX)) > 0 and (
                c.SoapySDRDevice_getFullDuplex(device, c_int(_RX), c_size_t(0))
            )
            yield c.SoapySDRDevice_getHardwareKey(device).decode(errors="replace"), bool(duplex)
        finally:
            c.SoapySDRDevice_unmake(device)
