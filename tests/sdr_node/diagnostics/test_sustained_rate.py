"""On a stream in memory, with a clock of its own for the host."""

from types import SimpleNamespace

import numpy as np
import pytest

from sdr_node.diagnostics import sustained_rate
from sdr_node.drivers.device import Device
from sdr_node.drivers.settings import DeviceIdentity, StreamSettings
from sdr_node.drivers.stream import Block, StreamFault
from sdr_node.slots import Status

from tests.support.signals import make_plan

BLOCK = 4096


class LossyStream:
    """`lost(n)` samples go by before block n. It has `flags`, or timestamps, or neither."""

    def __init__(self, lost, flags=False, hardware_time=False, virtual_time=False):
        self.hardware_time, self._lost, self._flags = hardware_time, lost, flags
        self.settings = StreamSettings(block_samples=BLOCK)
        self.settings.identity = DeviceIdentity(virtual_time=virtual_time)
        self.clock = self.reads = self.written = 0
        self._overflowed = False

    def read(self):
        lost, self.reads = self._lost(self.reads), self.reads + 1
        self._overflowed |= self._flags and lost > 0
        self.clock += lost + BLOCK
        return Block(np.ones(BLOCK, np.complex64), self.clock - BLOCK)

    def write(self, block):
        assert not block.samples.any()
        self.written += len(block.samples)

    def now(self):
        return self.clock

    def faults(self, at_once=False):
        if not (at_once and self._overflowed):
            return []
        self._overflowed = False
        return [StreamFault(Status.OVERFLOW)]


@pytest.fixture
def check(monkeypatch):
    def check(stream, slowness=1):
        clock = SimpleNamespace(perf_counter=lambda: slowness * stream.clock / 1e6)
        monkeypatch.setattr(sustained_rate, "time", clock)
        return sustained_rate.check_duplex_rate(stream, make_plan())

    return check


KINDS = [{}, {"flags": True}, {"hardware_time": True}]


@pytest.mark.parametrize("kind", KINDS)
def test_a_sound_link_passes_with_as_much_sent_as_received(check, kind):
    assert check(stream := LossyStream(lambda n: 0, **kind)).verdict == "ok"
    assert stream.written == pytest.approx(stream.reads * BLOCK, rel=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_a_slow_link_fails_with_its_rate_and_a_remedy(check, kind):
    found = check(LossyStream(lambda n: BLOCK // 4, **kind))
    assert (found.verdict, found.finding[:17]) == ("fail", "0.80 of 1.00 MS/s")
    assert "lower band.sample_rate_hz" in found.remedy


@pytest.mark.parametrize("kind", KINDS)
def test_a_pause_of_the_host_is_at_most_a_warning(check, kind):
    found = check(LossyStream(lambda n: 300_000 * (n == 200), **kind))
    assert found.verdict == ("warn" if kind else "ok")


@pytest.mark.parametrize(("lost", "verdict"), [(0, "ok"), (1, "fail")])
def test_in_virtual_time_only_lost_samples_count(check, lost, verdict):
    stream = LossyStream(lambda n: lost, flags=True, virtual_time=True)
    assert check(stream, slowness=10).verdict == verdict


@pytest.mark.parametrize(
    ("band", "block"),
    [
        ({}, 6144),
        ({"slot_s": 0.04}, 4096),
        ({"turnaround_s": 1}, 6144),
        ({"block_samples": 8192}, 8192),
    ],
)
def test_the_buffers_are_no_longer_than_a_runs(band, block):
    assert sustained_rate.trial_block(make_plan(**band), Device()) == block
