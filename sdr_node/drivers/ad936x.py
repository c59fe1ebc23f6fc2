"""Set up and silence a Pluto or another AD936x board, for whichever library carries its samples."""

import contextlib
import errno
import os
from collections.abc import Iterator
from typing import Any

from sdr_node.drivers.device import Device
from sdr_node.drivers.libraries import load_iio
from sdr_node.drivers.stream import TIMEOUT_S, Tuning, check_read_back
from sdr_node.errors import RunError

PHY = "ad9361-phy"
ADC = "cf-ad9361-lpc"
DAC = "cf-ad9361-dds-core-lpc"
IQ = ["voltage0", "voltage1"]
ADC_FULL_SCALE = 2048
DAC_FULL_SCALE = 32767  # one more would wrap
_MOST_ATTENUATION = "-89.75"


class Ad936x:
    def __init__(self, address: str) -> None:
        self._address = address
        self._iio, adi = load_iio()
        try:
            # pyadi-iio would hide why a connection fails, and search on an empty address.
            self._context = self._iio.Context(address)
            self._context.set_timeout(int(TIMEOUT_S * 1e3))
        except OSError as error:
            raise RunError(
                f"cannot reach {address}: {_reason(error)}; check the address, cable and power"
            ) from None
        if not all(map(self._context.find_device, (PHY, ADC, DAC))):
            raise RunError(
                f"{address} is no Pluto or AD936x board: it lacks {PHY} or its converters"
            )
        self.sdr = adi.Pluto(self._context)

    def configure(self, device: Device, tuning: Tuning, transmit: bool) -> dict[str, Any]:
        """Returns the settings as read back. The transmitter is on only if all went well."""
        self._check_idle()
        self.silence()  # first, since tuning calibrates the transmitter at full power
        sdr = self.sdr
        wanted: dict[str, object] = {
            "sample_rate": int(tuning.sample_rate_hz),
            "rx_rf_bandwidth": int(tuning.sample_rate_hz),
            "rx_lo": int(tuning.frequency_hz),
            "gain_control_mode_chan0": "manual",  # before the gain, which is otherwise ignored
            "rx_hardwaregain_chan0": round(device.rx_gain_db),
        }
        if transmit:
            wanted |= {
                "tx_rf_bandwidth": int(tuning.sample_rate_hz),
                "tx_lo": int(tuning.frequency_hz),
            }
        if "Pluto" in self._context.attrs.get("hw_model", ""):  # only its FPGA has these
            wanted |= {"rx_dec8_filter_en": False, "tx_int8_filter_en": False}
        for name, value in wanted.items():
            with self._trying(f"set {name} to {value}"):
                setattr(sdr, name, value)
        with self._trying("give its settings"):
            settings = self._identity() | {
                "sample_rate_hz": sdr.sample_rate,
                "rx_frequency_hz": sdr.rx_lo,
                "gain_mode": sdr.gain_control_mode_chan0,
                "rx_gain_db": sdr.rx_hardwaregain_chan0,
            }
        if transmit:
            try:
                with self._trying(f"transmit at a gain of {device.tx_gain_db:g} dB"):
                    sdr.tx_hardwaregain_chan0 = float(device.tx_gain_db)
                    settings["tx_gain_db"] = sdr.tx_hardwaregain_chan0
                    settings["tx_frequency_hz"] = sdr.tx_lo
                    check_read_back(settings, device, tuning)
                    self._tx_lo().value = "0"
            except BaseException:
                self.release()
                raise
        check_read_back(settings, device, tuning)
        return settings

    def silence(self) -> None:
        """Full attenuation, no DDS tone, TX LO off. Each step is tried even if another fails."""
        steps = [(self._tx_lo(), "1")]
        for channel in self._context.find_device(PHY).channels:
            if channel.output and "hardwaregain" in channel.attrs:
                steps.insert(0, (channel.attrs["hardwaregain"], _MOST_ATTENUATION))
        for channel in self._context.find_device(DAC).channels:
            if channel.id.startswith("altvoltage"):
                steps += [(channel.attrs["scale"], "0"), (channel.attrs["raw"], "0")]
        failure = None
        for attribute, value in steps:
            try:
                attribute.value = value
            except OSError as error:
                failure = _reason(error)
                if error.errno == errno.ETIMEDOUT:  # the rest would only wait as long again
                    break
        if failure:
            raise RunError(
                f"{self._address} could not be silenced ({failure}), so its carrier may be on "
                f"the air; run 'csm-mab silence --address {self._address}', or cut its power"
            )

    def release(self) -> None:
        """Silence it on the way out. If the connection is gone, try once with a new one."""
        try:
            self.silence()
        except RunError as first:
            try:
                Ad936x(self._address).silence()
            except RunError:
                with contextlib.suppress(OSError):
                    os.write(2, f"{first}\n".encode())

    def _check_idle(self) -> None:
        """Change nothing on a device that another program is streaming from."""
        adc = self._context.find_device(ADC)
        for name in IQ:
            adc.find_channel(name).enabled = True
        try:
            self._iio.Buffer(adc, 4096)
        except OSError as error:
            busy = error.errno == errno.EBUSY
            reason = "another program is using it" if busy else _reason(error)
            raise RunError(f"cannot receive from {self._address}: {reason}") from None

    def _identity(self) -> dict[str, Any]:
        known = self._context.attrs
        names = {"model": "hw_model", "serial": "hw_serial", "firmware": "fw_version"}
        return {key: known[name] for key, name in names.items() if name in known}

    def _tx_lo(self) -> Any:
        return self._context.find_device(PHY).find_channel("altvoltage1", True).attrs["powerdown"]

    @contextlib.contextmanager
    def _trying(self, what: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            raise RunError(f"{self._address} would not {what}: {_reason(error)}") from None


def _reason(error: Exception) -> str:
    number = getattr(error, "errno", None)
    return os.strerror(abs(number)) if number else str(error)
