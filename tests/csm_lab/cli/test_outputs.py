"""What a command writes, and what it leaves alone."""

import os
import subprocess
from pathlib import Path

import pytest

from csm_lab.cli.run import fresh_folder

from tests.support.processes import COMMAND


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
