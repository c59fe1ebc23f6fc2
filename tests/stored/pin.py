"""Pin a release: store what it writes and what it offers, for every later one to be tested on.

Run it once, as root, from the root of this checkout, with the release's own interpreter:

    unshare --uts sh -c 'hostname lab && RELEASE/.venv/bin/python -P tests/stored/pin.py FOLDER'

FOLDER must hold `inputs/` and nothing else. The host's name is changed to keep it out of the logs.
Before the next release is pinned, give this script and its inputs whatever that release adds.
Afterwards, delete `unreleased/`.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import msgspec
import zmq

import csm_lab  # the release's, since this checkout is only put on the path afterwards

sys.path.append(str(Path(__file__).resolve().parents[2]))

from sdr_node.policy_loader import BUILT_IN
from sdr_node.transport.wire import WIRE_VERSION

from tests.support import formats, release
from tests.support.processes import (
    COMMAND,
    children_by_name,
    csm_mab,
    free_port,
    logged_slots,
    wait_for,
)

HERE = Path(__file__).resolve().parent
SWEEP = ["inputs/sweep.toml", "--vary", "nodes=2..3", "--seeds", "3", "--workers", "1"]
RADIO_SWEEP = ["inputs/radio-sweep.toml", "--vary", "policy=csm-plus,selfish-ucb", "--seeds", "2"]
RADIO_SWEEP += ["--engine", "iq"]
#: Trains, a list of channels, and an action that breaks a train.
SCRIPT = [
    ["hello", 0, 2, 4],
    ["act", 0, ["dds", [0, 1, 1], 8, 1, None]],
    ["act", 8, ["-", -1, 4, None, 1]],
    ["act", 12, ["d", 0, 3, 0, None]],
]


def succeed(*arguments, **more):
    done = csm_mab(*arguments, **more)
    assert done.returncode == 0, done.stderr
    return done.stdout


def store(name, value):
    Path(name).write_text(json.dumps(value, indent=1, sort_keys=True) + "\n")


def make_runs():
    succeed("run", "inputs/measured.toml", "--out", "measured", "--engine", "iq", "--capture", 0.2)
    for name in "own", "auction":
        succeed("run", f"inputs/{name}.toml", "--out", name)
    killed = subprocess.Popen([*COMMAND, "run", "inputs/killed.toml", "--out", "killed"])
    wait_for(lambda: logged_slots(Path("killed"), 1) > 400)
    killed.send_signal(signal.SIGSTOP)  # so that it cannot record its children's end
    for child in children_by_name(killed).values():
        child.kill()
    killed.kill()
    killed.wait()
    Path("lab-hosts").mkdir()
    with tempfile.TemporaryDirectory() as tools:
        environment = release.local_ssh(Path(tools, "bin"), Path("lab-hosts").absolute())
        lab = ["inputs/lab.toml", "--inventory", "inputs/inventory-lab.toml", "--out", "lab"]
        succeed("lab", "run", *lab, "--note", "two hosts", env=environment)
    Path("lab/report.html").unlink()
    store(
        "runs.json",
        {
            name: {
                "summary": (result := csm_lab.open_run(name)).summary,
                "export": release.export_digest(result),
                "measurements": release.measurements_digest(result),
                "replay": succeed("replay", name),
            }
            for name in ("measured", "own", "auction", "killed", "lab")
        },
    )
    capture = "measured/captures/node-000-000.sigmf-meta"
    with tempfile.TemporaryDirectory() as folder:
        store(
            "sense.json",
            json.loads(succeed("sense", capture, "--json", "--out", f"{folder}/a.png")),
        )


def make_policy_runs():
    script = HERE.joinpath("pin_policies.py").read_bytes()
    subprocess.run([sys.executable, "-P", "-"], input=script, check=True)


def make_sweep():
    sweep = subprocess.Popen([*COMMAND, "sweep", *SWEEP, "--out", "sweep"])
    journal = Path("sweep/cells.jsonl")
    wait_for(lambda: journal.exists() and journal.read_bytes().count(b"\n") > 2)
    sweep.send_signal(signal.SIGINT)
    assert sweep.wait() == 130
    with tempfile.TemporaryDirectory() as folder:
        succeed("sweep", *SWEEP, "--out", folder)
        shutil.copy(Path(folder, "runs.csv"), "sweep-runs.csv")


def make_radio_sweep():
    sweep = subprocess.Popen([*COMMAND, "sweep", *RADIO_SWEEP, "--out", "radio-sweep"])
    runs = Path("radio-sweep/train-000/runs")
    wait_for(lambda: any(logged_slots(each, 1) > 40 for each in runs.glob("*")))
    sweep.send_signal(signal.SIGINT)
    assert sweep.wait() == 130
    store(
        "radio-sweep.json",
        {
            folder.name: {
                "summary": (result := csm_lab.open_run(folder)).summary,
                "export": release.export_digest(result),
                "replay": succeed("replay", folder),
            }
            for folder in runs.iterdir()
        },
    )
    with tempfile.TemporaryDirectory() as folder:
        succeed("sweep", *RADIO_SWEEP, "--out", shutil.copytree("radio-sweep", f"{folder}/whole"))
        shutil.copy(Path(folder, "whole/runs.csv"), "radio-sweep-runs.csv")


def record_wire():
    """A real node talks to the emulator through a relay. Then a script tries the rarer messages."""
    exchanges = {}
    for name in "node", "script":
        with tempfile.TemporaryDirectory() as folder, zmq.Context() as context:
            address = f"tcp://127.0.0.1:{free_port()}"
            serving = ["emulator", "inputs/wire.toml", "--out", f"{folder}/a", "--bind", address]
            emulator = subprocess.Popen([*COMMAND, *serving])
            with context.socket(zmq.DEALER) as upstream, context.socket(zmq.ROUTER) as relay:
                upstream.connect(address)
                talk = relay_node if name == "node" else play_script
                exchanges[name] = [
                    [who, frame.hex()] for who, frame in talk(upstream, relay, folder)
                ]
                upstream.linger = 0
            emulator.terminate()
            emulator.wait()
    store("wire.json", exchanges)


def relay_node(upstream, relay, folder):
    address = f"tcp://127.0.0.1:{relay.bind_to_random_port('tcp://127.0.0.1')}"
    joining = ["node", "inputs/wire.toml", "--node", "0", "--out", f"{folder}/b"]
    node = subprocess.Popen([*COMMAND, *joining, "--connect", address])
    while True:
        peer, request = relay.recv_multipart()
        yield "node", request
        if msgspec.msgpack.decode(request[1:]) == ["bye"]:
            break
        upstream.send(request)
        while True:
            yield "emulator", (reply := release.next_reply(upstream))
            relay.send_multipart([peer, reply])
            tag, *fields = msgspec.msgpack.decode(reply[1:])
            if tag in ("enter", "over") or (tag == "report" and not fields[3]):
                break
    assert node.wait() == 0


def play_script(upstream, relay, folder):
    for message, replies in zip(SCRIPT, (2, 1, 1, 1), strict=True):
        upstream.send(request := bytes([WIRE_VERSION]) + msgspec.msgpack.encode(message))
        yield "node", request
        for _ in range(replies):
            yield "emulator", release.next_reply(upstream)


def record_surface():
    store("api.json", release.api())
    store("formats.json", formats.described())
    store("commands.json", release.commands())
    inputs = sorted([*Path("inputs").glob("scenario-*"), *Path("inputs").glob("inventory-*")])
    store("keys.json", {path.name: release.resolved_input(path) for path in inputs})
    plain = {"channels": 4, "nodes": 3, "slots": 6000, "seed": 11}
    rough = plain | {
        "faults": {"miss": 0.02, "false_alarm": 0.01},
        "presence": [{"node": 1, "leave": 2000}, {"node": 1, "join": 3001}],
        "changes": [{"slot": 4000, "over": 500}],
        "primary_users": [{"channel": 0, "busy_slots": 20, "idle_slots": 300}],
        "rogues": [{"channel": 2, "join": 5000}],
    }
    cases = {name: plain | {"policy": name} for name in BUILT_IN}
    hidden = {"network": {"hears": [[1, 0, 1], [0, 1, 1], [1, 1, 1]], "harms": [[1] * 3] * 3}}
    trains = {"policy_options": {"decision_slots": 16}}
    for name in "csm-field", "csm-field-v2", "selfish-thompson", "selfish-ucb", "oracle":
        cases[f"{name}, rough"] = rough | {"policy": name}
        cases[f"{name}, hidden, in trains"] = plain | hidden | trains | {"policy": name}
    for name in "csm-field", "csm-field-v2":
        cases[f"{name}, crowded"] = plain | {"policy": name, "nodes": 7, "slots": 30_000}
    long = {"policy": "csm-field-v2", "slots": 30_000}  # past its survey, and into its trades
    cases["csm-field-v2, long"] = plain | long | {"channels": 6, "nodes": 6}
    cases["csm-field-v2, long and hidden"] = plain | hidden | long
    cases["csm-field-v2, false alarms"] = plain | long | {"faults": {"false_alarm": 0.2}}
    cases["csm-field-v2, poor links"] = plain | long | {"means": [0.02, 0.1, 0.05, 0.15]}
    store("generated.json", {seed: release.generated_digest(seed) for seed in range(100)})
    store(
        "policies.json",
        {
            name: {"keys": keys, "export": release.policy_digest(keys)}
            for name, keys in cases.items()
        },
    )


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    assert os.listdir() == ["inputs"], "a release is pinned once"
    make_runs()
    make_policy_runs()
    record_surface()
    record_wire()
    make_sweep()
    make_radio_sweep()
