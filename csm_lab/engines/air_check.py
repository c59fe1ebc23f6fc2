"""Find out who hears whom on an inventory's radios, by a short run that is not kept."""

from csm_lab.engines.batch import Batch
from csm_lab.engines.lab import LabEngine
from csm_lab.engines.launch import Engine, run_and_watch
from csm_lab.inputs.scenario import load_scenario
from csm_lab.lab.connectivity import Connectivity
from csm_lab.lab.survey import SurveyPlan
from csm_lab.runs.timeline import Timeline
from sdr_node.errors import RunError
from sdr_node.process.problems import in_one_line
from sdr_node.process.reports import logger
from sdr_node.process.scratch import scratch_folder

_TURNS = 5
_MOST_WAIT_S = 30.0  # for the beacon; well under the time after which a radio gives it up


def check_on_air(plan: SurveyPlan, channels: int, pause_s: float) -> Connectivity:
    """It transmits. After a signal it raises KeyboardInterrupt, once the radios are silent."""
    layout = plan.layout
    for radio, node in plan.stand_ins.items():
        logger.info("For this test, %s also sends, as node %d.", radio, node)
    keys = {"channels": channels, "nodes": layout.nodes, "policy": "sounding"}
    sounding = load_scenario(keys | {"slots": _TURNS * channels * layout.nodes})
    # It begins without a radio that cannot lock, so that the other links are still measured.
    batch, wait_s = Batch.alone(sounding), min(plan.lab.timeout_s, _MOST_WAIT_S)
    play = LabEngine(batch, layout, pause_s=pause_s, tethered=True, countdown_s=wait_s)
    with scratch_folder() as folder:
        ended = run_and_watch(Engine("lab", sounding, play), folder)
        if ended.was_interrupted:
            raise KeyboardInterrupt
        found = Connectivity(plan, timeline := Timeline(folder))
    unlocked = [radio for radio in plan.radios if not found.has_locked(radio)]
    excused = {process for radio in unlocked for process in plan.processes(radio)}
    troubled = {problem.process for problem in ended.problems}
    if timeline.slots < sounding.world.slots or troubled - excused:
        reason = in_one_line(ended.problems) or "no radio heard the beacon to its end"
        raise RunError(f"the test did not end: {reason}")
    return found
