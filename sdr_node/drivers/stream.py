"""The sample stream interface that every driver implements."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sdr_node.drivers.device import Device
from sdr_node.errors import RunError

Samples = NDArray[np.complex64]  # full scale is 1

#: A device that is silent for this long is lost.
TIMEOUT_S = 4.0


class Tuning(NamedTuple):
    """What a device is set to, for both directions."""

    frequency_hz: float
    sample_rate_hz: float
    block: int  # samples in each buffer


class SampleStream(Protocol):
    """Blocks of `tuning.block` samples each way. Both raise RunError when the device is lost."""

    #: As read back from the device.
    settings: dict[str, Any]

    def read(self) -> Samples: ...

    def write(self, block: Samples) -> None: ...

    def close(self) -> None:
        """Shut the transmitter off and let go of the device. This never raises."""


def check_read_back(settings: dict[str, Any], device: Device, tuning: Tuning) -> None:
    """Libraries round, clamp and ignore settings in silence, so compare what the device says."""
    wanted = {
        "sample_rate_hz": (tuning.sample_rate_hz, 1e-5 * tuning.sample_rate_hz),
        "rx_frequency_hz": (tuning.frequency_hz, 100),
        "tx_frequency_hz": (tuning.frequency_hz, 100),
        "rx_gain_db": (device.rx_gain_db, 1),
        "tx_gain_db": (device.tx_gain_db, 1),
    }
    for key, (value, tolerance) in wanted.items():
        if key in settings and not math.isclose(settings[key], value, abs_tol=tolerance):
            raise RunError(
                f"{device.address} took {key} = {settings[key]:.10g} in place of {value:.10g}; "
                "choose a value that it supports"
            )
    if settings.get("tx_gain_db", -math.inf) > device.max_tx_gain_db:
        raise RunError(f"{device.address} rounded tx_gain_db up, over its cap; lower it")
    if settings.get("gain_mode", "manual") != "manual":
        raise RunError(f"{device.address} keeps its AGC on, which defeats energy detection")
