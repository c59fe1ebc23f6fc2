import time

import pytest

from sdr_node.process.clock import AwakeClock


def test_the_awake_clock_keeps_short_waits_and_leaves_out_a_sleep(monkeypatch):
    readings = iter([100.0, 100.25, 100.5, 160.5, 160.6])
    monkeypatch.setattr(time, "monotonic", readings.__next__)
    clock = AwakeClock()
    seen = [clock.now() for _ in range(4)]
    monkeypatch.undo()
    assert (seen, clock.asleep_s) == (pytest.approx([0.25, 0.5, 0.75, 0.85]), 59.75)
