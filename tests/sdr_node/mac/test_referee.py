import numpy as np

from sdr_node.mac.referee import Referee
from sdr_node.mac.spec import Rewards, Rules
from sdr_node.outsiders.kinds import PrimaryUser, Rogue
from sdr_node.outsiders.schedule import Interferers
from sdr_node.slots import SIGNAL

HALVES = [[0.5, 0.5]]


def rewards(referee, train, indices, frames=100, channel=0):
    return [referee.rewards(n * train, 0, i, channel) for n in range(frames) for i in indices]


def test_a_run_earns_the_same_wherever_it_sits_and_whoever_sits_beside_it():
    own, other = Rules(2, 7, Rewards.THINNED, HALVES), Rules(3, 8, Rewards.THINNED, HALVES)
    alone = rewards(Referee([own], 2), 2, [0, 1])
    assert 70 < sum(alone) < 130
    assert rewards(Referee([other, own], 2), 5, [3, 4]) == alone
    assert rewards(Referee([other, own], 2), 5, [0, 1]) != alone


def test_a_change_comes_at_the_runs_own_slot():
    changing = Rules(1, 0, Rewards.THINNED, [[1, 1]], changes=[(3, [[0, 0]]), (5, [[1, 1]])])
    referee = Referee([Rules(4, 0, Rewards.LINKS), changing], 2)
    assert rewards(referee, 5, [4], frames=6) == [True, True, True, False, False, True]


def test_outsiders_send_in_their_runs_windows_as_on_the_emulator_and_spoil_its_data():
    users, rogues, slots = [PrimaryUser(1, 20, 30)], [Rogue(0, 10, 4000, 8, 2)], 5000
    Interferers(3, users, rogues).fill(0, busy := np.empty((slots, 1), np.uint8))
    referee = Referee(
        [Rules(1, 3, Rewards.LINKS), Rules(1, 3, Rewards.LINKS, [], [], users, rogues)], 2
    )
    for slot in range(1500, slots):  # as after a restart
        taken = [channel for channel in (0, 1) if busy[slot, 0] >> channel & 1]
        assert [each[1:] for each in referee.outsiders(2 * slot, 2)] == [
            (1, SIGNAL, channel) for channel in taken
        ]
        assert referee.outsiders(2 * slot, 1) == []
        assert referee.rewards(2 * slot, 0, 1, 1) == (1 not in taken)
        assert referee.rewards(2 * slot, 0, 0, 1)
