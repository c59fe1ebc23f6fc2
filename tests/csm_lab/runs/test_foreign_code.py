"""People pass folders around. Reading one runs none of its code, and a replay says what it runs."""

import base64
import json
import pickle
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

import csm_lab
from csm_lab.runs.timeline import Timeline
from sdr_node.logs.events import Event
from sdr_node.logs.file import LogWriter
from sdr_node.policy_loader import PolicySpec
from sdr_node.slots import record_bytes

from tests.support import release
from tests.support.in_process import invoke
from tests.support.processes import csm_mab

STORED = Path(__file__).parents[2] / "stored" / "221394e"
WITNESS = """
import sys
open({mark!r}, "w").close()
print("the code ran", file=sys.stderr)
from sdr_node.policies.baselines import SelfishUcb as Mine
"""
FORMS = ["module", "pickle", "pickle under a built-in name", "parent"]


class Marker:
    """Unpickling it leaves a mark."""

    def __init__(self, mark):
        self.mark = mark

    def __reduce__(self):
        return Path.touch, (self.mark,)


def plant(run_dir, form, mark):
    """Have the manifest and every log name code that leaves `mark` when it is run."""
    (folder := run_dir / "policy").mkdir(exist_ok=True)
    (folder / "witness.py").write_text(WITNESS.format(mark=str(mark)))
    pickled = pickle.dumps(Marker(mark)) if "pickle" in form else None
    name = "csm-mab" if "built-in" in form else "witness:Mine"
    spec = PolicySpec(name, folder=str(folder), pickled=pickled)
    fields = {"name": name, "folder": str(folder), "options": {}, "digest": None}
    fields["pickled"] = pickled and base64.b64encode(pickled).decode()
    fields["extends"] = "witness:Mine" if form == "parent" else None
    logs = Timeline(run_dir).logs
    manifest = json.loads((run_dir / "manifest.json").read_text())
    manifest["scenario"]["policy"] |= fields
    (run_dir / "manifest.json").write_text(json.dumps(manifest))
    for log in logs:
        entries, header = list(log.reader.entries()), replace(log.header, policy=spec)
        log.reader.path.unlink()
        with LogWriter(log.reader.path, header, record_bytes(header.channels)) as writer:
            for entry in entries:
                writer.note(entry) if isinstance(entry, Event) else writer.append(*entry)
    return run_dir


@pytest.fixture
def planted(run_scenario, tmp_path, monkeypatch):
    def planted(form):
        keys = {"channels": 2, "nodes": 2, "slots": 400, "policy": "sounding"}
        run_dir = plant(run_scenario(keys, engine="local").path, form, tmp_path / "mark")
        monkeypatch.syspath_prepend(run_dir / "policy")  # as in a shell that stands there
        return run_dir

    return planted


@pytest.mark.parametrize("form", FORMS)
def test_reading_a_run_runs_none_of_its_code(planted, tmp_path, form):
    run_dir = planted(form)
    result = csm_lab.open_run(run_dir)
    assert (result.summary["slots"], result.table().num_rows) == (400, 800)
    assert invoke("summary", run_dir).returncode == 0
    assert invoke("export", run_dir, tmp_path / "table.csv").returncode == 0
    assert invoke("trace", run_dir, "--out", tmp_path / "trace").returncode == 0
    (run_dir / "manifest.json").unlink()
    assert invoke("summary", run_dir).returncode == 0
    assert not (tmp_path / "mark").exists()


@pytest.mark.slow
def test_nor_does_a_report_or_a_collection(tmp_path):
    run_dir, mark = shutil.copytree(STORED / "lab", tmp_path / "run"), tmp_path / "mark"
    plant(run_dir, "pickle", mark)
    assert invoke("report", run_dir).returncode == 0
    shutil.rmtree(run_dir / "nodes")
    home = shutil.copytree(STORED / "lab-hosts", tmp_path / "home")
    environment = release.local_ssh(tmp_path / "bin", home)
    for command in "status", "collect":
        done = csm_mab("lab", command, run_dir, env=environment)
        assert done.returncode == 0, done.stderr
    assert not mark.exists()


def test_a_replay_names_the_files_before_it_runs_them(planted):
    run_dir = planted("module")
    said = invoke("replay", run_dir).stderr.splitlines()
    assert said[:2] == [f"Running {run_dir}/policy/witness.py", "the code ran"]


def test_a_replay_names_a_pickled_class(planted, tmp_path):
    run_dir = planted("pickle")
    assert invoke("replay", run_dir, "--node", 1).stderr.startswith(
        f"Running the class witness:Mine, which is pickled in {run_dir}/nodes/node-001-000.log\n"
    )
    assert (tmp_path / "mark").exists()


def test_a_replay_of_a_built_in_policy_runs_nothing_else(planted, tmp_path):
    assert invoke("replay", planted("pickle under a built-in name")).stderr == ""
    assert not (tmp_path / "mark").exists()
