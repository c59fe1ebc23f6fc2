"""Choose an engine, and run a scenario on it."""

from collections.abc import Callable
from pathlib import Path

from csm_lab.engines.job import Job, Watcher
from csm_lab.engines.local import run_local
from csm_lab.engines.zmq import run_zmq
from csm_lab.inputs.scenario import Scenario
from csm_lab.runs.manifest import Manifest, new_run
from sdr_node.errors import InputError, suggest
from sdr_node.lifecycle import stop_on_signals

Engine = Callable[[Job], bool]
_ENGINES: dict[str, Engine] = {"zmq": run_zmq, "local": run_local}


def choose_engine(
    name: str, scenario: Scenario, radio: str | None = None, capture_mb: float = 0.0
) -> Engine:
    if name == "iq":
        from csm_lab.engines.iq import IqEngine

        return IqEngine(scenario, radio or "pluto", capture_mb)
    if name not in _ENGINES:
        raise InputError(f"unknown engine '{name}'; {suggest(name, [*_ENGINES, 'iq'])}")
    if radio or capture_mb:
        raise InputError(f"the {name} engine has no radios or samples; add --engine iq")
    if name == "local" and scenario.clock.slot_s:
        raise InputError("the local engine has no real-time clock; use zmq, or drop clock.slot_s")
    return _ENGINES[name]


def launch(
    scenario: Scenario,
    run_dir: Path,
    name: str,
    engine: Engine,
    watcher: Watcher,
    resume: bool = False,
) -> Manifest:
    """Returns however the run ends; the manifest says how."""
    with stop_on_signals() as stop, new_run(run_dir, scenario, name, resume) as manifest:
        if engine(Job(run_dir, manifest, stop, watcher)):
            manifest.status = "complete"
    return manifest
