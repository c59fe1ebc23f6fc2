"""Policies whose modules share their names are each kept, and each found again."""

import shutil

import pytest

from csm_lab.inputs.scenario import load_scenario, open_document
from csm_lab.runs.policy_copy import sources_of, write_sources
from csm_lab.runs.replay import Verdict, replay
from csm_lab.runs.timeline import Timeline
from csm_lab.sweeps.grid import lay_out
from csm_lab.sweeps.radios import choose_radios
from sdr_node.errors import InputError

from tests.support.bench import needs_iio
from tests.support.policies import write_sitter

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


@needs_iio
def test_versions_that_import_inside_a_function_do_not_share_a_train(keys):
    radios = choose_radios("iq", None, None, False)
    with pytest.raises(InputError, match="imports 'helper' inside a function"):
        lay_out(open_document(keys), {"policy": keys["policy"]}, 1, radios)
