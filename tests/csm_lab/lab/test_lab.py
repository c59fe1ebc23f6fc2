"""`csm-mab lab` on three hosts, on a good afternoon and on a bad one."""

import json
import re
import signal
import subprocess
import sys

import pytest

import csm_lab
from csm_lab.inputs.inventory import Host, Inventory
from csm_lab.launcher.processes import read_states
from csm_lab.launcher.remote import Remote
from csm_lab.live.tail import RunTail
from csm_lab.runs.manifest import read_manifest
from csm_lab.runs.timeline import Timeline

from tests.support.bench import QUICK, QUICK_TRAINS, SILENT_DB, needs_iio, toml
from tests.support.hosts import CABLES, HOSTS, SMALL, Lab
from tests.support.in_process import invoke
from tests.support.processes import csm_mab, logged_slots, summary_of, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("lab")]
OWN_POLICY = """
from sdr_node.policies.csm_plus import CsmPlus

class Mine(CsmPlus):
    pass
"""
LISTEN = f"""
import numpy as np
from sdr_node.phy.settings import Band
from sdr_node.drivers.device import Device
from sdr_node.mac.streams import open_stream
from sdr_node.phy.band import Plan
from tests.support.bench import peak_db

stream = open_stream(Device(address="ip:{CABLES}:5003"), Plan(Band(915e6), 3), transmit=False)
print(peak_db(np.concatenate([stream.read().samples for _ in range(40)])))
stream.close()
"""
GAINS = f"""
from tests.support.transmitter import Transmitter

transmitter = Transmitter("ip:{CABLES}:5001")
while (highest_db := transmitter.gain_db) < -89:
    pass
print("it has begun", flush=True)
while transmitter.is_on:
    highest_db = max(highest_db, transmitter.gain_db)
print(highest_db)
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("lab"))
    try:
        lab.build()
        yield lab
    finally:
        lab.close()
    assert not list(lab.folder.rglob("owned"))


def write_inventory(lab, path, radios=0):
    """A node on each host. The emulator or the responder shares the first."""
    text = toml({"ssh": lab.ssh}) + "[band]\nfrequency_hz = 915e6\n" + toml(QUICK)
    for host in HOSTS:
        text += f"[hosts.{host}]\n" + toml(
            {"command": str(lab.program), "folder": str(lab.disks[host])}
        )
    if not radios:
        text += f'[emulator]\nhost = "a"\naddress = "tcp://{HOSTS["a"]}:5555"\n'
    for node, host in enumerate([*HOSTS, "a"][: max(3, radios)]):
        text += f'[[nodes]]\nhost = "{host}"\n' + f'address = "ip:{CABLES}:{5000 + node}"\n' * bool(
            radios
        )
    if radios:
        text += f'[responder]\nhost = "a"\naddress = "ip:{CABLES}:5009"\n'
    path.write_text(text)
    return path


@pytest.fixture
def start_air(lab, tmp_path, start):
    """Returns the inventory. The air has one more radio, which only listens."""

    def start_air(more=""):
        scenario = tmp_path / "air.toml"
        keys = {"channels": 3, "nodes": 4, "slots": 9, "policy": "csm-plus"}
        scenario.write_text(f"{toml(keys)}[air]\nreal_time = false\n{more}")
        inventory = write_inventory(lab, tmp_path / "lab.toml", radios=4)
        air = start("air", scenario, "--inventory", inventory, "--insecure", command=lab.command)
        assert "is at" in air.stderr.readline()
        return inventory

    return start_air


def heard_db(lab, request):
    line = [*lab.inside("op"), sys.executable, "-c", LISTEN]
    return float(subprocess.check_output(line, cwd=request.config.rootpath))


def nothing_runs(lab):
    return not any(lab.running(host) for host in HOSTS)


def folder_of(lab, run_dir, node):
    """The run's folder on the node's host, once there is one."""
    run_id = wait_for(lambda: read_manifest(run_dir)).run_id
    disk = lab.disk_of(list(HOSTS)[node])
    return wait_for(lambda: next(disk.glob(f"{run_id}-*"), None))


def await_channels(lab, run_dir, *nodes):
    """Until `lab status` has them on the air. It is slow, so their logs are watched first."""

    def on_air():
        text = lab.csm_mab("lab", "status", run_dir).stdout
        return all(re.search(rf"node {node}: on air, channel \d", text) for node in nodes)

    tails = [RunTail(folder_of(lab, run_dir, node)) for node in nodes]
    wait_for(lambda: all(any(view.channel >= 0 for view in tail.poll()) for tail in tails))
    wait_for(on_air)


def test_an_emulated_run_with_ones_own_policy_ends_in_a_report(lab, tmp_path, write_scenario):
    (tmp_path / "mine.py").write_text(OWN_POLICY)
    scenario, out = write_scenario(policy="mine:Mine"), tmp_path / "run"
    arguments = [scenario, "--inventory", write_inventory(lab, tmp_path / "lab.toml"), "--out", out]
    planned = lab.csm_mab("lab", "run", *arguments, "--dry-run").stdout
    assert (f"runs emulator, at tcp://{HOSTS['a']}:5555" in planned, out.exists()) == (True, False)
    done = lab.csm_mab("lab", "run", *arguments, "--note", "cables <swapped>", report=True)
    assert done.returncode == 0, done.stderr
    assert "cables &lt;swapped&gt;" in (out / "report.html").read_text()
    wait_for(lambda: nothing_runs(lab))
    csm_mab("run", scenario, "--engine", "local", "--out", tmp_path / "local")
    for name in "run", "local":
        invoke("export", tmp_path / name, tmp_path / f"{name}.csv")
    assert (tmp_path / "run.csv").read_bytes() == (tmp_path / "local.csv").read_bytes()
    assert csm_mab("replay", out, "--policy-dir", out / "policy").returncode == 0

    log = out / "nodes/node-001-000.log"
    whole = log.read_bytes()
    log.write_bytes(b"spoilt")
    assert lab.csm_mab("lab", "collect", out).returncode == 0
    assert [path.read_bytes() for path in sorted(log.parent.glob("node-001*"))] == [
        whole,
        b"spoilt",
    ]


def test_on_a_bad_afternoon_the_others_go_on_and_nothing_is_lost(
    lab, tmp_path, start, write_scenario
):
    clock = "[clock]\nslot_s = 0.005\ntimeout_s = 2"
    scenario, out = write_scenario(clock, slots=1_000_000, policy="csm-plus"), tmp_path / "run"
    inventory = write_inventory(lab, tmp_path / "lab.toml")
    operator = start(
        "lab", "run", scenario, "--inventory", inventory, "--out", out, command=lab.command
    )
    await_channels(lab, out, 0, 1, 2)

    first = lab.running("a")["sdr_node", "node-0"]
    first.kill()
    wait_for(lambda: lab.running("a").get(("sdr_node", "node-0"), first) != first)
    first = lab.running("b")["sdr_node", "node-1"]
    lab.connect("b", up=False)
    lab.on(SMALL, "cp", "/dev/zero", lab.disks[SMALL] / "filler")
    assert any("host b cannot be reached" in line for line in operator.stderr)
    operator.kill()
    partial = lab.csm_mab("lab", "collect", out)
    assert (partial.returncode, "logs of node-1 may be missing" in partial.stdout) == (1, True)
    lab.connect("b", up=True)
    wait_for(lambda: not lab.running(SMALL))
    await_channels(lab, out, 0, 1)
    folders = [folder_of(lab, out, node) for node in (0, 1)]
    reached = max(map(logged_slots, folders, (0, 1)))
    wait_for(lambda: min(map(logged_slots, folders, (0, 1))) > reached)

    assert lab.csm_mab("lab", "stop", out).returncode == 0
    assert lab.csm_mab("lab", "collect", out, report=True).returncode == 0
    wait_for(lambda: nothing_runs(lab))
    lab.on(SMALL, "rm", lab.disks[SMALL] / "filler")
    run_id = json.loads((out / "lab.json").read_text())["run_id"]
    for node, host in enumerate(HOSTS):
        logs = sorted(out.glob(f"nodes/node-00{node}-*.log"))
        theirs = lab.on(host, "sh", "-c", 'cat "$0"/$1-*/nodes/* | cksum', lab.disks[host], run_id)
        ours = subprocess.check_output("cksum", input=b"".join(map(type(out).read_bytes, logs)))
        assert theirs.stdout == ours.decode()
    summary, page = summary_of(out), (out / "report.html").read_text()
    assert {gap["node"] for gap in summary["gaps"]} == {0, 1, 2}
    assert all(f"Node {node} has no log of slots" in page for node in range(3))
    assert all(
        words in page for words in ("killed by SIGKILL", "lost the emulator", "No space left")
    )
    last_lives = {life.header.node: life for life in Timeline(out).logs}
    assert all(last_lives[node].spans[-1].stop > reached for node in (0, 1))


@needs_iio
def test_a_run_on_virtual_plutos_survives_a_killed_node(lab, tmp_path, start, start_air, request):
    scenario, out = tmp_path / "s.toml", tmp_path / "run"
    scenario.write_text(toml({"channels": 3, "nodes": 3, "slots": 480, "policy": "csm-plus"}))
    arguments = ["lab", "run", scenario, "--inventory", start_air(), "--out", out, "--limit", 3000]
    assert "add --transmit" in lab.csm_mab(*arguments).stderr
    operator = start(*arguments, "--transmit", command=lab.command)
    await_channels(lab, out, 1)
    lab.running("b")["sdr_node", "node-1"].kill()
    output, errors = operator.communicate()
    summary = summary_of(out)
    assert (summary["policy"], summary["slots"], summary["shared_share"]) == ("csm-plus", 480, 0), (
        errors
    )
    assert [gap["node"] for gap in summary["gaps"]] == [1]
    assert sorted(node["channel"] for node in summary["per_node"]) == [0, 1, 2]
    assert "node-1 was killed by SIGKILL" in output
    assert "serial: virtual-2" in (out / "report.html").read_text()
    wait_for(lambda: nothing_runs(lab))
    assert heard_db(lab, request) < SILENT_DB
    assert invoke("replay", out).returncode == 0


@needs_iio
def test_a_run_and_a_killed_sweep_mix_a_radio_here_with_one_behind_ssh(lab, tmp_path, start):
    scenario, inventory, out = tmp_path / "s.toml", tmp_path / "lab.toml", tmp_path / "run"
    keys = {"channels": 3, "nodes": 3, "slots": 480, "policy": "csm-field"}
    scenario.write_text(toml(keys) + "[air]\nreal_time = false")
    here, far = {"address": "ip:127.0.0.1:5009"}, {"host": "b", "address": f"ip:{CABLES}:5001"}
    host = {"command": str(lab.program), "folder": str(lab.disks["b"])}
    tables = {"ssh": lab.ssh, "band": QUICK_TRAINS | {"frequency_hz": 915e6}, "hosts": {"b": host}}
    tables |= {"responder": far, "nodes": [here, here, far]}
    apart = here | {"receiver": far | {"address": f"ip:{CABLES}:5002"}}
    inventory.write_text(toml(tables | {"nodes": [apart, here, far]}))
    air = start("air", scenario, "--inventory", inventory, "--insecure", command=lab.command)
    assert "is at" in air.stderr.readline()
    done = lab.csm_mab("run", scenario, "--inventory", inventory, "--out", out, "--transmit")
    assert done.returncode == 0, done.stderr
    summary = summary_of(out)
    assert sorted(node["channel"] for node in summary["per_node"]) == [0, 1, 2]
    assert (summary["complete"], summary["missed_share"]) == (True, 0)
    assert [log.parent.name for log in sorted(out.glob("*/receiver-0-000.log"))] == [
        "phy",
        "radios",
        "sounding",
    ]
    wait_for(lambda: nothing_runs(lab))

    inventory.write_text(toml(tables))
    out = tmp_path / "sweep"
    command = ["sweep", scenario, "--inventory", inventory, "--out", out, "--transmit"]
    command += ["--seeds", 2, "--set", "slots=1600"]
    operator = start(*command, command=lab.no_reports)
    first = "train-000/runs/00-*"
    wait_for(lambda: any(logged_slots(each, 0) for each in out.glob(first)))
    operator.kill()
    assert "responder is running" in lab.csm_mab("lab", "status", out / "train-000").stdout
    done = lab.csm_mab(*command)
    assert (done.returncode, "s more" in done.stderr) == (0, True), done.stderr
    for run_dir in out.glob("train-000/runs/*"):
        assert csm_lab.open_run(run_dir).summary["complete"]
    assert invoke("replay", run_dir).returncode == 0
    wait_for(lambda: nothing_runs(lab))


@needs_iio
def test_with_the_operator_gone_the_hosts_end_the_run_at_its_limit(
    lab, tmp_path, start, start_air, request
):
    scenario, inventory = tmp_path / "s.toml", start_air()
    scenario.write_text("channels = 3\nnodes = 1\nslots = 1_000_000")
    roles = {("sdr_node", "node-0"), ("sdr_node.mac.server", "responder")}

    def abandon(out, limit_s):
        flags = ["--inventory", inventory, "--out", out, "--transmit", "--limit", limit_s]
        operator = start("lab", "run", scenario, *flags, command=lab.no_reports)
        wait_for(lambda: roles <= lab.running("a").keys() or operator.poll() is not None)
        operator.kill()
        operator.wait()

    abandon(out := tmp_path / "far", 3000)  # which no listening can outlast
    wait_for(lambda: heard_db(lab, request) > SILENT_DB)
    assert roles <= lab.running("a").keys()
    assert lab.csm_mab("lab", "stop", out).returncode == 0

    abandon(out := tmp_path / "near", 12)
    wait_for(lambda: nothing_runs(lab))
    assert heard_db(lab, request) < SILENT_DB
    assert "was stopped at its limit of 12 s" in lab.csm_mab("lab", "collect", out).stdout


@needs_iio
def test_the_transmitting_check_names_a_hidden_pair_and_a_loud_node(lab, start_air, write_scenario):
    hidden, loud = (
        "between = [0, 2], snr_db = [30, -40, 30]",
        'between = [1, "responder"], snr_db = 42',
    )
    links = f"links = [{{{hidden}}}, {{{loud}}}]"
    arguments = [write_scenario(channels=3), "--inventory", start_air(links), "--transmit"]
    done = lab.csm_mab("lab", "check", *arguments)
    assert "fail  hidden pairs    nodes 0 and 2 on channel 1\n" in done.stdout, done.stderr
    assert (done.returncode, "node 1 is 12 dB over" in done.stdout) == (1, True)


@needs_iio
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_self_test_on_another_host_stops_with_its_command(lab, start, start_air, request, number):
    flags = ["--inventory", start_air("leak_db = 0"), "--role", 1]
    lab.csm_mab("silence", *flags)
    watching = [*lab.inside("op"), sys.executable, "-c", GAINS]
    gains = start(command=watching, cwd=request.config.rootpath)
    operator = start("selftest", *flags, "--channels", 3, "--transmit", command=lab.command)
    assert gains.stdout.readline()
    operator.send_signal(number)
    assert float(gains.stdout.read()) < -20  # the cap, which it would have reached
    operator.wait()
    wait_for(lambda: nothing_runs(lab))


@needs_iio
def test_the_transmitting_check_stops_on_every_host_when_it_is_killed(
    lab, start, start_air, write_scenario
):
    arguments = [write_scenario(channels=3), "--inventory", start_air(), "--transmit"]
    before = set(lab.disk_of("a").iterdir())
    operator = start("lab", "check", *arguments, command=lab.command)
    wait_for(lambda: ("sdr_node.mac.server", "responder") in lab.running("a"))
    operator.kill()
    wait_for(lambda: nothing_runs(lab))
    (folder,) = set(lab.disk_of("a").iterdir()) - before
    assert [(role.finished, role.problems) for role in read_states(folder)] == [(False, [])] * 3


def test_a_host_without_the_product_is_named_and_nothing_starts(lab, tmp_path, write_scenario):
    inventory = write_inventory(lab, tmp_path / "lab.toml")
    inventory.write_text(inventory.read_text().replace("csm mab", "absent", 1))
    done = lab.csm_mab(
        "lab", "run", write_scenario(), "--inventory", inventory, "--out", tmp_path / "run"
    )
    assert (done.returncode, "host a has no csm-mab" in done.stderr) == (1, True)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("where", ["settings", "inventory"])
def test_ending_our_connection_ends_none_that_would_share_it(lab, tmp_path, start, where):
    sharing = ["ControlMaster=auto", f"ControlPath={lab.folder}/{where}"]
    ssh = [*lab.inside("op"), *lab.ssh, *(f"-o{option}" for option in sharing)]
    if where == "settings":
        settings = tmp_path / "config"
        settings.write_text("\n".join([*sharing, f"Include {lab.folder}/ssh_config"]))
        ssh = [*lab.inside("op"), "ssh", "-F", str(settings)]
    agent = tmp_path / "agent"
    agent.write_text("#!/bin/sh\nexec cat\n")
    agent.chmod(0o755)
    remote = Remote(Inventory(ssh=ssh, hosts={"a": Host(command=str(agent))}), "a")
    with remote.conversation({}) as ours:
        assert ours.read(3) == b"{}\n"
        theirs = start("a", "echo in; cat", command=ssh, stdin=subprocess.PIPE)
        assert theirs.stdout.readline() == "in\n"
    print("still in", file=theirs.stdin, flush=True)
    assert theirs.stdout.readline() == "still in\n"
