import numpy as np
import pytest

from sdr_node.mac.ack_reader import AckReader
from sdr_node.mac.node_port import Transmission
from sdr_node.mac.sending import Train
from sdr_node.slots import DATA, Status

from tests.support.air import locked_beacon, make_station, put_round
from tests.support.signals import signal

SLOT, EARNED = 8, [(1, 0, 2)]
LONE, BITMAPS = {(1, 0): 1}, {(0, 0): 0, (1, 0): 1}


class Radio:
    def __init__(self, train=1):
        self.station = make_station(train)
        self.duplex, self.frame = self.station.duplex, self.station.frame
        self.beacon = locked_beacon(self.station, SLOT)
        self.reader = AckReader(self.station, self.beacon)

    def put(self, earned=EARNED, **keys):
        put_round(self.station, self.beacon.start, self.beacon.slot, earned, **keys)

    def read(self, delay=0):
        sent = [Transmission(1, 0, DATA, 2)]
        train = Train(self.frame, self.beacon.slot, self.beacon.start, sent)
        acks = self.duplex.finish(self.reader.read(train, delay))
        self.beacon.advance()
        assert not acks.unheard
        return acks.bitmaps, acks.status


@pytest.mark.parametrize(("train", "bitmaps"), [(1, LONE), (4, BITMAPS)])
def test_a_whole_first_round_is_not_followed_by_a_wait_for_the_repeat(train, bitmaps):
    radio = Radio(train)
    radio.put()
    assert radio.read() == (bitmaps, Status.OK)
    assert radio.duplex.heard < radio.frame.ack_offset + radio.frame.repeat_gap


def test_the_repeat_stands_in_for_a_first_round_that_was_not_heard():
    radio = Radio()
    radio.put(repeat=True)
    assert radio.read() == (LONE, Status.OK)


def test_the_repeat_supplies_a_bitmap_that_was_jammed():
    radio = Radio(4)
    radio.put()
    channel = radio.frame.bitmap_place(1, 0, repeat=False)[1]
    jammer = signal(radio.station.plan, np.random.default_rng(0), channel, -10)
    radio.duplex.put(radio.frame.ack_offset, jammer)
    radio.put(repeat=True)
    assert radio.read() == (BITMAPS, Status.OK)


def test_the_repeat_is_not_awaited_if_the_next_frame_would_be_late():
    radio = Radio()
    radio.duplex.has_time = lambda samples: False
    radio.put(repeat=True)
    assert radio.read() == ({}, Status.UNLOCKED)


def test_a_late_round_counts_but_does_not_keep_the_lock():
    radio = Radio()
    for lost in False, True:
        radio.put(late=3000)
        assert (radio.read(), radio.beacon.is_lost) == ((LONE, Status.OK), lost)


def test_the_lock_is_lost_after_two_silent_frames_in_a_row():
    radio, seen = Radio(), []
    for heard in False, True, False, False:
        if heard:
            radio.put()
        _, status = radio.read()
        seen.append((status, radio.beacon.is_lost))
    missed = Status.UNLOCKED
    assert seen == [(missed, False), (Status.OK, False), (missed, False), (missed, True)]


def test_rounds_in_lost_samples_are_an_overflow_and_do_not_cost_the_lock():
    radio = Radio()
    for _ in range(2):
        radio.duplex.drop(radio.beacon.start + radio.frame.ack_offset)
        assert radio.read() == ({}, Status.OVERFLOW)
    assert not radio.beacon.is_lost


@pytest.mark.parametrize(
    ("repeated", "acks"), [(True, (LONE, Status.OK)), (False, ({}, Status.UNDERFLOW))]
)
def test_a_burst_that_was_put_off_needs_the_repeat(repeated, acks):
    radio = Radio()
    radio.put(earned=[])
    if repeated:
        radio.put(repeat=True)
    assert radio.read(delay=500) == acks


def jam(radio, repeat, level, share=0.5):
    """Noise over the whole band, in the last part of a round."""
    window = radio.station.plan.window
    start = radio.beacon.start + radio.frame.ack_offset + repeat * radio.frame.repeat_gap
    parts = np.random.default_rng(1).standard_normal(2 * int(share * window), np.float32)
    radio.duplex.put(start + window - len(parts) // 2, (level * parts).view(np.complex64))


def test_a_beacon_that_is_half_drowned_in_both_rounds_still_keeps_the_lock():
    radio = Radio()
    for _ in range(3):
        for repeat in False, True:
            radio.put(repeat=repeat)
            jam(radio, repeat, level=3)
        assert (radio.read(), radio.beacon.is_lost) == (({}, Status.OK), False)


def test_interference_alone_is_not_taken_for_a_beacon():
    radio = Radio()
    for repeat in False, True:
        jam(radio, repeat, level=3, share=1)
    assert radio.read() == ({}, Status.UNLOCKED)


def test_a_lone_ack_is_sought_in_the_repeat_if_its_round_was_disturbed():
    radio = Radio()
    radio.put()
    radio.read()
    radio.put(earned=[])  # as if the burst had taken the ACK, and spared the beacon
    jam(radio, False, level=0.05)
    radio.put(repeat=True)
    assert radio.read() == (LONE, Status.OK)


def test_acks_keep_the_lock_while_the_beacons_sub_band_is_in_a_fade():
    radio = Radio(4)
    radio.put()
    start, samples = radio.duplex.air.pop()
    spectrum = np.fft.fft(samples)
    spectrum[128:384] = 0
    radio.duplex.put(start, np.fft.ifft(spectrum).astype(np.complex64))
    assert radio.read() == (BITMAPS, Status.OK)
