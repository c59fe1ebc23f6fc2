import platform
import subprocess
import sys

import pytest

from csm_lab.cli import main


def test_the_command_says_in_one_line_that_it_needs_linux(monkeypatch, capsys):
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    with pytest.raises(SystemExit, match="2"):
        main()
    [line] = capsys.readouterr().err.splitlines()
    assert "runs on Linux, and this system is Darwin" in line


def test_an_import_on_windows_fails_with_the_reason():
    code = "import os; os.name = 'nt'; import csm_lab"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].startswith("ImportError: csm-mab runs on Linux")
