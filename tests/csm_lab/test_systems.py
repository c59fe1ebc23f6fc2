import importlib
import os
import platform

import pytest

import csm_lab
from csm_lab.cli import main


def test_the_command_says_in_one_line_that_it_needs_linux(monkeypatch, capsys):
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    with pytest.raises(SystemExit, match="2"):
        main()
    [line] = capsys.readouterr().err.splitlines()
    assert "runs on Linux, and this system is Darwin" in line


def test_an_import_on_windows_fails_with_the_reason(monkeypatch):
    def import_on_windows():
        with monkeypatch.context() as patch:
            patch.setattr(os, "name", "nt")
            importlib.reload(csm_lab)

    with pytest.raises(ImportError, match="runs on Linux"):
        import_on_windows()
