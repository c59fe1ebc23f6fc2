"""A released log names our modules in its policy. It replays wherever those have gone since."""

import importlib.util
import platform
import shutil

import pytest

import csm_lab
from csm_lab.runs.manifest import read_manifest
from sdr_node.policy_loader import PolicySpec, _loaded, classes
from sdr_node.policy_loader.moved import MOVED

from tests.support.formats import STORED
from tests.support.in_process import invoke

each_run = pytest.mark.parametrize(
    "run_dir",
    sorted(STORED.glob("*/policy-runs/*")),
    ids=lambda path: f"{path.parts[-3]}-{path.name}",
)


def replay(run_dir):
    manifest = read_manifest(run_dir)
    python = manifest.provenance.versions["python"].split(".")[:2]
    if manifest.scenario.policy.pickled and python != list(platform.python_version_tuple()[:2]):
        pytest.skip("a pickle has the bytecode of one version of Python")
    return invoke("replay", run_dir)


@each_run
def test_every_decision_is_made_again(run_dir):
    done = replay(run_dir)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("300") == 3


@each_run
def test_reading_a_run_unpickles_nothing(run_dir, tmp_path, monkeypatch):
    monkeypatch.delattr(classes, "_ClassUnpickler")
    result = csm_lab.open_run(shutil.copytree(run_dir, tmp_path / "run"))
    assert (result.summary["complete"], result.table().num_rows) == (True, 900)


def test_a_move_that_the_table_lacks_fails_the_replay(monkeypatch):
    monkeypatch.delitem(MOVED, "sdr_node.agent")
    monkeypatch.setattr("sdr_node.policy_loader._loaded", _loaded.__wrapped__)
    assert "sdr_node.agent" in replay(STORED / "221394e/policy-runs/pickled").stderr


def test_a_name_follows_its_class(monkeypatch):
    monkeypatch.setitem(MOVED, "sdr_node.policies.old", "sdr_node.policies.csm_plus")
    monkeypatch.setitem(MOVED, "sdr_node.policies.old:Oracle", "sdr_node.policies.baselines")
    names = "sdr_node.policies.old:CsmPlus", "sdr_node.policies.old.Oracle"
    assert [PolicySpec(name).built_in() for name in names] == ["csm-plus", "oracle"]


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_nothing_is_left_behind_by_a_move(old, new):
    assert importlib.util.find_spec(new)
    assert ":" in old or not any(STORED.parents[1].glob(f"{old.replace('.', '/')}.py"))
