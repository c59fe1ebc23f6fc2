"""truth.log: the emulator's record of the true means, and of what every node did in every slot."""

from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from channel_emulator.world import World
from sdr_node.errors import RunError, os_errors_as
from sdr_node.logs.file import LogWriter
from sdr_node.slots import HEAD_BYTES

TRUTH_FILE = "truth.log"


class TruthHeader(msgspec.Struct, frozen=True):
    run_id: str
    world: World


class TruthLog(LogWriter):
    """A slot's record is the head of each node's record, in node order, with no sensed bits."""

    def __init__(self, run_dir: Path, run_id: str, world: World) -> None:
        path = run_dir / TRUTH_FILE
        with os_errors_as(RunError, f"cannot start {path}"):
            super().__init__(path, TruthHeader(run_id, world), world.nodes * HEAD_BYTES)

    def append_block(self, slot: int, records: NDArray[np.uint8]) -> None:
        heads = records[:, :, :HEAD_BYTES].view(f"V{HEAD_BYTES}")
        self.append(slot, heads.swapaxes(0, 1).tobytes())
