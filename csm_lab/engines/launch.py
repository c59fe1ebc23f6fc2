"""Choose an engine, and run a scenario on it."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from csm_lab.analysis.startup import warn_if_too_short
from csm_lab.engines.iq import IqEngine
from csm_lab.engines.job import Job
from csm_lab.engines.lab import LabEngine
from csm_lab.engines.local import check_local, run_local
from csm_lab.engines.zmq import run_zmq
from csm_lab.inputs.inventory import load_inventory
from csm_lab.inputs.scenario import Scenario
from csm_lab.lab.layout import Layout
from csm_lab.live.tail import Watcher
from csm_lab.runs.manifest import Manifest, new_run
from sdr_node.errors import InputError, suggest
from sdr_node.process.stopping import stop_on_signals

_ENGINES = {"zmq": run_zmq, "local": run_local}


class Engine(NamedTuple):
    name: str
    scenario: Scenario
    play: Callable[[Job], bool]
    #: Every role is on another host, so the run goes on if the operator's terminal goes away.
    detached: bool = False


def load_lab(load: Callable[[bool], Scenario], inventory: Path) -> tuple[Scenario, Layout]:
    """`load` gives the scenario, once it is told whether that is to run on radios."""
    scenario = load(not load_inventory(inventory).emulator)
    lab = load_inventory(inventory, scenario.world.channels, scenario.world.nodes)
    return scenario, Layout(inventory=lab, nodes=scenario.world.nodes)


def lab_engine(
    scenario: Scenario,
    layout: Layout,
    transmit: bool,
    capture_mb: float = 0.0,
    limit_s: float | None = None,
) -> Engine:
    """It is returned once every host and radio has been checked."""
    checked = LabEngine(scenario, layout, capture_mb, limit_s).checked(transmit)
    return Engine("lab", scenario, checked, all(layout.hosts.values()))


def choose_engine(
    load: Callable[[bool], Scenario],
    name: str,
    radio: str | None = None,
    inventory: Path | None = None,
    transmit: bool = False,
    capture_mb: float = 0.0,
) -> Engine:
    if inventory:
        if name != "zmq" or radio:
            raise InputError("--inventory says what to run on, so drop --engine and --radio")
        return lab_engine(*load_lab(load, inventory), transmit, capture_mb)
    if transmit:
        raise InputError("--transmit needs a radio; name one with --inventory")
    scenario = load(name == "iq")
    if name == "iq":
        return Engine(name, scenario, IqEngine(scenario, radio or "pluto", capture_mb))
    if name not in _ENGINES:
        raise InputError(f"unknown engine '{name}'; {suggest(name, [*_ENGINES, 'iq'])}")
    if radio or capture_mb:
        raise InputError(f"the {name} engine has no radios or samples; add --engine iq")
    if name == "local":
        check_local(scenario)
    return Engine(name, scenario, _ENGINES[name])


def launch(engine: Engine, run_dir: Path, watcher: Watcher, resume: bool = False) -> Manifest:
    """Returns however the run ends; the manifest says how."""
    with (
        stop_on_signals(hang_up=not engine.detached) as stop,
        new_run(run_dir, engine.scenario, engine.name, resume) as manifest,
    ):
        warn_if_too_short([engine.scenario])
        if engine.play(Job(run_dir, manifest, stop, watcher)):
            manifest.status = "complete"
    return manifest


def run_and_watch(engine: Engine, run_dir: Path) -> Manifest:
    """With the live view."""
    from csm_lab.live.view import watching

    with watching(engine.scenario, run_dir) as watcher:
        return launch(engine, run_dir, watcher)
