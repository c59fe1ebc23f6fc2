"""What a command writes, and what it leaves alone."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import csm_lab
from csm_lab.runs.naming import fresh_folder

from tests.support.in_process import invoke
from tests.support.processes import COMMAND

STORED = Path(__file__).parents[2] / "stored"


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("means.csv").write_text("0.9,0.1\n")
    keys = {"channels": 2, "nodes": 1, "slots": 20, "means": "means.csv", "policy": "oracle"}
    return [csm_lab.run(keys, name, engine="local").path for name in "abc"]


def is_refused(path, *command):
    before = Path(path).read_bytes()
    done = invoke(*command)
    return (done.returncode, str(path) in done.stderr, Path(path).read_bytes()) == (2, True, before)


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("report.html", "a b"),
        ("a/report.html", "a"),
        ("b/occupancy.png", "a --figures b"),
    ],
)
def test_a_report_leaves_a_file_of_somebody_elses(runs, path, words):
    Path(path).write_text("my thesis")
    assert is_refused(path, "report", *words.split())


@pytest.mark.slow
def test_a_report_refreshes_its_own_page_and_figures_and_no_other_runs(runs):
    for words in "a b", "b a c":
        assert invoke("report", *words.split()).returncode == 0
    assert is_refused("report.html", "report", "a", "c")
    for _ in range(2):
        assert invoke("report", "a", "--figures", "f", "--format", "pdf").returncode == 0
    assert is_refused("f/throughput.pdf", "report", "b", "--figures", "f", "--format", "pdf")
    assert invoke("report", runs[0].rename("moved")).returncode == 0


@pytest.mark.slow
def test_sense_refreshes_only_the_picture_of_the_same_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "x.cf32", "x.cfile", "y.png":
        np.random.default_rng(0).standard_normal(400_000, np.float32).tofile(name)
    flags = ["--rate", "1e6", "--format", "cf32"]
    Path("x.png").write_text("my photograph")
    printed = [invoke("sense", name, *flags, "--json") for name in ("x.cf32", "x.cfile", "x.cf32")]
    pictures = [json.loads(each.stdout)["picture"] for each in printed]
    assert pictures == ["x-2.png", "x-3.png", "x-2.png"]
    assert {path.name for path in Path().glob("x*.png")} == {"x.png", *pictures}
    assert Path("x.png").read_text() == "my photograph"
    assert is_refused("y.png", "sense", "y.png", "--out", "y.png", *flags)


def test_an_export_replaces_any_file_that_it_is_given_but_an_input(runs):
    assert is_refused("means.csv", "export", "a", "means.csv")
    Path("other.csv").write_text("old")
    assert invoke("export", "a", "other.csv").returncode == 0
    assert Path("other.csv").read_text().startswith("slot,")


def test_a_run_that_does_not_know_its_inputs_replaces_only_an_export(tmp_path):
    run_dir = STORED / "560c471/churn"
    means = shutil.copy(STORED / "560c471/inputs/means.csv", tmp_path)
    assert is_refused(means, "export", run_dir, means)
    assert [invoke("export", run_dir, tmp_path / "new.csv").returncode for _ in range(2)] == [0, 0]


def test_runs_that_begin_in_the_same_second_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("time.strftime", lambda form: "now")
    folders = [fresh_folder("example:light") for _ in range(3)]
    assert folders == [Path("runs", f"light-now{end}") for end in ("", "-2", "-3")]


@pytest.mark.slow
def test_a_sweep_writes_its_report_though_nobody_reads_what_it_prints(tmp_path, write_scenario):
    reading, writing = os.pipe()
    os.close(reading)
    flags = ["--seeds", "1", "--workers", "1", "--out", tmp_path / "sweep"]
    line = [*COMMAND, "sweep", write_scenario(slots=100), *flags]
    status = subprocess.call(line, stdout=writing, stderr=writing)
    os.close(writing)
    assert (status, (tmp_path / "sweep/report.html").exists()) == (0, True)
