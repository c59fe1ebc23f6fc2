"""Run scenarios and read runs from Python."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from csm_lab.engines.launch import engine_for, launch
from csm_lab.inputs.scenario import Source
from csm_lab.live.tail import Watcher
from csm_lab.live.text import show_diagnostics
from csm_lab.runs.timeline import Timeline
from sdr_node.errors import RunError
from sdr_node.policies.base import Policy
from sdr_node.process.problems import in_one_line
from sdr_node.process.reports import logger

if TYPE_CHECKING:
    import pyarrow

    from csm_lab.environment import SpectrumEnv

PolicyChoice = str | type[Policy]

# scipy and pyarrow are imported where they are used: `csm-mab node` loads this package too.


class Result:
    """A run folder. Get one from `run` or `open_run`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._timeline = Timeline(path)

    def __repr__(self) -> str:
        return f"Result({str(self.path)!r})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `csm-mab summary --json` prints."""
        from csm_lab.runs.summary import summarise

        plain: dict[str, Any] = msgspec.to_builtins(summarise(self._timeline))
        return plain

    def table(self) -> "pyarrow.Table":
        """The export, in memory."""
        import pyarrow

        from csm_lab.runs.export import batches, schema

        return pyarrow.Table.from_batches(batches(self._timeline), schema(self._timeline))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a .csv or .parquet file."""
        from csm_lab.runs.export import export

        export(self._timeline, Path(path))


def run(
    scenario: Source,
    out: str | os.PathLike[str],
    *,
    engine: str = "zmq",
    seed: int | None = None,
    radio: str | None = None,
    policy: PolicyChoice | Sequence[PolicyChoice] | None = None,
    inventory: str | os.PathLike[str] | None = None,
    transmit: bool = False,
) -> Result:
    """Run a scenario, given as a path or as a dict of its keys, into the new folder `out`.

    An earlier run's folder plays that run again, with the code that it has kept.
    `policy` takes the place of the scenario's. There or here, a class may stand for a name.
    With `inventory` it runs on that file's radios, which radiate only if `transmit` is true.

    Raises InputError if nothing could be started, and RunError if the run did not end whole.
    """
    show_diagnostics()
    lab = None if inventory is None else Path(inventory)
    changes, named = {"policy": policy} if policy else {}, None if engine == "zmq" else engine
    chosen, earlier = engine_for(scenario, seed, changes, named, radio, lab, transmit)
    manifest = launch(chosen, Path(out), Watcher())
    if manifest.was_interrupted:
        raise KeyboardInterrupt
    manifest.check_not_refused()
    if manifest.problems:
        raise RunError(f"the run in {out} is incomplete: {in_one_line(manifest.problems)}")
    if earlier:
        logger.info(earlier.compared_with(Path(out)))
    return open_run(out)


def open_run(path: str | os.PathLike[str]) -> Result:
    """Open the folder of an earlier run, whole or not."""
    return Result(Path(path))


def parallel_env(
    scenario: Source, *, decision_slots: int | None = None, fixed_agents: bool = False
) -> "SpectrumEnv":
    """A scenario, given as for `run`, as a PettingZoo `ParallelEnv`. Its `policy` is ignored.

    A step lasts `decision_slots` slots: by default that of `[policy_options]`, or else one.
    An agent is one stay of a node, or with `fixed_agents` a node from the first step to the last.

    Raises InputError for a mistake in the scenario, and ImportError without the `pettingzoo` extra.
    """
    try:
        from csm_lab.environment import FixedAgentsEnv, SpectrumEnv
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in ("pettingzoo", "gymnasium"):
            raise
        raise ModuleNotFoundError(
            "parallel_env needs PettingZoo; install csm-mab with its pettingzoo extra, "
            "or run: pip install pettingzoo",
            name=error.name,
        ) from None
    return (FixedAgentsEnv if fixed_agents else SpectrumEnv)(scenario, decision_slots)
