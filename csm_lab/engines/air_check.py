"""Find out who hears whom on an inventory's radios, by a short run that is not kept."""

import tempfile
from pathlib import Path

from csm_lab.engines.batch import Batch
from csm_lab.engines.lab import LabEngine
from csm_lab.engines.launch import Engine, run_and_watch
from csm_lab.inputs.scenario import load_scenario
from csm_lab.lab.connectivity import TURNS, check_connectivity
from csm_lab.lab.layout import Layout
from sdr_node.diagnostics.checks import Results
from sdr_node.errors import RunError
from sdr_node.process.problems import in_one_line


def check_on_air(layout: Layout, channels: int, pause_s: float) -> Results:
    """It transmits."""
    keys = {"channels": channels, "nodes": layout.nodes, "policy": "sounding"}
    sounding = load_scenario(keys | {"slots": TURNS * channels * layout.nodes})
    play = LabEngine(Batch.alone(sounding), layout, pause_s=pause_s, tethered=True)
    with tempfile.TemporaryDirectory() as folder:
        ended = run_and_watch(Engine("lab", sounding, play), Path(folder))
        if ended.status != "complete":
            raise RunError(f"the test did not end: {in_one_line(ended.problems) or 'interrupted'}")
        return {"on the air": list(check_connectivity(Path(folder)))}
