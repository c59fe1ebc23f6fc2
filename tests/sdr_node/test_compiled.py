import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sdr_node

ROOT = Path(sdr_node.__file__).parent.parent
PROBE = """
from channel_emulator import local, medium
from sdr_node import slots
print(medium.ABSENT, *(module.__file__.rpartition(".")[2] for module in (local, medium, slots)))
"""


@pytest.fixture
def checkout(tmp_path):
    if sdr_node.slots.__file__.endswith(".py"):
        pytest.skip("needs the compiled modules, freshly built")
    for package in "sdr_node", "channel_emulator":
        shutil.copytree(ROOT / package, tmp_path / package)
    return tmp_path


def loaded(checkout):
    return subprocess.check_output([sys.executable, "-c", PROBE], cwd=checkout, text=True).split()


def test_a_fresh_build_is_used(checkout):
    assert loaded(checkout) == ["255", "so", "so", "so"]


def test_an_edit_is_never_hidden_by_a_binary(checkout):
    source = checkout / "channel_emulator/medium.py"
    source.write_text(source.read_text().replace("ABSENT = 0xFF", "ABSENT = 0xFE"))
    assert loaded(checkout) == ["254", "py", "py", "py"]


@pytest.mark.parametrize("lost", ["sdr_node/slots.*.so", "channel_emulator/local.pxd"])
def test_a_part_of_a_build_is_not_used(checkout, lost):
    next(checkout.glob(lost)).unlink()
    assert loaded(checkout) == ["255", "py", "py", "py"]
