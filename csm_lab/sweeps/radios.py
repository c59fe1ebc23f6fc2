"""The radios that a sweep is played on: an inventory's, or the virtual bench's."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import msgspec

from channel_emulator.iq.spec import Air
from csm_lab.engines.bench import Bench, check_for_inventory
from csm_lab.engines.interleaved import InterleavedBench, InterleavedRun
from csm_lab.engines.iq import IqEngine
from csm_lab.engines.job import Job
from csm_lab.engines.lab import LabEngine, would_radiate
from csm_lab.inputs.inventory import Inventory, load_inventory
from csm_lab.inputs.scenario import Scenario
from csm_lab.lab.collection import recall
from csm_lab.lab.layout import LAYOUT_FILE, Layout
from csm_lab.lab.trust import trusted_layout
from csm_lab.stored.formats import for_digest
from csm_lab.sweeps.cell import Cell
from sdr_node.errors import InputError, suggest
from sdr_node.mac.spec import Rewards
from sdr_node.phy.settings import Band


class Radios(Protocol):
    @property
    def engine(self) -> str: ...

    @property
    def name(self) -> str: ...

    @property
    def ignored(self) -> tuple[str, ...]:
        """The scenario's keys and tables that have no effect."""

    def describe_setup(self, scenario: Scenario) -> str:
        """All of these radios that decides an outcome."""

    def bench(self, scenario: Scenario, runs: list[InterleavedRun] | None = None) -> Bench:
        """For one run, or a carrier of `runs`. It asks no radio, and refuses what cannot be."""

    def check_allowed(self) -> None: ...

    def recall(self, train_dir: Path) -> None:
        """End what is left of an earlier start, and bring its logs here."""

    def ready(self, carrier: Scenario, runs: list[InterleavedRun]) -> Callable[[Job], bool]:
        """Check the radios, and return what plays the train."""


def choose_radios(
    engine: str | None, radio: str | None, inventory: Path | None, transmit: bool
) -> Radios | None:
    """None for the emulator."""
    if inventory:
        if engine or radio:
            raise InputError("--inventory says what to run on, so drop --engine and --radio")
        if load_inventory(inventory).emulator:
            raise InputError(
                f"{inventory} has an [emulator], and a sweep plays the emulator in memory; "
                "drop --inventory"
            )
        return LabRadios(inventory, transmit)
    if transmit:
        raise InputError("--transmit needs a radio; name one with --inventory")
    if engine == "iq":
        return VirtualRadios(radio or "pluto")
    if engine not in (None, "local"):
        raise InputError(f"a sweep has no engine '{engine}'; {suggest(engine, ['local', 'iq'])}")
    if radio:
        raise InputError("the local engine has no radios; add --engine iq")
    return None


def placed_on(radios: Radios | None, cell: Cell) -> Cell:
    """With None, the same run on the emulator."""
    return msgspec.structs.replace(
        cell, radios=radios.describe_setup(cell.scenario) if radios else ""
    )


@dataclass(frozen=True)
class VirtualRadios:
    drivers: str
    engine = "iq"
    ignored = ()

    @property
    def name(self) -> str:
        return f"the virtual bench ({self.drivers}), with no physical radio"

    def describe_setup(self, scenario: Scenario) -> str:
        return msgspec.json.encode(for_digest([self.drivers, scenario.band, scenario.air])).decode()

    def bench(self, scenario: Scenario, runs: list[InterleavedRun] | None = None) -> Bench:
        return IqEngine(scenario, self.drivers, 0.0, _maker(runs)).bench

    def check_allowed(self) -> None:
        """Nothing real radiates."""

    def recall(self, train_dir: Path) -> None:
        """Its processes end with the command that started them."""

    def ready(self, carrier: Scenario, runs: list[InterleavedRun]) -> Callable[[Job], bool]:
        return IqEngine(carrier, self.drivers, 0.0, _maker(runs))


@dataclass(frozen=True)
class LabRadios:
    path: Path
    transmit: bool
    engine = "lab"
    ignored = ("air", "band", "clock.slot_s")

    @property
    def name(self) -> str:
        return f"the radios of {self.path.name}"

    @functools.cached_property
    def _inventory(self) -> Inventory:
        return load_inventory(self.path)

    def describe_setup(self, scenario: Scenario) -> str:
        """Not the addresses or the gains, which may have to change before a sweep can go on."""
        thinned = self._inventory.rewards(scenario) is Rewards.THINNED  # as stored sweeps have it
        return msgspec.json.encode([for_digest(self._inventory.band), thinned]).decode()

    def bench(self, scenario: Scenario, runs: list[InterleavedRun] | None = None) -> Bench:
        check_for_inventory(scenario, warn=False)
        bench = _maker(runs)(scenario, self._layout(scenario).inventory)
        bench.describe()  # which refuses a frame that the radios cannot keep
        return bench

    def check_allowed(self) -> None:
        if not self.transmit:
            raise InputError(would_radiate(self._inventory.band))

    def recall(self, train_dir: Path) -> None:
        if (train_dir / LAYOUT_FILE).exists():
            recall(trusted_layout(train_dir, self._inventory), train_dir)

    def ready(self, carrier: Scenario, runs: list[InterleavedRun]) -> Callable[[Job], bool]:
        # The sweep has said once that these are unused.
        plain = msgspec.structs.replace(
            carrier,
            air=Air(),
            band=Band(),
            clock=msgspec.structs.replace(carrier.clock, slot_s=None),
        )
        return LabEngine(plain, self._layout(carrier), make_bench=_maker(runs)).checked(True)

    def _layout(self, scenario: Scenario) -> Layout:
        world = scenario.world
        inventory = load_inventory(self.path, world.channels, world.nodes)
        return Layout(inventory=inventory, nodes=world.nodes)


def _maker(runs: list[InterleavedRun] | None) -> Callable[..., Bench]:
    return functools.partial(InterleavedBench, runs=runs) if runs else Bench
