"""One run of a sweep. It is played in memory, and only its figures are kept."""

import hashlib
import inspect
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from channel_emulator.local import play
from channel_emulator.world import policy_seed
from csm_lab.analysis.curves import CurveBuilder, Curves
from csm_lab.analysis.metrics import Metrics
from csm_lab.analysis.window import Window
from csm_lab.engines.side_information import with_side_information
from csm_lab.inputs.scenario import Scenario
from sdr_node.errors import RunError
from sdr_node.provenance import VERSION


class Cell(msgspec.Struct, frozen=True):
    scenario: Scenario
    steps: int = 0  # of curves, if they are wanted

    def key(self) -> str:
        """Changes with all that decides the outcome, the source of the policy among it."""
        source = Path(inspect.getfile(self.scenario.policy.load())).read_bytes()
        policy = self.scenario.policy
        decisive = [VERSION, self.scenario.world, policy.name, policy.options, self.steps]
        return hashlib.sha256(msgspec.json.encode(decisive, order="sorted") + source).hexdigest()[
            :24
        ]


class Outcome(msgspec.Struct, omit_defaults=True):
    figures: dict[str, Any] = {}
    settling: list[dict[str, Any]] = []
    curves: Curves | None = None
    error: str | None = None


def run_cell(order: bytes) -> bytes:
    """A Cell in and an Outcome out, both as JSON, which any worker can take."""
    try:
        outcome = _play(msgspec.json.decode(order, type=Cell))
    except Exception as error:
        outcome = Outcome(error=str(error) if isinstance(error, RunError) else repr(error))
    return msgspec.json.encode(outcome)


def _play(cell: Cell) -> Outcome:
    world = cell.scenario.world
    policies = with_side_information(cell.scenario.policy, world)
    metrics = Metrics(world.nodes, world.slots, world)
    curves = CurveBuilder(world, world.slots, cell.steps) if cell.steps else None

    def take(slot: int, records: NDArray[np.uint8]) -> None:
        metrics.add(window := Window(slot, records))
        if curves:
            curves.add(window)

    play(
        world,
        lambda node, slot: policies[node].start(
            world.channels, policy_seed(world.seed, node), slot
        ),
        take,
    )
    return Outcome(metrics.figures(), metrics.settling.stages, curves.curves() if curves else None)
