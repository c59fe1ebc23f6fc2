"""The two promises: what a release stored still opens, and what it offered still works."""

import csv
import json
import shutil
from pathlib import Path

import msgspec
import pytest
import zmq

import csm_lab
from sdr_node.drivers.profiles import PLUTO

from tests.support import release
from tests.support.processes import csm_mab, free_port
from tests.support.release import differences, read_json

STORED = Path(__file__).parent
PINNED = STORED / "560c471"
RUNS, POLICIES = read_json(PINNED / "runs.json"), read_json(PINNED / "policies.json")
KEYS, WIRE = read_json(PINNED / "keys.json"), read_json(PINNED / "wire.json")
#: Results that the release got wrong. It gave no last channel for a node that had left.
CORRECTED = {"churn": ["/per_node/2/channel was -1, and is 3"]}


def succeed(*arguments, **more):
    done = csm_mab(*arguments, **more)
    assert done.returncode == 0, done.stderr
    return done


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_comparison_allows_new_keys_and_nothing_else():
    pinned = {"a": [1, {"b": 0}], "c": None}
    assert not list(differences(pinned, {"a": [1, {"b": 0, "new": 1}], "c": None, "more": 2}))
    for changed in [1, {"b": 2}], [1, {"b": False}], [1, {}], [1], [1, {"b": 0}, 2], None:
        assert len(list(differences(pinned, pinned | {"a": changed}))) == 1


def test_the_first_stored_run_opens_whole():
    result = csm_lab.open_run(STORED / "run-1")
    summary = result.summary
    assert (summary["complete"], summary["acks"], result.table().num_rows) == (True, 510, 900)
    assert (summary["throughput"], summary["per_node"][1]["name"]) == (0.7774346566, "right")


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_opens_exports_replays_and_reports(name, tmp_path):
    pinned, result = RUNS[name], csm_lab.open_run(PINNED / name)
    assert list(differences(pinned["summary"], result.summary)) == CORRECTED.get(name, [])
    assert release.export_digest(result) == pinned["export"]
    result.export(tmp_path / "export.csv")
    assert len(rows_of(tmp_path / "export.csv")) == result.table().num_rows
    assert succeed("replay", result.path).stdout == pinned["replay"]
    succeed("report", result.path, "--out", tmp_path / "report.html")
    assert f"{pinned['summary']['throughput']:.3f}" in (tmp_path / "report.html").read_text()


def test_a_stored_capture_is_read_on_its_own_band_plan(tmp_path):
    capture = PINNED / "bench/captures/node-000-000.sigmf-meta"
    found = json.loads(succeed("sense", capture, "--json", "--out", tmp_path / "a.png").stdout)
    assert found["seconds"] == read_json(PINNED / "sense.json")["seconds"]
    pinned = json.loads(
        (PINNED / "sense.json").read_text(), parse_float=lambda text: pytest.approx(float(text))
    )
    assert not list(differences(pinned, found))


def test_a_stored_lab_run_is_collected_again_from_its_hosts(tmp_path):
    run_dir, home = tmp_path / "run", shutil.copytree(PINNED / "lab-hosts", tmp_path / "home")
    shutil.copytree(PINNED / "lab", run_dir, ignore=shutil.ignore_patterns("*.log"))
    environment = release.local_ssh(tmp_path / "bin", home)
    assert "node-1 is finished" in succeed("lab", "status", run_dir, env=environment).stdout
    succeed("lab", "collect", run_dir, env=environment)
    assert not list(differences(RUNS["lab"]["summary"], csm_lab.open_run(run_dir).summary))


@pytest.mark.slow
def test_an_interrupted_sweep_goes_on_to_the_same_table(tmp_path):
    out = shutil.copytree(PINNED / "sweep", tmp_path / "sweep")
    before = (out / "cells.jsonl").read_text()
    grid = ["--vary", "nodes=2..3", "--seeds", 3, "--workers", 1]
    done = succeed("sweep", PINNED / "inputs/sweep.toml", *grid, "--out", out)
    assert f"{len(before.splitlines()) - 1} runs in {out} were made by other code" in done.stderr
    assert (out / "cells.jsonl").read_text().startswith(before)
    assert not list(differences(rows_of(PINNED / "sweep-runs.csv"), rows_of(out / "runs.csv")))


def test_the_python_api_is_kept():
    assert not list(differences(read_json(PINNED / "api.json"), release.api()))


def test_the_commands_and_flags_are_kept():
    pinned = read_json(PINNED / "commands.json")
    # That default fitted a Pluto alone. It comes from the device's profile, and a Pluto's is kept.
    assert float(pinned["doctor"]["--rx-gain"].pop("default")) == PLUTO.rx_gain_db
    assert not list(differences(pinned, release.commands()))


def test_nothing_that_was_added_to_a_command_is_required():
    def required(command):
        for name, part in command.items():
            if "required" not in part:
                yield from (f"{name} {flag}" for flag in required(part))
            elif part["required"]:
                yield name

    pinned = read_json(PINNED / "commands.json")
    today = {name: part for name, part in release.commands().items() if name in pinned}
    assert set(required(today)) == set(required(pinned))


@pytest.mark.parametrize("name", KEYS)
def test_scenario_and_inventory_keys_keep_their_meaning_and_defaults(name):
    assert not list(differences(KEYS[name], release.resolved_input(PINNED / "inputs" / name)))


@pytest.mark.parametrize("name", POLICIES)
def test_a_built_in_policy_keeps_its_decisions(name):
    assert release.policy_digest(POLICIES[name]["keys"]) == POLICIES[name]["export"]


def without_free_text(frame):
    """A run's id is random, and a refusal's reason is for people."""
    message = msgspec.msgpack.decode(frame[1:])
    if message[0] in ("welcome", "refusal"):
        return [frame[0], message[0], type(message[1]), *message[2:]]
    return frame


@pytest.mark.parametrize("name", WIRE)
def test_the_emulator_answers_a_released_node_as_the_release_did(name, start, tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    start("emulator", PINNED / "inputs/wire.toml", "--out", tmp_path / "run", "--bind", address)
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(address)
        for sender, text in WIRE[name]:
            if sender == "node":
                socket.send(bytes.fromhex(text))
            else:
                reply = release.next_reply(socket)
                assert without_free_text(reply) == without_free_text(bytes.fromhex(text))


def test_a_node_says_to_a_released_emulator_what_the_release_did(start, tmp_path):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        place = ["--node", 0, "--out", tmp_path, "--connect", address]
        node = start("node", PINNED / "inputs/wire.toml", *place)
        for sender, text in WIRE["node"]:
            if sender == "node":
                peer, request = socket.recv_multipart()
                assert request.hex() == text
            else:
                socket.send_multipart([peer, bytes.fromhex(text)])
    assert node.wait() == 0
