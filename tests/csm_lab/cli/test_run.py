import json
import os
import resource
import signal
import subprocess
import sys
import time

import psutil
import pytest

import csm_lab

from tests.support.in_process import invoke
from tests.support.processes import (
    NO_REPORTS,
    alive,
    children_by_name,
    csm_mab,
    free_port,
    logged_slots,
    read_until,
    summary_of,
    wait_for,
)

pytestmark = pytest.mark.slow
COMINGS_AND_GOINGS = """
[faults]
miss = 0.01
false_alarm = 0.02
[[presence]]
node = 0
leave = 1501
[[presence]]
node = 0
join = 2200
[[presence]]
node = 2
join = 903
leave = 4500
"""
#: Node 0 sends the signal itself, in the midst of the run, so the run cannot end before it comes.
STRIKER = """
import json, os, signal, time
from pathlib import Path
import psutil
from sdr_node.policies.csm_mab import CsmMab

class Striker(CsmMab):
    def act(self, slot):
        if slot >= 500 and (order := os.environ.pop("STRIKE", None)):
            strike(*json.loads(order))
        return super().act(slot)

def strike(number, victims, note):
    command = psutil.Process().parent()
    named = {each.cmdline()[-1]: each for each in command.children()} | {"command": command}
    Path(note).write_text(json.dumps({name: each.pid for name, each in named.items()}) + "\\n")
    for victim in map(named.get, victims):
        victim.send_signal(number)
        while number != signal.SIGSTOP and victim.is_running():
            time.sleep(0.01)
"""
ENGINES = pytest.mark.parametrize("engine", ["zmq", "local"])


@pytest.mark.parametrize("keys", [{}, {"policy": "d-csm-mab", "more": COMINGS_AND_GOINGS}])
def test_one_seed_gives_one_export_on_either_engine_every_time(write_scenario, tmp_path, keys):
    scenario = write_scenario(slots=4600, **keys)
    exports = []
    for index, (engine, seed) in enumerate([("zmq", 5), ("zmq", 5), ("local", 5), ("local", 6)]):
        out = tmp_path / str(index)
        flags = "--out", out, "--engine", engine, "--seed", seed
        done = csm_mab("run", scenario, *flags, command=NO_REPORTS)
        assert done.returncode == 0, done.stderr
        done = invoke("export", out, out / "x.csv")
        assert (done.stdout, done.stderr) == (f"The table is {out / 'x.csv'}\n", "")
        exports.append((out / "x.csv").read_bytes())
    assert exports[0] == exports[1] == exports[2] != exports[3]


def test_the_closing_table_shows_names_as_text(write_scenario, tmp_path):
    scenario = write_scenario(names=["[bold]a[/]", "\x1b[2J", ":smile:"])
    done = csm_mab("run", scenario, "--engine", "local", cwd=tmp_path)
    summary = summary_of(next((tmp_path / "runs").iterdir()))
    for node, name in zip(summary["per_node"], ["[bold]a[/]", r"\x1b[2J", ":smile:"], strict=True):
        cells = [node["node"], name, node["channel"], f"{node['ack_rate']:.3f}", node["switches"]]
        assert list(map(str, cells)) in [line.split() for line in done.stdout.splitlines()]
    assert f"{summary['throughput']:.3f}" in done.stdout


def test_bad_input_exits_2_and_starts_nothing(write_scenario, tmp_path):
    done = csm_mab("run", write_scenario(sed=1), "--out", tmp_path / "out")
    assert (done.returncode, (tmp_path / "out").exists()) == (2, False)
    assert done.stderr == (
        f"csm-mab: {tmp_path}/scenario.toml, line 4: sed: unknown key; did you mean 'seed'?\n"
    )


def test_a_mistyped_folder_is_told_from_one_that_holds_no_run(tmp_path):
    assert "there is no folder" in csm_mab("summary", tmp_path / "mistyped").stderr
    assert "is not a run folder" in csm_mab("summary", tmp_path).stderr


def test_a_folder_with_anything_in_it_is_left_alone(write_scenario, tmp_path):
    done = csm_mab("run", write_scenario(), "--out", tmp_path)
    assert (done.returncode, os.listdir(tmp_path)) == (2, ["scenario.toml"])
    assert "never overwritten" in done.stderr


@ENGINES
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_is_readable_and_leaves_no_process(
    start, write_scenario, tmp_path, engine, how
):
    out = tmp_path / "out"
    scenario = write_scenario(slots=10**9)
    launcher = start("run", scenario, "--out", out, "--engine", engine, start_new_session=True)
    reached = wait_for(lambda: logged_slots(out, 2))
    children = children_by_name(launcher).values()
    assert len(children) == (4 if engine == "zmq" else 0)
    os.killpg(launcher.pid, how)  # as a terminal does
    assert launcher.wait() == (-how if how == signal.SIGKILL else 130)
    wait_for(lambda: not any(map(alive, children)))
    summary = summary_of(out)
    assert (summary["complete"], summary["slots"] >= reached) == (False, True)
    assert how == signal.SIGKILL or summary["gaps"] == []
    assert "Traceback" not in launcher.stderr.read()


@pytest.fixture
def struck_run(start, write_scenario, tmp_path):
    """Returns the command, its scenario, and the ids of its processes by name."""

    def struck_run(number, victims, more=""):
        (tmp_path / "striker.py").write_text(STRIKER)
        policies, note = ["striker.py:Striker", "csm-mab", "csm-mab"], tmp_path / "note"
        scenario = write_scenario(more, slots=3000, policy=policies)
        order = {"STRIKE": json.dumps([number, victims, str(note)])}
        launcher = start("run", scenario, "--out", tmp_path / "out", env=os.environ | order)
        wait_for(lambda: note.exists() and note.read_text().endswith("\n"))
        return launcher, scenario, json.loads(note.read_text())

    return struck_run


@pytest.mark.parametrize("victim", ["node 1", "emulator"])
@pytest.mark.parametrize(
    ("how", "words"),
    [(signal.SIGKILL, "killed by SIGKILL"), (signal.SIGTERM, "stopped by SIGTERM")],
)
def test_a_killed_child_is_reported(struck_run, tmp_path, victim, how, words):
    launcher, _, pids = struck_run(how, [victim])
    assert launcher.wait() == 1
    assert f"{victim} was {words}" in launcher.stdout.read()
    assert not any(map(psutil.pid_exists, pids.values()))
    assert (summary_of(tmp_path / "out")["slots"] == 3000) == (victim != "emulator")


@pytest.mark.parametrize("everyone", [True, False])
def test_a_lockstep_run_sleeps_past_its_timeout_and_ends_as_if_it_had_not(
    struck_run, tmp_path, everyone
):
    names = ["emulator", *(["command", "node 1", "node 2", "node 0"] if everyone else [])]
    launcher, scenario, pids = struck_run(signal.SIGSTOP, names, "clock.timeout_s = 2")
    out, sleepers = tmp_path / "out", [psutil.Process(pids[name]) for name in names]
    wait_for(lambda: all(each.status() == psutil.STATUS_STOPPED for each in sleepers))
    time.sleep(3)
    for process in sleepers:
        process.resume()
    assert (launcher.wait(), "it was suspended for" in launcher.stderr.read()) == (0, True)
    calm = csm_lab.run(scenario, tmp_path / "calm", engine="local")
    assert csm_lab.open_run(out).table() == calm.table()


def test_a_run_that_is_interrupted_after_a_fault_says_both(start, write_scenario, tmp_path):
    out = tmp_path / "out"
    launcher = start("run", write_scenario(slots=10**9), "--out", out, command=NO_REPORTS)
    wait_for(lambda: logged_slots(out, 1))
    children_by_name(launcher)["node 1"].kill()
    assert read_until(launcher, "node 1 was killed")
    launcher.send_signal(signal.SIGINT)
    assert launcher.wait() == 1
    assert summary_of(out)["problems"] == ["node 1 was killed by SIGKILL", "it was interrupted"]


def test_a_suspended_child_does_not_outlive_a_killed_command(start, write_scenario, tmp_path):
    launcher = start("run", write_scenario(slots=10**9), "--out", tmp_path / "out")
    wait_for(lambda: logged_slots(tmp_path / "out", 1))
    (node := children_by_name(launcher)["node 1"]).suspend()
    wait_for(lambda: node.status() == psutil.STATUS_STOPPED)
    launcher.kill()
    assert wait_for(lambda: not alive(node))


def test_a_disk_too_full_for_the_manifest_leaves_a_folder_that_can_be_used(
    write_scenario, tmp_path
):
    arguments = ["run", write_scenario(), "--out", tmp_path / "out", "--engine", "local"]
    done = csm_mab(
        *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))
    )
    assert (done.returncode, "cannot start a run" in done.stderr) == (2, True)
    assert csm_mab(*arguments).returncode == 0


@ENGINES
def test_a_full_disk_ends_the_run_with_what_was_logged(write_scenario, tmp_path, engine):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    arguments = ["run", write_scenario(slots=10**8), "--out", tmp_path / "out", "--engine", engine]
    done = csm_mab(*arguments, preexec_fn=limit_files)
    assert done.returncode == 1
    assert "cannot write" in done.stdout
    assert "Traceback" not in done.stderr
    summary = summary_of(tmp_path / "out")
    assert (summary["complete"], summary["slots"] > 1000) == (False, True)


def test_a_node_loads_no_table_or_plotting_library(write_scenario, tmp_path):
    place = ["--out", tmp_path, "--connect", f"tcp://127.0.0.1:{free_port()}", "--wait", "0"]
    command = [sys.executable, "-X", "importtime", "-m", "csm_lab", "node", write_scenario()]
    done = subprocess.run([*command, "--node", "0", *place], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "sdr_node.node.process" in loaded
    assert not loaded & {"pyarrow", "pandas", "matplotlib", "scipy"}
