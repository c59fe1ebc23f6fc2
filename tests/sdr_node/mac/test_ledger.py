import pytest

from sdr_node.errors import HopelessRunError
from sdr_node.logs.events import Answered, Correction, Unanswered
from sdr_node.mac.ack_reader import Acks
from sdr_node.mac.ledger import Ledger
from sdr_node.mac.node_port import NodePort
from sdr_node.mac.sending import Train
from sdr_node.mac.sensing import SensedTrain
from sdr_node.slots import Action, Status, record_bytes
from sdr_node.transport.wire import Note

from tests.support.air import make_station

OK, LATE, UNLOCKED = Status.OK, Status.LATE, Status.UNLOCKED


class Radio:
    """Each node plays its pattern on a channel of its own, a train at a time."""

    def __init__(self, *patterns, **keys):
        self.patterns, self.size, self.slot = patterns, len(patterns[0]), 0
        self.station, self.news = make_station(self.size, **keys), [[] for _ in patterns]
        self.ports = {
            node: NodePort(node, 4, self.size, [(0, 1000)], news.append)
            for node, news in enumerate(self.news)
        }
        self.ledger = Ledger(self.station, self.ports)

    def at(self, slot):
        frame, index = divmod(slot, self.size)
        return frame * self.station.frame.length + index * self.station.plan.window

    def play(self, bitmaps, statuses=None, failure=OK, **keys):
        """Each node's ACKs and statuses."""
        sent = []
        for node, port in self.ports.items():
            port.prepare(self.slot)
            port.accept(self.slot, Action(self.patterns[node], node))
            sent += port.plan(self.slot, self.size)
        train = Train(self.station.frame, self.slot, self.at(self.slot), sent)
        sensed = SensedTrain([0] * self.size, statuses or [OK] * self.size, [])
        self.ledger.settle(train, sensed, Acks(bitmaps, failure, **keys))
        self.slot += self.size
        records, width = [news[-1].records for news in self.news], record_bytes(4)
        return [(list(each[1::width]), list(each[2::width])) for each in records]

    def notes(self):
        return [[each.event for each in news if isinstance(each, Note)] for news in self.news]


def test_each_slot_gets_its_bit_of_its_bitmap():
    [(acks, _)] = Radio("d" * 40).play({(0, 0): 0b10, (0, 1): 0b100})
    assert [index for index, ack in enumerate(acks) if ack] == [1, 34]


def test_a_lost_bitmap_costs_only_that_nodes_data_slots():
    assert Radio("ds", "dd").play({(1, 0): 0b01}) == [([0, 0], [UNLOCKED, OK]), ([1, 0], [OK, OK])]


def test_a_lone_slot_counts_only_if_it_is_answered():
    assert Radio("d", "d").play({(0, 0): 0}) == [([0], [OK]), ([0], [UNLOCKED])]


def test_samples_that_a_receiver_lost_cost_only_its_own_links():
    played = Radio("dd", "dd").play({(0, 0): 0b01, (1, 0): 0b11}, unheard={(0, 0): 0b10})
    assert played == [([1, 0], [OK, Status.OVERFLOW]), ([1, 1], [OK, OK])]


def test_a_slots_own_fault_goes_before_the_frames():
    assert Radio("--").play({}, [LATE, OK], UNLOCKED) == [([0, 0], [LATE, UNLOCKED])]


def test_a_dropped_packet_corrects_its_slot_once_for_those_who_sent_in_it():
    radio = Radio("dd", "d-")
    for _ in range(3):
        radio.play({(0, 0): 0, (1, 0): 0})
    for into in 0, 100:
        radio.ledger.correct(radio.at(3) + into, 1, LATE)
    assert radio.notes() == [[Correction(3, Status.LATE)], []]


def test_a_dropped_stretch_corrects_every_slot_in_it_and_no_other():
    radio = Radio("dddd")
    radio.play({(0, 0): 0})
    radio.ledger.correct(radio.at(1), radio.at(2), LATE)
    assert [note.slot for note in radio.notes()[0]] == [1, 2]


def test_nothing_is_corrected_in_a_missed_slot_or_between_trains():
    radio = Radio("dd")
    radio.play({(0, 0): 0}, [Status.OVERFLOW, OK])
    for at in -1, 0, 2 * radio.station.plan.window:
        radio.ledger.correct(at, 1, LATE)
    assert radio.notes() == [[]]


def test_a_run_whose_every_slot_is_corrected_is_given_up():
    radio = Radio("d", timeout_s=0.01)
    radio.play({(0, 0): 0})
    radio.ledger.correct(0, 1, LATE)
    with pytest.raises(HopelessRunError, match="not ready in time"):
        radio.play({(0, 0): 0})


def test_a_silent_receiver_on_another_radio_is_told_to_its_node_and_does_not_end_the_run():
    def outage(**keys):
        radio = Radio("dddd", timeout_s=0.5, **keys)
        for _ in range(50):
            assert radio.play({}) == [([0] * 4, [UNLOCKED] * 4)]
        radio.play({(0, 0): 1})
        return radio.notes()

    assert outage(elsewhere=[[0]]) == [[Unanswered(8), Answered(200)]]
    with pytest.raises(HopelessRunError):
        outage()


@pytest.mark.parametrize(
    ("failure", "cause"), [(OK, "the ACKs were not"), (UNLOCKED, "the beacon")]
)
def test_a_run_that_is_given_up_tells_lost_acks_from_a_lost_beacon(failure, cause):
    with pytest.raises(HopelessRunError, match=f"mostly because {cause}"):
        Radio("dd", timeout_s=0.01).play({}, failure=failure)
