import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_node.phy.acks import AckCodec
from sdr_node.phy.filter_bank import FilterBank
from sdr_node.phy.frame import Frame, Schedule
from sdr_node.slots import MAX_DECISION_SLOTS

from tests.support.air import make_round
from tests.support.signals import make_plan

RUN = 7


def frame_of(plan, train, links):
    return Frame(plan, Schedule(1 << 23, train, links, 0))


def codec(plan, train, links):
    return AckCodec(plan, frame_of(plan, train, links), RUN)


def spectra(plan, samples):
    return FilterBank(plan).spectrum(samples.reshape(-1, plan.window))


@given(st.integers(1, 12), st.integers(1, 12), st.integers(2, MAX_DECISION_SLOTS), st.randoms())
def test_every_link_reads_back_the_slots_that_it_earned(channels, links, train, rng):
    plan = make_plan(channels)
    earned = {(rng.randrange(links), rng.randrange(train)) for _ in range(20)}
    acks, frame = codec(plan, train, links), frame_of(plan, train, links)
    sent = make_round(
        plan, frame, RUN, 3 * train, [(*each, 0) for each in earned], rng.random() < 0.5
    )
    bitmaps, unheard = acks.read(3 * train, spectra(plan, sent), 0)
    assert not unheard
    assert np.abs(sent.view(np.float32)).max() < 1
    assert len(bitmaps) == links * -(-train // 32)
    assert earned == {
        (link, 32 * part + bit)
        for (link, part), bits in bitmaps.items()
        for bit in range(32)
        if bits >> bit & 1
    }


@pytest.mark.parametrize(
    ("run", "slot", "read"), [(RUN, 100, {(2, 0): 1}), (RUN, 99, {}), (RUN + 1, 100, {})]
)
def test_only_an_ack_of_this_run_and_this_slot_is_a_reward(run, slot, read):
    plan = make_plan()
    sent = make_round(plan, frame_of(plan, 1, 3), run, slot, [(2, 0, 1)], repeat=False)
    assert codec(plan, 1, 3).read(100, spectra(plan, sent), 0).bitmaps == read


@pytest.mark.parametrize(
    ("train", "lost", "read"),
    [
        (1, [0], [0]),
        (32, [0], [0]),
        (32, [31], [31]),
        (32, [3, 6], [3, 4, 5, 6]),
        (96, [31, 32, 95], [31, 32, 95]),
    ],
)
def test_acks_name_the_stretch_of_each_bitmap_that_the_responder_lost(train, lost, read):
    plan = make_plan()
    unheard = sum(1 << index for index in lost)
    sent = make_round(plan, frame_of(plan, train, 3), RUN, 0, [], False, unheard)
    found = codec(plan, train, 3).read(0, spectra(plan, sent), 0)
    assert found.unheard == sum(1 << index for index in read)
    assert not any(found.bitmaps.values())


@given(
    st.integers(0, 2**24 - 1), st.integers(1, 256), st.integers(1, 1023), st.integers(0, 2**22 - 1)
)
def test_a_schedule_is_announced_whole(turnaround, train, links, scenario):
    schedule = Schedule(turnaround, train, links, scenario)
    assert Schedule.unpack(schedule.pack()) == schedule
