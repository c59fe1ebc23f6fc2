"""Nodes that share a radio, started by hand."""

import pytest

from csm_lab.runs.timeline import Timeline
from sdr_node.slots import Status

from tests.support.bench import SILENT_DB, Bench, events, needs_iio
from tests.support.processes import logged_slots, wait_for

pytestmark = [pytest.mark.slow, needs_iio]
PAIR = {
    "nodes": 2,
    "policy": "oracle",
    "means": [[1, 0], [0, 1]],
    "policy_options": {"decision_slots": 16},
}


def test_a_node_that_is_killed_and_restarted_does_not_disturb_the_other(tmp_path, start):
    bench = Bench(tmp_path, start, radios=[0, 0, 0], **PAIR)
    victim, other, responder = bench.node(0), bench.node(1), bench.responder()
    wait_for(lambda: logged_slots(bench.out, 0))
    assert "node 0 is already connected" in bench.node(0).communicate()[1]
    victim.kill()
    victim.wait()
    assert (
        bench.finish("silence", "--inventory", bench.inventory, "--role", 0, "--unless-shared")[0]
        == 0
    )
    reached, again = logged_slots(bench.out, 1), bench.node(0)
    wait_for(
        lambda: (
            len(list(bench.out.glob("nodes/node-000-*"))) == 2
            and logged_slots(bench.out, 0) > reached + 100
        )
    )
    responder.terminate()
    assert [each.wait() for each in (responder, other, again)] == [130, 1, 1]
    chunks = list(Timeline(bench.out).chunks())
    assert all(
        (each.ack[1] & (each.status[1] == Status.OK))[each.present[1]].all() for each in chunks
    )
    assert chunks[-1].ack[0, -16:].all()


def test_if_the_radios_process_dies_the_radio_is_silenced_and_its_nodes_say_why(
    tmp_path, start, monkeypatch
):
    monkeypatch.setenv("CSM_MAB_SERVICE", "1")
    bench = Bench(tmp_path, start, radios=[0, 0, 1], air="crystal_ppm = [20, 20, 0, 0]", **PAIR)
    nodes, radio, responder = [bench.node(0), bench.node(1)], bench.radio(), bench.responder()
    wait_for(lambda: logged_slots(bench.out, 0))
    assert bench.radio(1).wait() == 2  # as a second unit for the same radio
    radio.kill()
    for number, node in enumerate(nodes):
        assert ("its radio's process has died" in node.communicate()[1], node.returncode) == (
            True,
            75,
        )
        assert "radio's process has died" in events(bench.out, number)[-1].failure
    responder.terminate()
    responder.wait()
    assert bench.heard_db() < SILENT_DB


@pytest.mark.parametrize("radios", [[0, 1], [0, 0]], ids=["its own radio", "a shared one"])
def test_a_node_with_another_scenario_than_the_responders_is_told_so(tmp_path, start, radios):
    bench = Bench(tmp_path, start, radios=radios)
    node, _ = bench.node(0, "--seed", 5), bench.responder()
    assert ("another scenario" in node.communicate()[1], node.returncode) == (True, 1)
