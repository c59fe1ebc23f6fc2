import pytest

from sdr_node.errors import RunError
from sdr_node.mac.node_port import NodePort
from sdr_node.slots import DATA, HEAD, LISTEN, SIGNAL, Action, Status, record_bytes
from sdr_node.transport.wire import Enter, Over, Report

OK, LATE = Status.OK, Status.LATE


def prepared(stay, train=4):
    port = NodePort(7, 4, train, [stay], (news := []).append)
    port.prepare(0)
    return port, news


def records(report):
    """The kind, ACK, status, channel and sensed bits of each."""
    width, raw = record_bytes(4), report.records
    return [
        (*HEAD.unpack_from(raw, at)[:4], raw[at + width - 1]) for at in range(0, len(raw), width)
    ]


def test_a_train_is_planned_and_reported_slot_by_slot():
    port, news = prepared((0, 100))
    port.accept(0, Action("d-sd", 2))
    assert port.plan(0, 4) == [(7, 0, DATA, 2), (7, 2, SIGNAL, 2), (7, 3, DATA, 2)]
    assert port.settle(0, [OK] * 4, [0, 0b1000, 0, 0b0001], acked=0b1000) == {OK: 4}
    assert records(news[-1]) == [
        (DATA, 0, OK, 2, 0b0100),
        (LISTEN, 0, OK, -1, 0b1000),
        (SIGNAL, 0, OK, 2, 0b0100),
        (DATA, 1, OK, 2, 0b0101),
    ]
    assert news[-1].done
    assert port.owing


def test_a_node_keeps_its_channel_through_a_missed_slot():
    port, news = prepared((0, 100))
    port.accept(0, Action("d", 2, 4))
    port.settle(0, [OK, Status.OVERFLOW, OK, Status.UNLOCKED], [0] * 4, 0)
    raw = news[-1].records
    assert [HEAD.unpack_from(raw, at)[-1] for at in range(0, len(raw), record_bytes(4))] == [2] * 4


def test_a_node_that_enters_mid_train_listens_to_its_end():
    port, news = prepared((2, 100))
    assert port.plan(0, 4) == []
    assert port.settle(0, [OK] * 4, [1, 2, 3, 4], 0) == {OK: 2}
    assert (news[0], news[1].slot, news[1].done) == (Enter(2), 2, True)
    assert records(news[1]) == [(LISTEN, 0, OK, -1, 3), (LISTEN, 0, OK, -1, 4)]


def test_a_node_that_leaves_mid_train_sends_nothing_after_that():
    port, news = prepared((0, 3))
    port.accept(0, Action("d", 1, 4))
    assert [each.index_in_train for each in port.plan(0, 4)] == [0, 1, 2]
    port.settle(0, [OK] * 4, [0] * 4, 0)
    port.prepare(4)
    _, report, over = news
    assert (len(records(report)), report.left, over) == (3, True, Over(finished=True))


def test_an_action_that_comes_after_its_frame_began_is_not_played():
    port, news = prepared((0, 100))
    assert port.plan(0, 4) == []
    port.accept(0, Action("d", 1, 8))
    assert port.settle(0, [OK] * 4, [0] * 4, 0) == {LATE: 4}
    assert news[-1].done
    port.accept(4, Action("d", 3, 4))
    assert [each.channel for each in port.plan(4, 4)] == [3] * 4


def test_an_action_that_is_a_whole_frame_late_is_asked_for_again_at_once():
    port, news = prepared((0, 100))
    port.plan(0, 4)
    port.settle(0, [OK] * 4, [0] * 4, 0)
    assert not news[-1].done
    port.accept(0, Action("d", 1, 4))
    assert news[-1] == Report(4, b"", done=True)


def test_a_missed_slot_is_blank_and_ends_the_action_with_its_train():
    port, news = prepared((0, 100), train=2)
    port.accept(0, Action("d", 1, 8))
    port.plan(0, 2)
    port.settle(0, [Status.OVERFLOW, OK], [15, 0], 0b11)
    assert records(news[-1]) == [(LISTEN, 0, Status.OVERFLOW, -1, 0), (DATA, 1, OK, 1, 0b10)]
    assert news[-1].done


def test_an_action_for_another_slot_is_refused():
    with pytest.raises(RunError, match="slot 4 is not due"):
        prepared((0, 100))[0].accept(4, Action("d", 1, 4))
