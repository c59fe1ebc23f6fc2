"""The process of a radio."""

import threading

import pytest

from csm_lab.engines.by_hand import open_bench
from csm_lab.inputs.scenario import load_scenario
from sdr_node.mac import server
from sdr_node.process.reports import Heartbeat, Reached
from sdr_node.roles import RESPONDER

from tests.support.bench import Bench, needs_iio


@pytest.mark.slow
@needs_iio
def test_a_responder_shows_that_it_lives_before_any_slot_has_passed(tmp_path, start, monkeypatch):
    monkeypatch.setattr(server, "_HEARTBEAT_S", 0.0)
    monkeypatch.setattr("gc.freeze", lambda: None)
    virtual, stop, told = Bench(tmp_path, start), threading.Event(), []
    bench = open_bench(load_scenario(virtual.scenario), virtual.inventory, RESPONDER, True, 9, 0)

    def tell(event):
        told.append(type(event))
        if isinstance(event, Reached):
            stop.set()

    server.run_radio(bench.radio_spec(bench.radio_of(RESPONDER), "abc", tmp_path, 9), stop, tell)
    assert Heartbeat in told[: told.index(Reached)]
