"""`csm-mab run --inventory`, with every role on this machine."""

import json
import logging
import signal
import tomllib

import pytest

import csm_lab
from channel_emulator.iq.usrp.host import usrp_at
from sdr_node.drivers.device import UHD

from tests.support.bench import SILENT_DB, Bench, needs_iio, needs_uhd, toml
from tests.support.in_process import invoke
from tests.support.isolation import no_network
from tests.support.processes import (
    NO_REPORTS,
    alive,
    children_by_name,
    csm_mab,
    free_port,
    logged_slots,
    summary_of,
    wait_for,
)

slow = pytest.mark.slow
CRASHING = """
import os
from sdr_node import Action, Policy

class Crashing(Policy):
    def act(self, slot):
        if slot >= 40:
            {crash}
        return Action("d", 0)

    def observe(self, observation):
        pass
"""


def one_radio(folder, **radio):
    radio = {"address": f"ip:127.0.0.1:{free_port()}"} | radio
    (folder / "lab.toml").write_text(f"[band]\nfrequency_hz = 915e6\n[radio]\n{toml(radio)}")
    return folder / "lab.toml"


def local_emulator(folder, nodes):
    emulator = {"address": f"tcp://127.0.0.1:{free_port()}"}
    (folder / "lab.toml").write_text(toml({"emulator": emulator, "nodes": [{}] * nodes}))
    return folder / "lab.toml"


@slow
@pytest.mark.parametrize(
    "driver", [pytest.param("pluto", marks=needs_iio), pytest.param(UHD, marks=needs_uhd)]
)
def test_two_commands_take_one_radio_to_a_report(tmp_path_factory, start, driver):
    """The USRP is an N210, which has no profile."""
    folder = tmp_path_factory.mktemp("two")  # a socket's path must be short
    address = f"ip:127.0.0.1:{free_port()}"
    if driver == UHD:
        address, _ = usrp_at(folder / "usrp").address, no_network()
    served = one_radio(folder, driver=driver, address=address)
    virtual = ["--set", "air.real_time=false", "--set", "air.usrp=n210", "--set", "air.leak_db=20"]
    air = start("air", "example:one-radio", "--inventory", served, *virtual)
    assert any("responder is at" in line for line in air.stderr)

    saved, out = folder / "saved.toml", folder / "run"
    flags = ["--driver", driver, "--address", address, "--frequency", "915e6", "--transmit"]
    found = csm_mab("selftest", *flags, "--save", saved)
    assert found.returncode == 0, found.stdout + found.stderr
    text = saved.read_text()
    assert tomllib.loads(text).keys() == {"thin", "band", "radio"}
    again = csm_mab("selftest", *flags, "--save", saved)
    assert (again.returncode, again.stdout, saved.read_text()) == (2, "", text)

    run = ["example:one-radio", "--inventory", saved, "--out", out, "--set", "slots=160"]
    done = csm_mab("run", *run, "--transmit", "--verbose")
    assert done.returncode == 0, done.stderr
    summary = summary_of(out)
    assert [summary[key] for key in ("nodes", "slots", "missed_share")] == [7, 160, 0]
    assert f"{summary['throughput']:.3f}" in (out / "report.html").read_text()
    order = ["the run will take", "the scenario's means", "responder is process", "every node has"]
    assert sorted(order, key=done.stderr.index) == order


@slow
@needs_iio
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_when_the_launcher_is_stopped_nothing_is_left_running_or_radiating(tmp_path, start, how):
    bench = Bench(tmp_path, start, nodes=2, radios=[0, 1, 1], air="crystal_ppm = [20, 20, 20, 0]")
    flags = ["--inventory", bench.inventory, "--out", bench.out, "--transmit"]
    launcher = start("run", bench.scenario, *flags, command=NO_REPORTS)
    reached = wait_for(lambda: min(logged_slots(bench.out, node) for node in (0, 1)))
    children = children_by_name(launcher)
    assert (set(children), bench.heard_db() > SILENT_DB) == (
        {"node 0", "node 1", "responder"},
        True,
    )
    launcher.send_signal(how)
    assert launcher.wait() == (130 if how == signal.SIGINT else -how)
    wait_for(lambda: not any(map(alive, children.values())))
    assert bench.heard_db() < SILENT_DB
    summary = summary_of(bench.out)
    assert (summary["complete"], summary["slots"] >= reached) == (False, True)
    assert invoke("replay", bench.out).returncode == 0


@slow
@needs_iio
def test_a_killed_responder_is_restarted_and_so_are_the_nodes_on_its_radio(tmp_path, start):
    bench = Bench(tmp_path, start, radios=[0, 0], policy="oracle", means=[[1, 0]])
    flags = ["--inventory", bench.inventory, "--out", bench.out, "--transmit"]
    launcher = start("run", bench.scenario, *flags, command=NO_REPORTS)
    wait_for(lambda: logged_slots(bench.out, 0))
    children_by_name(launcher)["responder"].kill()
    wait_for(lambda: len(list(bench.out.glob("nodes/*"))) == 2 and logged_slots(bench.out, 0))
    assert csm_mab("lab", "stop", bench.out).returncode == 0
    assert launcher.wait() == 1
    assert "responder was killed by SIGKILL" in summary_of(bench.out)["problems"]


@slow
@pytest.mark.parametrize(
    ("crash", "words"),
    [
        ("1 / 0", "node 0: slot 40: the policy raised ZeroDivisionError"),
        ("os.abort()", "node 0 was killed by SIGABRT"),
    ],
)
def test_a_policy_that_crashes_ends_the_run_and_is_not_restarted(tmp_path, crash, words):
    (tmp_path / "crashing.py").write_text(CRASHING.format(crash=crash))
    policies = [f"{tmp_path}/crashing.py:Crashing", "csm-plus"]
    scenario = {"channels": 2, "nodes": 2, "slots": 10**9, "policy": policies}
    with pytest.raises(csm_lab.RunError, match=words):
        csm_lab.run(scenario, tmp_path / "run", inventory=local_emulator(tmp_path, 2))
    assert len(list(tmp_path.glob("run/nodes/node-000-*"))) == 1


def refusal(tmp_path, **keys):
    """What is said before anything radiates, or is even asked."""
    with pytest.raises(csm_lab.InputError, match="add --transmit") as error:
        csm_lab.run(
            {"channels": 2, "nodes": 1, "slots": 1000} | keys,
            tmp_path / "run",
            inventory=one_radio(tmp_path),
        )
    assert not (tmp_path / "run").exists()
    return str(error.value)


@pytest.mark.parametrize(
    "air", [{"real_time": False}, {"pause_s": 0.2}, {"thin": True, "drop_rate": 0.1, "radios": 2}]
)
def test_nothing_in_the_air_table_reaches_an_inventorys_radio(tmp_path, caplog, air):
    plain = refusal(tmp_path)
    assert ("a turnaround of 40 ms: 83.1 ms a slot" in plain, caplog.messages) == (True, [])
    assert refusal(tmp_path, air=air) == plain
    assert caplog.record_tuples[0][1:] == (
        logging.WARNING,
        "The inventory describes the radios, so the scenario's [air] is unused.",
    )


def test_it_says_where_rewards_will_come_from(tmp_path):
    assert "Rewards come from the links alone" in refusal(tmp_path)
    assert "means are ignored" not in refusal(tmp_path)
    assert "Rewards come from the scenario's means" in refusal(tmp_path, means=[[1, 0]])


@slow
@needs_iio
def test_a_radio_that_fails_its_check_starts_nothing(tmp_path):
    with pytest.raises(csm_lab.RunError, match=r"nothing was started\n.*\n.*Connection refused"):
        csm_lab.run("example:bench", tmp_path / "run", inventory=one_radio(tmp_path), transmit=True)
    assert not (tmp_path / "run").exists()


@slow
def test_an_inventorys_emulator_here_plays_as_the_zmq_engine_does(tmp_path, run_scenario):
    keys = {"channels": 3, "nodes": 2, "slots": 500}
    here = csm_lab.run(keys, tmp_path / "run", inventory=local_emulator(tmp_path, 2))
    assert here.table().equals(run_scenario(keys, engine="local").table())
    assert json.loads((here.path / "manifest.json").read_text())["status"] == "complete"
