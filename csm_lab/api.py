"""Run scenarios and read runs from Python."""

import os
import sys
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from csm_lab.engines.job import Watcher
from csm_lab.engines.launch import choose_engine, launch
from csm_lab.inputs.scenario import Source, load_scenario
from csm_lab.runs.timeline import Timeline
from sdr_node.errors import RunError
from sdr_node.policies.base import Policy

if TYPE_CHECKING:
    import pyarrow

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

        return summarise(self._timeline)

    def table(self) -> "pyarrow.Table":
        """The export, in memory."""
        import pyarrow

        from csm_lab.runs.export import SCHEMA, batches

        return pyarrow.Table.from_batches(batches(self._timeline), SCHEMA)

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
) -> Result:
    """Run a scenario, given as a path or as a dict of its keys, into the new folder `out`.

    `policy` takes the place of the scenario's. There or here, a class may stand for a name.

    Raises InputError if nothing could be started, and RunError if the run did not end whole.
    """
    resolved = load_scenario(scenario, seed, engine == "iq", {"policy": policy} if policy else {})
    watcher = Watcher(on_notice=lambda text: print(text, file=sys.stderr))
    chosen = choose_engine(engine, resolved, radio)
    manifest = launch(resolved, Path(out), engine, chosen, watcher)
    if manifest.status == "interrupted":
        raise KeyboardInterrupt
    if manifest.problems:
        raise RunError(f"the run in {out} is incomplete: {'; '.join(manifest.problems)}")
    return open_run(out)


def open_run(path: str | os.PathLike[str]) -> Result:
    return Result(Path(path))
