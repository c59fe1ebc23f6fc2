"""The `run_scenario` fixture. pytest finds it wherever csm-mab is installed."""

from collections.abc import Callable
from typing import Any

import pytest

from csm_lab.api import Result, run
from csm_lab.inputs.scenario import Source


@pytest.fixture
def run_scenario(tmp_path_factory: pytest.TempPathFactory) -> Callable[..., Result]:
    """Run a scenario on the emulator, in a temporary folder, and return its Result.

    Give it a path, a dict, or the scenario's keys as arguments; also `engine`, `seed` and `radio`.
    `policy` may be a class, and may be given beside a path or a dict.
    """

    def run_scenario(
        scenario: Source | None = None,
        *,
        engine: str = "zmq",
        seed: int | None = None,
        radio: str | None = None,
        **keys: Any,
    ) -> Result:
        if scenario is not None and keys.keys() - {"policy"}:
            raise TypeError("give either a scenario or its keys, not both")
        folder = tmp_path_factory.mktemp("run")
        source = keys if scenario is None else scenario
        return run(source, folder, engine=engine, seed=seed, radio=radio, policy=keys.get("policy"))

    return run_scenario
