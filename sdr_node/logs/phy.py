"""The format of the logs in a run's phy/ folder: what each radio measured in each slot.

They are log files as in file.py. A record is a byte for each channel, its power over the quiet
floor. The log of some receivers goes on with a byte for each: the SNR of its packet, if that passed
the CRC. Times are not in the records, since a `Timebase` event gives those of the slots after it.
"""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

PHY_FOLDER = "phy"
PHY_VERSION = 1
#: In place of a level that was not measured, or of a packet that was not decoded.
UNKNOWN = 255
LEAST_DB, _STEP_DB = -10.0, 0.5
#: What each byte stands for.
DECIBELS = np.append(LEAST_DB + _STEP_DB * np.arange(UNKNOWN), np.nan).astype(np.float32)


class PhyHeader(msgspec.Struct, frozen=True, kw_only=True):
    format_version: int = PHY_VERSION
    run_id: str
    channels: int
    nodes: list[int] = []  # that the radio senses for; none in a log of receivers
    links: int = 0  # how many receivers
    receivers: list[int] = []  # the nodes that they answer, in order
    responder: bool = False  # whether they are on its radio


def encode_db(levels_db: NDArray[np.floating[Any]]) -> NDArray[np.uint8]:
    """NaN is unknown, and what is off the scale goes to its end."""
    steps = np.rint((levels_db - LEAST_DB) / _STEP_DB).clip(0, UNKNOWN - 1)
    return np.where(np.isnan(steps), UNKNOWN, steps).astype(np.uint8)
