"""Nodes and the responder started by hand on virtual Plutos, and all the ways that can end."""

import signal
import struct

import numpy as np
import pytest
from sigmf import sigmffile

from csm_lab.runs.manifest import read_manifest
from csm_lab.runs.timeline import Timeline
from sdr_node.logs.events import Ending
from sdr_node.slots import Status

from tests.support.bench import IIO_DRIVERS, SILENT_DB, Bench, events, needs_iio, write_inventory
from tests.support.in_process import invoke
from tests.support.processes import csm_mab, free_port, logged_slots, summary_of, wait_for

pytestmark = pytest.mark.slow
FAILING = """
from sdr_node import Action, Policy

class Failing(Policy):
    def act(self, slot):
        assert slot < 5, "a bug in the policy"
        return Action("d", 0)

    def observe(self, observation):
        pass
"""


def sending_node(bench):
    """A node under way, whose responder has then left the air to it."""
    node, responder = bench.node(), bench.responder()
    wait_for(lambda: logged_slots(bench.out, 0) > 5)
    responder.terminate()
    assert responder.wait() == 130
    return node


def saved_count(bench):
    """The responder's slot, and the time of day at which it was there."""
    path = bench.out / "responder/count"
    return struct.unpack("<qd", (path.exists() and path.read_bytes()) or bytes(16))


def save_count(bench, slot, time_s):
    (bench.out / "responder/count").write_bytes(struct.pack("<qd", slot, time_s))


@pytest.mark.parametrize("driver", IIO_DRIVERS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_air_silent_and_the_log_whole(tmp_path, start, driver, number):
    bench = Bench(tmp_path, start, driver)
    node = sending_node(bench)
    assert bench.heard_db() > 2 * SILENT_DB
    node.send_signal(number)
    assert node.wait() == 130
    assert bench.heard_db() < SILENT_DB
    assert events(bench.out, 0)[-1].ending is Ending.STOPPED


@pytest.mark.parametrize("driver", IIO_DRIVERS)
def test_after_sigkill_only_the_carrier_is_left_and_a_command_ends_it(tmp_path, start, driver):
    bench = Bench(tmp_path, start, driver, air="carrier_db = 23\ncrystal_ppm = [20, 0, 0]")
    node = sending_node(bench)
    node.kill()
    node.wait()
    assert 2 * SILENT_DB < bench.heard_db(40) < 26  # the DDS or a burst would be at 45 dB
    assert csm_mab("silence", "--inventory", bench.inventory, "--role", 0).returncode == 0
    assert bench.heard_db() < SILENT_DB


@pytest.mark.parametrize("driver", IIO_DRIVERS)
def test_a_cut_connection_is_a_clear_error_and_the_radio_is_silenced(tmp_path, start, driver):
    cut = '[[air.faults]]\nradio = 0\nkind = "cut"\nat_s = 1'
    bench = Bench(tmp_path, start, driver, air=cut)
    node = bench.node()
    _, errors = node.communicate()
    assert node.returncode == 1
    assert f"lost the radio at {bench.addresses[0]}" in errors
    assert "Traceback" not in errors
    assert bench.heard_db() < SILENT_DB


@pytest.mark.parametrize("driver", IIO_DRIVERS)
def test_when_the_device_vanishes_the_node_says_what_may_be_left_on(tmp_path, start, driver):
    bench = Bench(tmp_path, start, driver)
    node = sending_node(bench)
    bench.air.kill()
    _, errors = node.communicate()
    assert node.returncode == 1
    assert f"csm-mab silence --address {bench.addresses[0]}" in errors
    assert "lost the radio" in events(bench.out, 0)[-1].failure


@needs_iio
@pytest.mark.parametrize("radios", [[0, 1], [0, 0]], ids=["its own radio", "a shared one"])
def test_a_failing_policy_leaves_the_air_silent_and_asks_for_no_restart(
    tmp_path, start, monkeypatch, radios
):
    monkeypatch.setenv("CSM_MAB_SERVICE", "1")
    bench = Bench(tmp_path, start, radios=radios)
    (tmp_path / "failing.py").write_text(FAILING)
    bench.scenario.write_text(bench.scenario.read_text().replace("d-csm-mab", "failing:Failing"))
    node, responder = bench.node(), bench.responder()
    assert ("a bug in the policy" in node.communicate()[1], node.returncode) == (True, 1)
    responder.terminate()
    responder.wait()
    assert bench.heard_db() < SILENT_DB


@needs_iio
def test_a_node_whose_beacon_never_returns_exits_and_says_so(tmp_path, start):
    bench = Bench(tmp_path, start, timeout_s=1)
    node = sending_node(bench)
    assert "lost the beacon for 1 s" in node.communicate()[1]
    assert (node.returncode, bench.heard_db() < SILENT_DB) == (1, True)


@needs_iio
def test_the_responder_counts_down_and_asks_only_for_logs_that_it_lacks(tmp_path, start):
    bench = Bench(tmp_path, start, nodes=2, slots=20, radios=[0, 1, 0])
    bench.node(0)
    lines = bench.responder().communicate()[1].splitlines()
    assert ("slot 0 in 2 s" in lines, any(line.startswith("0 of") for line in lines)) == (
        True,
        False,
    )
    assert lines[-1] == f"responder: finished; put the logs of node 1 in {bench.out / 'nodes'}"


@needs_iio
def test_a_restarted_responder_keeps_the_count_and_nodes_rejoin_apart(tmp_path, start):
    bench = Bench(tmp_path, start, nodes=2, slots=480)
    nodes, responder = [bench.node(0, "--capture", 3), bench.node(1)], bench.responder()
    wait_for(lambda: saved_count(bench)[0] > 300)
    responder.kill()
    responder.wait()
    # As if 50 slots had passed, however long the restart takes.
    save_count(bench, saved_count(bench)[0] + 50, 1e12)
    assert [each.wait() for each in [bench.responder(), *nodes]] == [0, 0, 0]
    summary = summary_of(bench.out)
    (run,) = Timeline(bench.out).chunks()
    assert (summary["complete"], summary["shared_share"], summary["slots"]) == (True, 0, 480)
    assert (run.status[:, 300:] == Status.UNLOCKED).any(axis=1).all()
    assert sorted(run.held[:, -1]) == [0, 1]
    assert bench.heard_db() < SILENT_DB
    assert "never overwritten" in bench.responder().communicate()[1]

    capture = sigmffile.fromfile(str(bench.out / "captures/node-000-000.sigmf-meta"))
    capture.validate()
    assert capture.sample_count == 750_000
    note = next(a for a in capture.get_annotations() if a["core:label"].endswith("sent"))
    samples = capture.read_samples(note["core:sample_start"], note["core:sample_count"])
    peak_hz = 915e6 + np.fft.fftfreq(len(samples), 1e-6)[np.abs(np.fft.fft(samples)).argmax()]
    assert note["core:freq_lower_edge"] < peak_hz < note["core:freq_upper_edge"]


@needs_iio
def test_a_responder_that_is_restarted_after_the_runs_time_does_not_call_it_complete(
    tmp_path, start
):
    bench = Bench(tmp_path, start, slots=10_000)
    responder = bench.responder()
    wait_for(lambda: saved_count(bench)[1])
    responder.kill()
    responder.wait()
    slot, then = saved_count(bench)
    save_count(bench, slot, then - 3600)
    again = bench.responder()
    assert ("the run's time has passed" in again.communicate()[1], again.returncode) == (True, 1)
    assert read_manifest(bench.out).status == "failed"


@pytest.mark.parametrize(
    ("radio", "flags", "message"),
    [
        ({}, [], "add --transmit"),
        ({"address": ""}, ["--transmit"], "none is ever searched for"),
        ({"address": "ip:"}, ["--transmit"], "none is ever searched for"),
        ({"address": "usb:"}, ["--transmit"], "none is ever searched for"),
        ({"tx_gain_db": 0}, ["--transmit"], "over the cap of -20"),
        ({"driver": "gnu-radio"}, ["--transmit"], "did you mean 'gnuradio'"),
    ],
)
@pytest.mark.parametrize("command", [["node", "--node", 0], ["responder"]])
def test_nothing_starts_without_an_address_a_safe_gain_and_the_flag(
    tmp_path, write_scenario, command, radio, flags, message
):
    radios = [{"address": f"ip:127.0.0.1:{free_port()}"} | radio for _ in range(2)]
    inventory = write_inventory(tmp_path / "lab.toml", radios)
    arguments = [write_scenario(nodes=1), "--inventory", inventory, "--out", tmp_path / "run"]
    done = invoke(*command, *arguments, *flags)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "run").exists()


def test_there_is_no_default_frequency(tmp_path, write_scenario):
    (tmp_path / "lab.toml").write_text(f'[[nodes]]\naddress = "ip:127.0.0.1:{free_port()}"')
    arguments = ["--inventory", tmp_path / "lab.toml", "--out", tmp_path / "run", "--transmit"]
    done = invoke("node", write_scenario(nodes=1), "--node", 0, *arguments)
    assert (done.returncode, "set band.frequency_hz" in done.stderr) == (2, True)
