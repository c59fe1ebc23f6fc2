"""The source and sink blocks of one device.

Each device's module has `make_blocks`, which fills these in as it goes, so that a device that is
only half set up can still be silenced. It makes the sink first: a gr-iio source that never starts
hangs when it is deleted, so nothing that can fail may come after it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass
class DeviceBlocks:
    source: Any = None
    sink: Any = None  # None when only receiving
    settings: dict[str, Any] = field(default_factory=dict)
    silence: Callable[[], None] = lambda: None
    #: Whether I and Q are two ports of converter counts, rather than one of complex floats.
    counts: bool = False
