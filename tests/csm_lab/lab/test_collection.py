"""`csm-mab lab` with an ssh that stays on this machine."""

import shutil
from pathlib import Path

import pytest

from tests.support.policies import write_sitter
from tests.support.processes import NO_REPORTS, csm_mab, free_port, summary_of
from tests.support.release import local_ssh

pytestmark = pytest.mark.slow


def test_a_whole_run_with_a_policy_of_two_modules_stays_whole_when_its_host_is_gone(tmp_path):
    home, out = tmp_path / "home", tmp_path / "run"
    environment = local_ssh(tmp_path / "bin", home) | {"HOME": str(home)}
    shutil.copytree(tmp_path / "bin", home / "my tools")
    emulator = f'[emulator]\nhost = "a"\naddress = "tcp://127.0.0.1:{free_port()}"'
    Path(inventory := tmp_path / "lab.toml").write_text(
        f'nodes = [{{host = "a"}}]\nhosts.a.command = "~/my tools/csm-mab"\n{emulator}'
    )
    arguments = [write_sitter(tmp_path / "work", 1), "--inventory", inventory, "--out", out]
    done = csm_mab("lab", "run", *arguments, command=NO_REPORTS, env=environment)
    whole = summary_of(out)
    assert (done.returncode, whole["complete"], whole["throughput"]) == (0, True, 1), done.stderr
    assert len(list(home.glob("csm-mab-runs/*/policy/helper.py"))) == 1
    for gone in "csm-mab-runs", "my tools":
        shutil.rmtree(home / gone)
        assert csm_mab("lab", "collect", out, command=NO_REPORTS, env=environment).returncode == 0
        assert summary_of(out) == whole
