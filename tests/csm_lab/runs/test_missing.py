"""A half-copied folder does not pass for whole."""

import shutil
from pathlib import Path

import pytest

import csm_lab
from csm_lab.runs.manifest import read_manifest, save

from tests.support.in_process import invoke

STORED = Path(__file__).parents[2] / "stored"


def without(run_dir, name):
    (shutil.rmtree if (run_dir / name).is_dir() else Path.unlink)(run_dir / name)
    return csm_lab.open_run(run_dir).summary


@pytest.mark.parametrize("listed", [False, True], ids=["as released", "with its files listed"])
@pytest.mark.parametrize(
    ("run", "name"),
    [
        ("221394e/measured", "truth.log"),
        ("221394e/measured", "phy"),
        ("221394e/measured", "phy/node-002-000.log"),
        ("221394e/measured", "responder"),
        ("221394e/measured", "nodes/node-001-000.log"),
        ("221394e/lab", "truth.log"),
        ("560c471/bench", "truth.log"),
    ],
)
def test_a_file_that_is_gone_is_named_and_fails_the_replay(tmp_path, run, name, listed):
    run_dir = shutil.copytree(STORED / run, tmp_path / "run")
    if listed:
        save(run_dir, read_manifest(run_dir))
    assert csm_lab.open_run(run_dir).summary["complete"]
    summary = without(run_dir, name)
    assert not summary["complete"]
    assert any(text.startswith(name) and "is missing" in text for text in summary["problems"])
    assert invoke("replay", run_dir).returncode == 1


@pytest.mark.parametrize("name", ["truth.log", "policy", "manifest.json"])
def test_a_new_run_knows_all_of_its_files(tmp_path, name):
    result = csm_lab.run(STORED / "221394e/inputs/own.toml", tmp_path / "run", engine="local")
    assert result.summary["complete"]
    assert not without(result.path, name)["complete"]


def test_captures_may_be_thrown_away(tmp_path):
    run_dir = shutil.copytree(STORED / "221394e/measured", tmp_path / "run")
    save(run_dir, read_manifest(run_dir))
    assert without(run_dir, "captures")["complete"]
