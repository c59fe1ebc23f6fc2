"""Policies whose modules share their names are each kept, and each found again."""

import csv
import shutil

import pytest

from csm_lab.inputs.scenario import load_scenario
from csm_lab.runs.policy_copy import sources_of, write_sources
from csm_lab.runs.replay import Verdict, replay
from csm_lab.runs.timeline import Timeline

from tests.support.bench import needs_iio
from tests.support.policies import write_sitter
from tests.support.processes import NO_REPORTS, csm_mab

EARLY = """
import helper
from sdr_node import Action, Policy

class Mine(Policy):
    def act(self, slot):
        return Action("d", helper.CHANNEL, 10)

    def observe(self, observation):
        pass
"""


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "work").mkdir()
    folders = [write_sitter(tmp_path / "work" / f"v{n}", n).parent for n in (0, 1)]
    policies = [f"{folder}/mine.py:Mine" for folder in folders]
    return {"channels": 2, "nodes": 2, "slots": 20, "policy": policies}


def test_each_version_replays_from_the_runs_copy(run_scenario, keys, tmp_path):
    for file in (tmp_path / "work").glob("*/mine.py"):
        file.write_text(EARLY)
    run_dir = run_scenario(keys, engine="local").path
    shutil.rmtree(tmp_path / "work")
    for policy_dir in None, run_dir / "policy":
        assert [replay(log, policy_dir) for log in Timeline(run_dir).logs] == [Verdict(20)] * 2


def test_each_version_plays_from_what_another_host_is_sent(keys, tmp_path):
    policies = load_scenario(keys).policies
    write_sources(tmp_path / "host", sources_of(policies))
    shutil.rmtree(tmp_path / "work")
    moved = [each.moved_to(str(tmp_path / "host")) for each in policies]
    assert [each.starter(2, 0)(0).act(0).channel for each in moved] == [0, 1]


def test_versions_in_one_process_each_import_their_own_modules(run_scenario, keys):
    assert run_scenario(keys, engine="local").table()["channel"].to_pylist() == [0, 1] * 20


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--workers=1", pytest.param("--engine=iq", marks=needs_iio)])
def test_versions_in_one_worker_or_train_each_import_their_own_modules(keys, tmp_path, flags):
    scenario, out = tmp_path / "s.toml", tmp_path / "out"
    scenario.write_text("channels = 2\nnodes = 1\nslots = 20\nmeans = [0, 1]\n")
    vary = f"--vary=policy={','.join(keys['policy'])}"
    done = csm_mab("sweep", scenario, vary, "--seeds=2", flags, "--out", out, command=NO_REPORTS)
    assert done.returncode == 0, done.stderr
    with (out / "runs.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert [row["acks"] for row in rows] == ["0", "0", "20", "20"]
    assert len({row.get("folder", "").partition("/")[0] for row in rows}) == 1
