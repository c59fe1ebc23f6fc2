"""A run in a batch plays as it would alone, whatever befalls its neighbours or the disk."""

import itertools
import os
import signal
import statistics
from pathlib import Path

import psutil
import pytest

import csm_lab
from csm_lab.runs.timeline import Timeline
from csm_lab.sweeps.frontier import Reach, find_frontier, reach_of
from sdr_node.logs.file import LogReader, LogWriter
from sdr_node.logs.nodes import NodeHeader
from sdr_node.mac.node_port import missed_record
from sdr_node.slots import Status

from tests.csm_lab.sweeps.test_on_radios import rows
from tests.support import neighbours
from tests.support.bench import QUICK, QUICK_TRAINS, needs_iio, toml
from tests.support.processes import NO_REPORTS, alive, csm_mab, wait_for

pytestmark = pytest.mark.xdist_group("independence")  # which share one fixture
KEYS = {"channels": 3, "nodes": 2, "slots": 60, "policy": "selfish-ucb"}
KEYS |= {"air": {"radios": 1}, "band": QUICK}
PLAYED = ["slot", "node", "held", "action", "channel", "ack", "status", "sensed", "crc_ok"]
NEIGHBOURS = Path(neighbours.__file__).read_text()


def on_radios(test):
    return pytest.mark.slow(needs_iio(test))


def command(folder, policies, *flags, **keys):
    if not (folder / "neighbours.py").exists():
        (folder / "neighbours.py").write_text(NEIGHBOURS)
    (folder / "s.toml").write_text(toml(KEYS | keys))
    own = [f"neighbours.py:{each}" if each[0].isupper() else each for each in policies]
    varied = ["--vary", f"policy={','.join(own)}", "--seeds", 1, "--workers", 1]
    return ["sweep", folder / "s.toml", "--out", folder / "out", "--engine", "iq", *varied, *flags]


def played(folder, row):
    return csm_lab.open_run(folder / "out" / row["folder"]).table().select(PLAYED)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """The exports of selfish-ucb and Plain, beside each other."""
    folder = tmp_path_factory.mktemp("plain")
    done = csm_mab(*command(folder, ["selfish-ucb", "Plain"], slots=360), command=NO_REPORTS)
    assert done.returncode == 0, done.stderr
    return [played(folder, row) for row in rows(folder / "out")]


@on_radios
def test_each_policy_that_misbehaves_fails_alone_and_is_named_with_its_slot(tmp_path, undisturbed):
    causes = {
        "Hangs": "did not return, and was interrupted",
        "Pauses": "did not return, and was interrupted",
        "Deaf": "did not return, and could not be interrupted",
        "Segfaults": "crashed with SIGSEGV",
    }
    done = csm_mab(*command(tmp_path, ["selfish-ucb", "Forks", *causes]), command=NO_REPORTS)
    assert (done.returncode, "4 of 6 runs failed" in done.stderr) == (1, True), done.stderr
    healthy, forks, *failed = rows(tmp_path / "out")
    for row, cause in zip(failed, causes.values(), strict=True):
        assert f"slot 30: the policy {cause}" in row["error"]
    for row, export in zip([healthy, forks], undisturbed, strict=True):
        assert played(tmp_path, row).equals(export.slice(0, 120))


@on_radios
def test_a_crash_spares_the_other_runs_of_that_policy(tmp_path, undisturbed):
    flags = ["--vary", "policy_options.misbehaves=false,true"]
    assert csm_mab(*command(tmp_path, ["Segfaults"], *flags), command=NO_REPORTS).returncode == 1
    calm, crashed = rows(tmp_path / "out")
    assert played(tmp_path, calm).equals(undisturbed[1].slice(0, 120))
    assert "SIGSEGV" in crashed["error"]


@on_radios
def test_a_policy_that_is_slow_within_its_limit_does_not_make_the_others_late(
    tmp_path, undisturbed
):
    line = command(tmp_path, ["selfish-ucb", "Plain"], clock={"timeout_s": 50})
    csm_mab(*line, command=NO_REPORTS, env=os.environ | {"PAUSE_S": "2"})
    healthy, slow = rows(tmp_path / "out")
    assert played(tmp_path, healthy).equals(undisturbed[0].slice(0, 120))
    assert "slot 41: the policy took 2" in slow["error"]


def reached(folder):
    logs = folder.glob("out/train-000/runs/*selfish*/nodes/node-000-000.log")
    return max((span.stop for log in logs for span in LogReader(log).index()[0]), default=0)


def stop_at(start, line, folder, slot, number, before=360):
    process = start(*line, command=NO_REPORTS, env=os.environ | {"PAUSE_S": "0.01"})
    wait_for(lambda: reached(folder) > slot or process.poll() is not None)
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    process.communicate()
    wait_for(lambda: not any(map(alive, family)), 30)
    assert slot < reached(folder) < before


@on_radios
def test_a_mended_policy_starts_again_and_the_others_go_on(tmp_path, start, undisturbed):
    (tmp_path / "mine.py").write_text(NEIGHBOURS)
    line = command(tmp_path, ["selfish-ucb", "Forks", "mine.py:Raises"], slots=180)
    stop_at(start, line, tmp_path, 45, signal.SIGKILL, before=180)
    (tmp_path / "mine.py").write_text(NEIGHBOURS.replace('raise ValueError("mend me")', "pass"))
    done = csm_mab(*line, command=NO_REPORTS)
    assert done.returncode == 0, done.stderr
    runs = rows(tmp_path / "out")
    assert [row["folder"].partition("/")[0] for row in runs] == ["train-000"] * 2 + ["train-001"]
    healthy, plain = (export.slice(0, 360) for export in undisturbed)
    assert [played(tmp_path, row) for row in runs] == [healthy, plain, plain]


@on_radios
def test_a_damaged_log_moves_no_score(tmp_path, start, undisturbed):
    line = command(tmp_path, ["selfish-ucb", "Plain"], slots=360)
    stop_at(start, line, tmp_path, 270, signal.SIGINT)
    for pattern, at in ("*selfish*", -120), ("*Plain*", 30):  # near its end, and in its header
        [path] = tmp_path.glob(f"out/train-000/runs/{pattern}/nodes/node-001-000.log")
        data = bytearray(path.read_bytes())
        data[at] ^= 1
        path.write_bytes(data)
    done = csm_mab(*line, command=NO_REPORTS)
    assert done.returncode == 0, done.stderr
    assert [played(tmp_path, row) for row in rows(tmp_path / "out")] == undisturbed
    assert "is damaged at slot 0, so that run must be played again" in done.stderr
    assert "so the batch goes back" in done.stderr


@on_radios
def test_a_log_that_is_damaged_after_its_last_slot_has_its_run_played_again(tmp_path, undisturbed):
    line = command(tmp_path, ["selfish-ucb"], slots=10)
    assert csm_mab(*line, command=NO_REPORTS).returncode == 0
    (tmp_path / "out/cells.jsonl").write_text("")  # as if it had been killed before its outcome
    [path] = tmp_path.glob("out/train-000/runs/*/nodes/node-001-000.log")
    path.write_bytes(path.read_bytes()[:-1] + b"?")
    done = csm_mab(*line, command=NO_REPORTS)
    assert (done.returncode, "must be played again" in done.stderr) == (0, True), done.stderr
    (row,) = rows(tmp_path / "out")
    assert played(tmp_path, row).equals(undisturbed[0].slice(0, 20))


@on_radios
def test_a_run_keeps_its_power_beside_a_larger_one_and_earns_what_it_does_alone(tmp_path):
    keys = {
        "channels": 8,
        "slots": 1280,
        "policy_options": {"decision_slots": 32},
        "band": QUICK_TRAINS,
    }
    link = {"between": [0, "responder"], "snr_db": [10, 10, *[25] * 6]}
    keys["air"] = {"radios": 2, "thin": False, "crystal_ppm": [5, -5], "links": [link]}
    keys["means"] = [1, 1, *[0] * 6]  # for the oracle, which then takes the two weak channels
    line = command(tmp_path, ["oracle"], "--vary", "nodes=2,8", **keys)
    assert csm_mab(*line, command=NO_REPORTS).returncode == 0
    among = csm_lab.open_run(tmp_path / "out" / rows(tmp_path / "out")[0]["folder"])
    alone = csm_lab.run(tmp_path / "s.toml", tmp_path / "alone", engine="iq", policy="oracle")
    snrs_db = [statistics.mean(run.table()["snr_db"].to_pylist()) for run in (among, alone)]
    assert snrs_db[0] == pytest.approx(snrs_db[1], abs=0.5)
    assert 0.5 < alone.summary["ack_rate"] < 0.9
    assert among.summary["ack_rate"] == pytest.approx(
        alone.summary["ack_rate"], abs=0.04
    )  # 3 sigma


@pytest.mark.parametrize(
    ("frames", "has_ended", "frontier"),
    [
        ({"a": 1000, "b": 990}, False, (990, [])),
        ({"a": 1000, "b": 500}, False, (1000, ["b"])),
        ({"a": 100_000, "b": 99_000}, False, (99_000, [])),
        ({"a": 1000, "whole": 600}, False, (1000, [])),
        ({"a": 599, "whole": 600}, True, (600, ["a"])),
    ],
)
def test_a_batch_goes_back_a_little_and_leaves_out_a_run_that_is_far_behind(
    frames, has_ended, frontier
):
    reaches = {run: Reach({}, each, run == "whole", "", False, []) for run, each in frames.items()}
    assert find_frontier(reaches, has_ended) == frontier


@pytest.mark.parametrize(
    ("stretches", "frames"),
    [
        ([40, 0], 10),
        ([40, 8], 10),
        ([38, 2], 9),
        ([0, 8], 0),
        ([8, 8, 24, 0], 10),
        ([40, 404], 111),  # an outage
        ([792, 8], 200),  # the run's end
    ],
)
def test_the_slots_that_a_stop_made_a_node_miss_are_played_again(run_scenario, stretches, frames):
    """`stretches` are of played and of missed slots by turns, in trains of 4."""
    run_dir = run_scenario(engine="local", channels=2, nodes=1, slots=800, policy="oracle").path
    timeline, played = Timeline(run_dir), missed_record(2, Status.OK)
    records = itertools.cycle([played, missed_record(2, Status.UNLOCKED)])
    header = LogReader(path := timeline.logs[0].reader.path).header(NodeHeader)
    world = timeline.world
    path.unlink()
    with LogWriter(path, header, len(played)) as log:
        log.append(0, b"".join(next(records) * slots for slots in stretches))
    reach = reach_of(run_dir, world, 4)
    assert (reach.frames, reach.logged) == (frames, {0: sum(stretches)})
