"""When a run is over."""

import pytest

from csm_lab.launcher.launcher import is_over, left_behind
from csm_lab.launcher.processes import ProcessState
from sdr_node.process.problems import Problem
from sdr_node.roles import AIR, EMULATOR, ProcessId

ONE, OTHER, RADIO = ProcessId("node", 0), ProcessId("node", 1), ProcessId("radio", 0)
KEEPER = ProcessId("responder")
LEFT, DIED = {}, {"problems": [Problem("killed", "SIGKILL")]}
IN, LIVES, DONE = {"joined": True}, {"alive": True}, {"finished": True}


def states(ended, slot=50, keeper=KEEPER):
    every = {each: {"alive": True} for each in (ONE, OTHER, RADIO, AIR, keeper)} | ended
    every[keeper] = every[keeper] | {"slot": slot}
    return {each: ProcessState(each.name, **keys) for each, keys in every.items()}


@pytest.mark.parametrize(
    ("ended", "slot", "over"),
    [
        pytest.param({}, -9, False, id="in the countdown"),
        pytest.param({ONE: DIED}, 50, False, id="one node is left"),
        pytest.param({RADIO: DIED}, 50, False, id="a shared radio has died"),
        pytest.param({ONE: LEFT, OTHER: LEFT}, 50, False, id="all nodes have left in order"),
        pytest.param({ONE: DIED, OTHER: LEFT}, 50, True, id="one has died and none is left"),
        pytest.param({ONE: DIED}, 0, True, id="one has died before the run began"),
        pytest.param({ONE: DIED | IN, OTHER: IN | LIVES}, -9, True, id="or in the countdown"),
        pytest.param({ONE: DIED | IN, OTHER: IN | LIVES}, 0, False, id="no slot is reported yet"),
        pytest.param({ONE: DIED | {"hopeless": True}}, 50, True, id="a policy is broken"),
        pytest.param({ONE: DIED | LIVES}, 0, False, id="one is being restarted"),
        pytest.param({AIR: LEFT}, 50, True, id="the air has gone"),
    ],
)
def test_a_run_goes_on_while_it_has_begun_and_has_a_node(ended, slot, over):
    assert is_over(states(ended, slot)) is over


@pytest.mark.parametrize("keeper", [KEEPER, EMULATOR])
def test_it_ends_with_whatever_keeps_its_time(keeper):
    assert not is_over(states({ONE: DIED}, keeper=keeper))
    assert is_over(states({keeper: LEFT}, keeper=keeper))


def test_a_vital_process_ends_it_only_by_failing():
    assert is_over(states({ONE: DIED}), vital=[ONE])
    assert not is_over(states({ONE: LEFT}), vital=[ONE])
    assert not is_over(states({OTHER: DIED}), vital=[ONE])


@pytest.mark.parametrize(
    ("keeper", "node", "blamed"),
    [(DONE, LEFT, [ONE]), (DONE, DONE, []), (DONE, DIED, []), (LEFT, LEFT, [])],
)
def test_a_node_that_never_heard_of_the_runs_end_fails_it(keeper, node, blamed):
    assert [each.process for each in left_behind(states({KEEPER: keeper, ONE: node}))] == blamed
