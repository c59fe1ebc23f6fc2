"""The settings of one SDR, as an inventory gives them."""

import re
from typing import Annotated

import msgspec
from msgspec import Meta

from sdr_node.errors import InputError, suggest

TX_GAIN_DB = -30.0
RX_GAIN_DB = 50.0

_IIO = (
    r"ip:[\w\[][\w.:%\[\]-]*|usb:\d+\.\d+\.\d+|serial:/\S+|local:",
    "ip:HOST or usb:BUS.DEVICE.INTERFACE",
)
# Each form names one device. A vaguer address would have the library search for any.
_ADDRESSES = {
    "pluto": _IIO,
    "gnuradio": _IIO,
    "gnuradio-uhd": (r"(.*,\s*)?(addr|serial|resource)=[^,\s]+.*", "addr=HOST or serial=NUMBER"),
    "gnuradio-soapy": (r"driver=\w+,\s*\w+=[^,\s]+.*", "driver=NAME,serial=NUMBER"),
    "gnuradio-zeromq": (r"tcp://\S+:\d+|ipc://\S+", "tcp://HOST:PORT"),
}
DRIVERS = list(_ADDRESSES)

Gain = Annotated[float, Meta(ge=-100, le=100)]


class Device(msgspec.Struct, frozen=True, kw_only=True):
    """One SDR. Gains are on the device's own scale, and the defaults suit a Pluto."""

    driver: str = "pluto"
    address: str = ""
    tx_address: str | None = None  # gnuradio-zeromq alone: where the sink listens
    tx_gain_db: Gain = TX_GAIN_DB
    max_tx_gain_db: Gain = -20.0
    rx_gain_db: Gain = RX_GAIN_DB
    tx_antenna: str | None = None
    rx_antenna: str | None = None

    @property
    def speaks_iio(self) -> bool:
        return _ADDRESSES.get(self.driver) is _IIO

    def check(self, transmit: bool = True) -> None:
        if self.driver not in DRIVERS:
            raise InputError(f"unknown driver '{self.driver}'; {suggest(self.driver, DRIVERS)}")
        form, example = _ADDRESSES[self.driver]
        needed = {"address": self.address}
        if transmit and self.driver == "gnuradio-zeromq":
            needed["tx_address"] = self.tx_address or ""
        for key, address in needed.items():
            if not re.fullmatch(form, address):
                raise InputError(
                    f"{key} '{address}' does not name one device, and none is ever searched for; "
                    f"write it like {example}"
                )
        if self.tx_gain_db > self.max_tx_gain_db:
            raise InputError(
                f"tx_gain_db is {self.tx_gain_db:g}, over the cap of {self.max_tx_gain_db:g}; "
                "lower it, or raise max_tx_gain_db if the receivers and the licence allow"
            )
