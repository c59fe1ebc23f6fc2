"""The two promises: what a release stored still opens, and what it offered still works."""

import csv
import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import zmq

import csm_lab
from channel_emulator.world import World
from csm_lab.launcher.remote import Remote
from sdr_node.errors import RunError
from sdr_node.transport import wire

from tests.support import release
from tests.support.bench import needs_iio
from tests.support.in_process import invoke
from tests.support.processes import NO_REPORTS, csm_mab, free_port
from tests.support.release import differences, read_json

STORED = Path(__file__).parent
RELEASES = [STORED / "560c471", STORED / "f8000fc", STORED / "221394e"]
#: Results that a release got wrong. 560c471 gave no last channel for a node that had left.
CORRECTED = {"560c471/churn": ["/per_node/2/channel was -1, and is 3"]}
#: The throughputs of the runs that have primary users.
RESCORED = {"560c471/churn": 0.1947, "221394e/measured": 0.7465}
#: The options with which dUCB4 plays as it did by default. On those it earned next to nothing.
AUCTIONS = {name: {"slack": 0.01, "play_factor": 0} for name in ("ducb4", "ducb4-long")}
each_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)


def each_entry(file):
    """Run a test on every entry of this file, in every release."""
    entries = [
        pytest.param(folder, name, pinned, id=f"{folder.name}-{name}")
        for folder in RELEASES
        for name, pinned in read_json(folder / file).items()
    ]
    return pytest.mark.parametrize(("folder", "name", "pinned"), entries)


def succeed(*arguments, run=invoke, **more):
    done = run(*arguments, **more)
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


@each_entry("runs.json")
@pytest.mark.slow
def test_a_stored_run_opens_exports_replays_and_reports(folder, name, pinned, tmp_path):
    result, corrected = csm_lab.open_run(folder / name), CORRECTED.get(f"{folder.name}/{name}", [])
    with pytest.MonkeyPatch.context() as patch:  # those releases' optimum overlooked primary users
        patch.setattr(World, "idle_shares", lambda world: np.ones(world.channels))
        as_released = csm_lab.open_run(folder / name).summary
    assert list(differences(pinned["summary"], as_released)) == corrected
    throughput = RESCORED.get(f"{folder.name}/{name}", pinned["summary"]["throughput"])
    assert result.summary["throughput"] == pytest.approx(throughput, abs=1e-4)
    assert release.export_digest(result) == pinned["export"]
    if "measurements" in pinned:
        assert release.measurements_digest(result) == pinned["measurements"]
    result.export(tmp_path / "export.csv")
    assert len(rows_of(tmp_path / "export.csv")) == result.table().num_rows
    assert succeed("replay", result.path).stdout == pinned["replay"]
    succeed("report", result.path, "--out", tmp_path / "report.html")
    assert f"{result.summary['throughput']:.3f}" in (tmp_path / "report.html").read_text()


def test_a_stored_sounding_gives_the_same_trace_and_that_plays_as_it_did(tmp_path):
    folder = STORED / "f8000fc"
    succeed("trace", folder / "sounding", "--out", tmp_path / "again", "--packets", 40)
    for path in (folder / "sounded").iterdir():
        read = tomllib.loads if path.suffix == ".toml" else str
        assert read((tmp_path / "again" / path.name).read_text()) == read(path.read_text())
    played = csm_lab.run(folder / "sounded/scenario.toml", tmp_path / "run", engine="local")
    found = {"summary": played.summary, "export": release.export_digest(played)}
    assert not list(differences(read_json(folder / "sounded.json"), found))


@each_release
def test_a_stored_capture_is_read_on_its_own_band_plan(folder, tmp_path):
    (capture,) = folder.glob("*/captures/node-000-000.sigmf-meta")
    found = json.loads(succeed("sense", capture, "--json", "--out", tmp_path / "a.png").stdout)
    assert found["seconds"] == pytest.approx(read_json(folder / "sense.json")["seconds"], 1e-12)
    pinned = json.loads(
        (folder / "sense.json").read_text(), parse_float=lambda text: pytest.approx(float(text))
    )
    assert not list(differences(pinned, found))


@each_release
@pytest.mark.slow
def test_a_stored_lab_run_is_collected_again_from_its_hosts(folder, tmp_path):
    run_dir, home = tmp_path / "run", shutil.copytree(folder / "lab-hosts", tmp_path / "home")
    shutil.copytree(folder / "lab", run_dir, ignore=shutil.ignore_patterns("*.log"))
    environment = release.local_ssh(tmp_path / "bin", home)
    done = succeed("lab", "status", run_dir, run=csm_mab, env=environment)
    assert "node-1 is finished" in done.stdout
    succeed("lab", "collect", run_dir, run=csm_mab, env=environment)
    pinned = read_json(folder / "runs.json")["lab"]["summary"]
    assert not list(differences(pinned, csm_lab.open_run(run_dir).summary))


def go_on(folder, out):
    """With a copy of a release's sweep. Returns what the command said."""
    before = (out / "cells.jsonl").read_text()
    grid = ["--vary", "nodes=2..3", "--seeds", 3, "--workers", 1]
    done = succeed(
        "sweep", folder / "inputs/sweep.toml", *grid, "--out", out, run=csm_mab, command=NO_REPORTS
    )
    assert (out / "cells.jsonl").read_text().startswith(before)
    assert not list(differences(rows_of(folder / "sweep-runs.csv"), rows_of(out / "runs.csv")))
    return done.stderr


def keys_in(sweep):
    return re.findall(r'"key":"([\w-]+)"', (sweep / "cells.jsonl").read_text())


@pytest.mark.slow
@each_release
def test_an_interrupted_sweep_goes_on_to_the_same_table(folder, tmp_path):
    out, kept = shutil.copytree(folder / "sweep", tmp_path / "sweep"), keys_in(folder / "sweep")
    assert f"{len(kept)} runs in {out} were made by other code" in go_on(folder, out)
    if folder != RELEASES[-1]:
        return
    # As if today's code had made them. A key is a setup, a dash and its code.
    today = {key.partition("-")[0]: key for key in keys_in(out)}
    again = shutil.copytree(folder / "sweep", tmp_path / "again")
    journal = (again / "cells.jsonl").read_text()
    for key in kept:
        journal = journal.replace(key, today[key.partition("-")[0]])
    (again / "cells.jsonl").write_text(journal)
    assert f"{len(kept)} of 6 runs are in {again} already" in go_on(folder, again)
    assert len(keys_in(again)) == 6


def test_the_runs_of_an_interrupted_sweep_on_radios_open_and_replay():
    folder = STORED / "221394e"
    for name, pinned in read_json(folder / "radio-sweep.json").items():
        result = csm_lab.open_run(folder / "radio-sweep/train-000/runs" / name)
        assert not list(differences(pinned["summary"], result.summary))
        assert release.export_digest(result) == pinned["export"]
        assert succeed("replay", result.path).stdout == pinned["replay"]


@pytest.mark.slow
@needs_iio
def test_an_interrupted_sweep_on_radios_goes_on_to_the_same_table_and_keeps_its_logs(tmp_path):
    folder = STORED / "221394e"
    out = shutil.copytree(folder / "radio-sweep", tmp_path / "sweep")
    grid = ["--vary", "policy=csm-plus,selfish-ucb", "--seeds", 2, "--engine", "iq"]
    scenario = folder / "inputs/radio-sweep.toml"
    succeed("sweep", scenario, *grid, "--out", out, run=csm_mab, command=NO_REPORTS)
    for log in (folder / "radio-sweep").rglob("*.log"):
        kept = out / log.relative_to(folder / "radio-sweep")
        assert kept.read_bytes().startswith(log.read_bytes())
    pinned = rows_of(folder / "radio-sweep-runs.csv")
    for row in pinned:
        del row["folder"]  # other code plays the runs afresh, in another train
    assert not list(differences(pinned, rows_of(out / "runs.csv")))


def test_a_generated_scenario_is_the_one_that_was_released():
    pinned = read_json(STORED / "221394e/generated.json")
    assert {seed: release.generated_digest(seed) for seed in pinned} == pinned


@each_release
def test_the_python_api_is_kept(folder):
    texts = (folder / "api.json").read_text(), json.dumps(release.api())
    pinned, today = (json.loads(re.sub(r" at 0x\w+", "", text)) for text in texts)
    assert list(differences(pinned, today)) == [
        f"/sdr_node.policies.ducb4.{name}/init/slack/default was '0.01', and is 'None'"
        for name in ("Ducb4", "Ducb4Long")
    ]


def test_the_manual_shows_every_policys_class_that_is_pinned():
    manual = (STORED.parents[1] / "docs/python.md").read_text()
    rows = re.findall(r"^\| `(sdr_node\.policies\.[\w.]+)` \| (.*) \|$", manual, re.MULTILINE)
    shown = {f"{module}.{name}" for module, names in rows for name in re.findall(r"`(\w+)`", names)}
    assert shown == {name for name in release.api() if name.startswith("sdr_node.policies.")}


def test_doctor_gives_a_pluto_the_gain_that_was_its_flags_default(monkeypatch):
    asked = []

    def refuse(remote, request):
        asked.append(request)
        raise RunError("no radio is opened")

    monkeypatch.setattr(Remote, "conversation", refuse)
    invoke("doctor", "--address", "ip:127.0.0.1", "--frequency", "915e6")
    released = read_json(STORED / "560c471/commands.json")["doctor"]["--rx-gain"]["default"]
    assert [request.device.rx_gain_db for request in asked] == [float(released)]


@each_release
def test_the_commands_and_flags_are_kept(folder):
    pinned = read_json(folder / "commands.json")
    pinned["doctor"]["--rx-gain"]["default"] = None  # it comes from the device's profile
    for name in {"doctor", "selftest", "silence"} & pinned.keys():  # once a name for --role
        del pinned[name]["--radio"]
    if "radio" in pinned:  # it takes every number still, and the names of other roles too
        pinned["radio"]["--node"]["type"] = "str"
    if "score" in pinned:  # that default was the range that the built-in policies were tuned on
        pinned["score"]["--scenarios"]["default"] = "random:1000..1049"
    assert not list(differences(pinned, release.commands()))


@each_release
def test_nothing_that_was_added_to_a_command_is_required(folder):
    def required(command):
        for name, part in command.items():
            if "required" not in part:
                yield from (f"{name} {flag}" for flag in required(part))
            elif part["required"]:
                yield name

    pinned = read_json(folder / "commands.json")
    today = {name: part for name, part in release.commands().items() if name in pinned}
    # That is another name for `radio --node`.
    assert set(required(today)) - {"radio --role"} == set(required(pinned))


@each_entry("keys.json")
def test_scenario_and_inventory_keys_keep_their_meaning_and_defaults(folder, name, pinned):
    path = folder / "inputs" / name
    if name.startswith("inventory") and "thin" not in tomllib.loads(path.read_text()):
        pinned = pinned | {"thin": None}  # false, which dropped the scenario's means
    assert not list(differences(pinned, release.resolved_input(path)))


@each_entry("policies.json")
def test_a_built_in_policy_keeps_its_decisions(folder, name, pinned):
    options = {"policy_options": AUCTIONS[name]} if name in AUCTIONS else {}
    assert release.policy_digest(pinned["keys"] | options) == pinned["export"]


def first_frame(folder, sender):
    frames = read_json(folder / "wire.json")["node"]
    return next(bytes.fromhex(text) for who, text in frames if who == sender)


def test_the_emulator_refuses_a_released_node_and_says_why(start, tmp_path):
    address, scenario = f"tcp://127.0.0.1:{free_port()}", RELEASES[0] / "inputs/wire.toml"
    emulator = start("emulator", scenario, "--out", tmp_path / "run", "--bind", address)
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(address)
        for folder in RELEASES:
            socket.send(first_frame(folder, "node"))
            refusal = wire.decode_reply(socket.recv())
            assert (refusal.fatal, "install the same version" in refusal.reason) == (True, True)
    assert any("install the same version" in line for line in emulator.stderr)


def test_a_node_leaves_a_released_emulator_and_says_why(start, tmp_path):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        place = ["--node", 0, "--out", tmp_path, "--connect", address]
        node = start("node", RELEASES[0] / "inputs/wire.toml", *place)
        peer, _ = socket.recv_multipart()
        socket.send_multipart([peer, first_frame(RELEASES[0], "emulator")])
        assert "install the same version" in node.communicate()[1]
    assert node.returncode == 1


def test_a_variant_with_the_index_method_of_its_release_replays():
    assert succeed("replay", STORED / "221394e/variant").stdout.count("900 slots confirmed") == 2


@each_release
def test_a_stored_sweep_says_what_it_lacks_to_be_played_again(folder, tmp_path):
    done = invoke("sweep", folder / "sweep", "--out", tmp_path / "new")
    assert (done.returncode, "lacks a copy of its scenario" in done.stderr) == (2, True)


def test_a_stored_run_plays_again_from_its_folder(tmp_path):
    done = succeed("run", STORED / "221394e/own", "--engine", "local", "--out", tmp_path / "new")
    assert done.stdout.endswith("in every slot.\n")
