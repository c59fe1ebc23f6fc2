"""What a policy reads as it starts decides its results, as its code does."""

import csv
from pathlib import Path

import msgspec
import pytest

from csm_lab.inputs.scenario import load_scenario
from csm_lab.runs.replay import replay
from csm_lab.runs.timeline import Timeline
from csm_lab.sweeps.cell import Cell, Outcome, run_cell

from tests.support.processes import NO_REPORTS, csm_mab

KEYS = {"channels": 2, "nodes": 1, "slots": 20, "means": [0, 1], "policy": "mine.py:Mine"}
SOURCE = """
import functools, os, subprocess
from pathlib import Path
import numpy as np
from sdr_node import Action, Policy
{top}

class Mine(Policy):
    def __init__(self, channels, rng, files=()):
        self.channel = int({channel})

    def act(self, slot):
        return Action("d", self.channel)

    def observe(self, observation):
        pass
"""
READERS = {
    "on import": ("W = Path(__file__).with_name('w.txt').read_text()", "W", []),
    "constructed": ("", "np.loadtxt('w.txt')", []),
    "cached": ("load = functools.cache(np.loadtxt)", "load('w.txt')", []),
    "outside Python": ("", "subprocess.check_output(['cat', *files])", ["w.txt"]),
}


@pytest.fixture(autouse=True)
def weights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "w.txt").write_text("0")
    return path


def keys_of(top, channel, files):
    Path("mine.py").write_text(SOURCE.format(top=top, channel=channel))
    return KEYS | {"policy_options": {"files": files}}


@pytest.mark.parametrize("reader", READERS)
def test_a_run_is_reused_only_with_the_same_data(weights, reader):
    keys, found = keys_of(*READERS[reader]), []
    for text in "0", "1\n", "0":
        weights.write_text(text)
        found.append(Cell(load_scenario(keys)).key())
    assert found[0] == found[2] != found[1]


def test_what_it_writes_and_what_is_installed_or_the_systems_do_not_count(weights):
    top = """
with open("own.log", "a") as log:
    log.write("started")
Path("draft").write_text("1")
os.replace("draft", "state")
for name in "own.log", "state", np.__file__, "/proc/self/stat", __file__, "w.txt":
    Path(name).read_bytes()
"""
    keys = keys_of(top, "0", ["own.log", ".", "no file", "x" * 5000, "\0"])
    assert [file.path for file in load_scenario(keys).policy.data] == [str(weights)]


def test_a_run_of_a_sweep_fails_if_the_data_changed_after_the_sweep_began(weights):
    order = msgspec.json.encode(Cell(load_scenario(keys_of(*READERS["constructed"]))))
    weights.write_text("1\n")
    assert f"{weights} changed" in msgspec.json.decode(run_cell(order), type=Outcome).error


def test_a_replay_names_the_file_that_changed(run_scenario, weights, caplog):
    [log] = Timeline(run_scenario(keys_of(*READERS["on import"]), engine="local").path).logs
    assert (replay(log), "changed" in caplog.text) == ((20, None), False)
    weights.write_text("1\n")
    assert replay(log).difference
    assert f"{weights} has changed" in caplog.text


@pytest.mark.slow
def test_a_sweep_plays_retrained_weights(weights, tmp_path):
    keys_of(*READERS["on import"])
    Path("s.toml").write_text("".join(f"{key} = {value!r}\n" for key, value in KEYS.items()))
    for text, acks in ("0", "0"), ("1", "20"):
        weights.write_text(text)
        line = "sweep s.toml --seeds 1 --workers 1 --out out"
        done = csm_mab(*line.split(), cwd=tmp_path, command=NO_REPORTS)
        assert done.returncode == 0, done.stderr
        with open("out/runs.csv") as table:
            assert [row["acks"] for row in csv.DictReader(table)] == [acks]
