"""Sweeps whose runs take turns in one batch, through the real Pluto driver."""

import csv
import json
import os
import signal

import pytest

import csm_lab
from csm_lab.cli import app
from csm_lab.engines.bench import Bench
from csm_lab.engines.sites import VirtualSite
from csm_lab.inputs.inventory import Inventory, NodeDevice
from csm_lab.inputs.scenario import load_scenario
from csm_lab.runs.replay import replay
from csm_lab.runs.timeline import Timeline
from csm_lab.sweeps.batch_folder import BatchFolder
from csm_lab.sweeps.batches import Batches
from csm_lab.sweeps.cell import Cell
from csm_lab.sweeps.playing import run_cells
from csm_lab.sweeps.radios import placed_on
from sdr_node.errors import InputError, RunError
from sdr_node.logs.file import LogReader
from sdr_node.logs.nodes import node_logs
from sdr_node.phy.settings import Band
from sdr_node.process.problems import Problem
from sdr_node.roles import ProcessId

from tests.support.bench import QUICK, needs_iio, toml
from tests.support.processes import (
    COMMAND,
    NO_REPORTS,
    alive,
    children_by_name,
    csm_mab,
    free_port,
    wait_for,
)

slow = pytest.mark.slow
KEYS = {"channels": 3, "nodes": 3, "slots": 150, "policy": "selfish-ucb"}
BAND = QUICK | {"false_alarm": 1e-9}
OWN = """
import os, time
from sdr_node import Action, Policy
from sdr_node.policies.baselines import SelfishUcb

class Slow(SelfishUcb):
    def observe(self, observation):
        time.sleep(float(os.environ.get("PAUSE_S", 0)))
        super().observe(observation)

class Jammer(Policy):
    def __init__(self, channels, rng):
        self.channels, self.rng = channels, rng

    def act(self, slot):
        return Action("d", self.rng.randrange(self.channels))

    def observe(self, observation):
        pass

class Broken(Jammer):
    def observe(self, observation):
        assert observation.slot < 20, "out of order"
"""


def sweep(folder, name, keys, *flags, command=NO_REPORTS):
    (folder / "own.py").write_text(OWN)
    (folder / f"{name}.toml").write_text(toml(KEYS | keys))
    return csm_mab(
        "sweep", folder / f"{name}.toml", "--out", folder / name, *flags, command=command
    )


def rows(folder, table="runs"):
    with (folder / f"{table}.csv").open() as file:
        return list(csv.DictReader(file))


def records(run_dir):
    return [list(LogReader(path).records(8)) for path in node_logs(run_dir)]


def is_whole(run_dir):
    verdicts = [replay(log) for log in Timeline(run_dir).logs]
    replayed = verdicts and all(each.slots and not each.difference for each in verdicts)
    return replayed and csm_lab.open_run(run_dir).summary["complete"]


@slow
@needs_iio
def test_neighbours_that_jam_every_channel_or_crash_leave_a_run_as_it_is_alone(tmp_path):
    keys = {"slots": 80, "air": {"radios": 1}, "band": BAND}
    flags = ["--engine", "iq", "--seeds", 2]
    assert sweep(tmp_path, "alone", keys, *flags).returncode == 0
    jam = ["--vary", "policy=selfish-ucb,own:Jammer,own:Broken", "--vary", "nodes=3,6"]
    done = sweep(tmp_path, "jammed", keys, *flags, *jam)
    assert (done.returncode, "4 of 12 runs failed" in done.stderr) == (1, True), done.stderr
    runs = rows(tmp_path / "jammed")
    assert {row["folder"].partition("/")[0] for row in runs} == {"train-000"}
    for alone, among in zip(rows(tmp_path / "alone"), runs[:2], strict=True):
        theirs = records(tmp_path / "alone" / alone["folder"])
        assert len(theirs[2]) == 80
        assert records(tmp_path / "jammed" / among["folder"]) == theirs
    jammer = next(row for row in runs if (row["policy"], row["nodes"]) == ("own:Jammer", "6"))
    assert float(jammer["collided_share"]) > 0.8
    assert all("out of order" in row["error"] for row in runs if row["policy"] == "own:Broken")


@slow
@needs_iio
@pytest.mark.parametrize("radios", [1, 2])
def test_changes_outsiders_and_arrivals_go_on_radios_as_on_the_emulator(tmp_path, radios):
    """With means of 0 and 1 no draw decides, so every slot must be the same."""
    keys = {
        "means": [[1, 0, 1], [1, 1, 0], [0, 1, 1]],
        "changes": [{"slot": 70, "means": [[0, 1, 0], [0, 0, 1], [1, 0, 0]]}],
        "primary_users": [{"channel": 0, "busy_slots": 5, "idle_slots": 10}],
        "rogues": [{"channel": 2, "join": 100, "leave": 120}],
        "presence": [{"node": 2, "join": 35, "leave": 130}],
        "air": {"radios": radios},
        "band": BAND,
    }
    done = sweep(tmp_path, "air", keys, "--engine", "iq", "--seeds", 2, command=COMMAND)
    assert done.returncode == 0, done.stderr
    assert done.stderr.index("2 runs in 1 batch will take") < done.stderr.index("300 of 300 slots")
    for row in rows(tmp_path / "air"):
        run_dir, seed = tmp_path / "air" / row["folder"], int(row["seed"])
        ideal = csm_lab.run(
            tmp_path / "air.toml", tmp_path / row["seed"], engine="local", seed=seed
        )
        assert records(run_dir) == records(ideal.path)
        assert is_whole(run_dir)
        assert (row["unexplained_busy_share"], row["warnings"]) == ("0.0", "")
    assert {row["mean"] for row in rows(tmp_path / "air", "gaps") if row["metric"] == "acks"} == {
        "0.0"
    }
    page = (tmp_path / "air/report.html").read_text()
    assert all(words in page for words in ("Radios beside the emulator", "in one batch"))
    table = csm_lab.open_run(run_dir).table().to_pylist()
    acked = [row for row in table if row["ack"]]
    assert {(row["crc_ok"], row["snr_db"] > 15) for row in acked} == {(1, True)}
    times = [row["time_s"] for row in table if row["node"] == 0]
    assert times[100] == pytest.approx(100 * Timeline(run_dir).slot_s(), abs=1e-5)


@slow
@needs_iio
def test_a_sweep_that_is_killed_twice_and_loses_its_radio_ends_with_every_run_whole(
    tmp_path, start
):
    scenario, inventory, out = tmp_path / "s.toml", tmp_path / "lab.toml", tmp_path / "sweep"
    scenario.write_text(toml(KEYS | {"nodes": 2, "slots": 200}))
    (tmp_path / "own.py").write_text(OWN)
    radio, band = {"address": f"ip:127.0.0.1:{free_port()}"}, BAND | {"frequency_hz": 915e6}
    inventory.write_text(toml({"thin": True, "timeout_s": 2, "band": band, "radio": radio}))
    command = ["sweep", scenario, "--vary", "policy=csm-plus,own:Slow", "--seeds", 2, "--out", out]
    command += ["--inventory", inventory, "--transmit"]

    def plug_in():
        air = start("air", scenario, "--inventory", inventory, "--set", "air.real_time=false")
        assert any("responder is at" in line for line in air.stderr)
        return air

    def reached():
        logs = out.glob("train-000/runs/00-*/nodes/*.log")
        return max((span.stop for log in logs for span in LogReader(log).index()[0]), default=0)

    air, marks = plug_in(), [0]
    for how in "all", "launcher", "radio":
        slowed = os.environ | {"PAUSE_S": "0.005"}  # so that it cannot finish
        process = start(*command, command=NO_REPORTS, env=slowed)
        wait_for(lambda: reached() > marks[-1] or process.poll() is not None)  # noqa: B023
        children = children_by_name(process).values()
        for each in {"all": [process, *children], "launcher": [process], "radio": [air]}[how]:
            each.send_signal(signal.SIGKILL)
        errors = process.communicate()[1]
        wait_for(lambda: not any(map(alive, children)))  # noqa: B023
        marks.append(reached())
    assert marks[-1] < 200
    assert process.returncode == 1, errors
    assert not csm_lab.open_run(next(out.glob("train-000/runs/00-*"))).summary["complete"]
    plug_in()
    done = csm_mab(*command, command=NO_REPORTS)
    assert done.returncode == 0, done.stderr
    assert [path.name for path in out.glob("train-*")] == ["train-000"]
    for row in rows(out):
        assert is_whole(out / row["folder"])
        assert float(row["missed_share"]) < 0.5
    done = csm_mab(*command[:-1], command=NO_REPORTS)
    assert "4 of 4 runs are in" in done.stderr  # and need no radio


class Unopened(VirtualSite):
    """Nodes 0 and 1 share a radio, and node 2 shares the responder's."""

    def bench(self, batch):
        one, other = (NodeDevice(address=f"ip:127.0.0.1:{n}") for n in (1, 2))
        lab = Inventory(Band(915e6), other.sender, nodes=[one, one, other], thin=True)
        return Bench(batch, lab)


def failing_with(problems_of):
    class Failing(Unopened):
        def ready(self, batch):
            return lambda job: job.manifest.problems.extend(
                problems_of(batch.largest.world.channels)
            )

    return Failing("pluto")


def test_a_failure_gives_every_cause_once_whatever_its_words(tmp_path):
    problems = [
        Problem("killed", "SIGKILL", ProcessId("radio", 0)),
        Problem("second-hand", "its radio's process has died", ProcessId("node", 0)),
        Problem("failed", "the policy lost its radio map", ProcessId("node", 1)),
        Problem("second-hand", "its radio cannot serve it: it is taken", ProcessId("node", 2)),
    ]
    radios = failing_with(lambda channels: problems)
    cells = [placed_on(radios, Cell(load_scenario(KEYS)))]
    (outcome,) = run_cells(cells, tmp_path, Batches(radios, tmp_path), lambda done: None)
    assert outcome.error.split("; ") == [
        "radio 0 was killed by SIGKILL",
        "node 1: the policy lost its radio map",
        "node 2: its radio cannot serve it: it is taken",
    ]


def test_a_batch_that_fails_costs_no_other_and_is_tried_again_in_its_own_folder(tmp_path):
    radios = failing_with(lambda channels: [Problem("failed", f"K = {channels} is deaf")])
    cells = [placed_on(radios, Cell(load_scenario(KEYS | {"channels": k}))) for k in (3, 4)]
    for _ in range(2):
        outcomes = run_cells(cells, tmp_path, Batches(radios, tmp_path), lambda done: None)
        assert [each.error for each in outcomes] == ["K = 3 is deaf", "K = 4 is deaf"]
        assert len(list(tmp_path.glob("train-*"))) == 2


def test_a_stop_does_not_hide_a_host_that_may_still_be_transmitting(tmp_path):
    class Unreachable(Unopened):
        def recall(self, folder):
            signal.raise_signal(signal.SIGTERM)
            raise RunError("host b cannot be reached")

    cells = [placed_on(radios := Unreachable("pluto"), Cell(load_scenario(KEYS)))]
    with pytest.raises(RunError, match="host b"):
        run_cells(cells, tmp_path, Batches(radios, tmp_path), lambda done: None)


def lab(folder, **keys):
    radio, band = {"address": f"ip:127.0.0.1:{free_port()}"}, {"frequency_hz": 915e6}
    (folder / "lab.toml").write_text(toml({"thin": True, "band": band, "radio": radio} | keys))
    return ["--inventory", folder / "lab.toml"]


@slow
def test_without_leave_to_transmit_it_only_says_how_long_it_would_take(tmp_path):
    keys = {"channels": 10, "nodes": 7, "slots": 200_000}
    done = sweep(tmp_path, "s", keys, *lab(tmp_path), "--seeds", 50)
    assert done.returncode == 2
    assert "50 runs in 1 batch will take 17.9 h" in done.stderr
    assert "add --transmit" in done.stderr
    assert not list(tmp_path.glob("s/train-*"))


@pytest.mark.parametrize(
    ("flags", "inventory", "message"),
    [
        (["--vary", "air.snr_db=5,9"], None, "air.snr_db has no effect on the emulator"),
        (["--set", "band.false_alarm=0.1"], None, "band.false_alarm has no effect on the emulator"),
        (["--radio", "pluto"], None, "add --engine iq"),
        (["--engine", "zmq"], None, "no engine 'zmq'"),
        (["--transmit"], None, "--transmit needs a radio"),
        (["--vary", "air.snr_db=5,9"], {}, "air.snr_db has no effect on an inventory's radios"),
        (["--vary", "faults.miss=0,0.1"], {}, "faults: only the zmq and local engines"),
        (["--set", "changes=[{slot=9}]"], {"thin": False}, "changes: radios play means only by"),
        (["--engine", "iq"], {}, "drop --engine"),
    ],
)
def test_what_the_engine_would_ignore_is_refused_by_name(tmp_path, flags, inventory, message):
    scenario = tmp_path / "s.toml"
    scenario.write_text(toml(KEYS))
    flags = flags + ([] if inventory is None else lab(tmp_path, **inventory))
    with pytest.raises(InputError, match=message):
        app(
            list(map(str, ["sweep", scenario, "--out", tmp_path / "s", *flags])),
            standalone_mode=False,
        )
    assert not (tmp_path / "s").exists()


def test_a_batch_of_a_later_release_is_refused(tmp_path):
    (tmp_path / "train.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="has format 2; upgrade"):
        BatchFolder(tmp_path)
    with pytest.raises(InputError, match="is a batch of runs; open one in"):
        csm_lab.open_run(tmp_path)


@slow
def test_batches_are_made_smaller_to_fit_a_set_turnaround(tmp_path):
    keys = {"channels": 10, "nodes": 5, "policy_options": {"decision_slots": 16}}
    band = {"frequency_hz": 915e6, "turnaround_s": 0.02}
    assert (
        "8 runs in 2 batches"
        in sweep(tmp_path, "s", keys, *lab(tmp_path, band=band), "--seeds", 8).stderr
    )
