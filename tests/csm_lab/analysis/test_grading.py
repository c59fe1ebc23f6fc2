import numpy as np
import pytest

from channel_emulator.medium import ABSENT
from channel_emulator.world import Topology
from csm_lab.analysis.chunk import Chunk
from csm_lab.analysis.grading import SensingGrade
from sdr_node.outsiders.kinds import PrimaryUser, Rogue
from sdr_node.slots import DATA, HEAD, LISTEN, Status

from tests.support.play import make_world, play

GONE = bytes([ABSENT]) * 9
FAR = 9  # a channel in the second byte


def record(channel=-1, busy=(), status=Status.OK):
    bits = sum(1 << each for each in {*busy, channel} - {-1})
    head = HEAD.pack(LISTEN if channel < 0 else DATA, 0, status, channel, channel)
    return head + bits.to_bytes(2, "little")


def graded(*slots, world=None, gaps=(), logged=None):
    """Each slot is a record for each node, on ten channels."""
    records = np.array([[list(each) for each in slot] for slot in slots], np.uint8).swapaxes(0, 1)
    grade = SensingGrade(10, world, gaps)
    chunk = Chunk(0, np.ascontiguousarray(records), logged)
    for slot in range(len(slots)):
        grade.add(chunk.cut(slot, slot + 1))
    return grade


def test_each_reading_is_set_against_who_sent_and_a_nodes_own_channel_is_none():
    grade = graded([record(0, busy=[5]), record(FAR, busy=[0]), record(busy=[0, FAR, 5, 8])])
    assert grade.idle.tolist() == [0, *[3] * 8, 0]
    assert grade.unexplained.tolist() == [0, 0, 0, 0, 0, 2, 0, 0, 1, 0]
    assert grade.figures() == {"unexplained_busy_share": 3 / 24, "unheard_share": 1 / 4}


def test_two_senders_on_one_channel_have_no_reading_of_each_other():
    assert graded([record(3), record(3)]).figures()["unheard_share"] is None


def test_a_slot_is_left_out_if_it_is_unknown_who_sent():
    fooled = record(busy=[4])
    missed, lacking, left = (
        [fooled, record(status=Status.UNDERFLOW)],
        [fooled, GONE],
        [fooled, GONE],
    )
    assert set(graded(missed, lacking, gaps=[(1, range(1, 2))]).figures().values()) == {None}
    grade = graded(missed, lacking, left, gaps=[(1, range(1, 2))])
    assert (grade.idle.sum(), grade.unexplained.sum()) == (10, 1)


def test_a_record_from_the_truth_log_says_who_sent_and_has_no_readings():
    filled = record(2)[:-2] + GONE[-2:]
    logged = np.array([[True], [False]])
    grade = graded([record(busy=[2]), filled], gaps=[(1, range(1))], logged=logged)
    assert (grade.idle.sum(), grade.unexplained.sum(), grade.audible, grade.unheard) == (9, 0, 1, 0)


def test_a_node_out_of_hearing_counts_for_neither_share():
    network = Topology(hears=[[0, 0], [1, 0]], harms=[[0, 1], [1, 0]])
    world = make_world(np.ones((2, 10)), 2, network=network)
    grade = graded([record(0), record(1)], [record(0, busy=[1]), record(1, busy=[0])], world=world)
    assert (grade.idle.sum(), grade.unexplained.sum()) == (32, 0)
    assert (grade.audible, grade.unheard) == (2, 1)


@pytest.mark.parametrize(("false_alarm", "miss"), [(0, 0), (0.02, 0.1)])
def test_the_emulators_faults_are_measured_and_its_outsiders_explained(false_alarm, miss):
    outsiders = {"primary_users": [PrimaryUser(FAR, 20, 30)], "rogues": [Rogue(1, 50, 900, 7, 2)]}
    world = make_world(np.ones((3, 10)), 5000, miss=miss, false_alarm=false_alarm, **outsiders)
    run, grade = play(world, "selfish-ucb"), SensingGrade(10, world)
    for start in range(0, 5000, 500):
        grade.add(run.cut(start, start + 500))
    assert list(grade.figures().values()) == pytest.approx([false_alarm, miss], rel=0.07)
