"""Choose an engine, and run a scenario on it."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from csm_lab.analysis.startup import warn_if_too_short
from csm_lab.engines.batch import Batch
from csm_lab.engines.job import Job, Play
from csm_lab.engines.local import check_local, run_local
from csm_lab.engines.sites import Site, choose_site
from csm_lab.engines.zmq import check_zmq, run_zmq
from csm_lab.inputs.scenario import Scenario, Source, load_scenario
from csm_lab.live.tail import Watcher
from csm_lab.runs.again import EarlierRun, folder_of
from csm_lab.runs.manifest import Manifest, new_run
from sdr_node.errors import InputError
from sdr_node.process.stopping import stop_on_signals

_EMULATORS = {"zmq": run_zmq, "local": run_local}


class Engine(NamedTuple):
    name: str
    scenario: Scenario
    play: Play
    #: Every process is on another host, so the run goes on if the operator's terminal goes away.
    detached: bool = False


def engine_at(site: Site, scenario: Scenario) -> Engine:
    """It is returned once every host and radio has been checked."""
    batch = Batch.alone(scenario)
    return Engine(site.engine, scenario, site.ready(batch), site.is_elsewhere(batch))


def choose_engine(
    load: Callable[[bool], Scenario],
    name: str,
    radio: str | None = None,
    inventory: Path | None = None,
    transmit: bool = False,
    capture_mb: float = 0.0,
) -> Engine:
    """`load` gives the scenario, once it is told whether that is to run on radios."""
    named = None if name == "zmq" else name
    if site := choose_site([*_EMULATORS], named, radio, inventory, transmit, capture_mb):
        return engine_at(site, load(site.has_radios))
    (check_local if name == "local" else check_zmq)(scenario := load(False))
    return Engine(name, scenario, functools.partial(_EMULATORS[name], scenario))


def engine_for(
    source: Source,
    seed: int | None,
    changes: Mapping[str, Any],
    name: str | None,
    radio: str | None,
    inventory: Path | None,
    transmit: bool,
    capture_mb: float = 0.0,
) -> tuple[Engine, EarlierRun | None]:
    """`source` may be a run's folder. With no engine's `name`, it is that run's, or else zmq."""
    rest = inventory, transmit, capture_mb
    if not (folder := folder_of(source)):
        load = functools.partial(load_scenario, source, seed, changes=changes)
        return choose_engine(load, name or "zmq", radio, *rest), None
    earlier = EarlierRun(folder)
    if changes or seed is not None:
        raise InputError(
            f"{folder} stands for its scenario and its flags, so it takes no other keys or seed; "
            "to change them, run the scenario's file"
        )
    if not (name or inventory):
        name, drivers = earlier.engine()
        radio = radio or drivers
    return choose_engine(earlier.scenario, name or "zmq", radio, *rest), earlier


def launch(engine: Engine, run_dir: Path, watcher: Watcher, resume: bool = False) -> Manifest:
    """Returns however the run ends; the manifest says how."""
    with (
        stop_on_signals(hang_up=not engine.detached) as stop,
        new_run(run_dir, engine.scenario, engine.name, resume) as manifest,
    ):
        warn_if_too_short([engine.scenario])
        Job(run_dir, manifest, stop, watcher).carry_out(engine.play)
    return manifest


def run_and_watch(engine: Engine, run_dir: Path) -> Manifest:
    """With the live view."""
    from csm_lab.live.view import watching

    with watching(engine.scenario, run_dir) as watcher:
        return launch(engine, run_dir, watcher)
