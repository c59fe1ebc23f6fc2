"""The `pettingzoo` extra is optional."""

import subprocess
import sys

PROGRAM = """
import sys
sys.modules["pettingzoo"] = sys.modules["gymnasium"] = None
import sdr_node
assert "numpy" not in sys.modules
import csm_lab
try:
    csm_lab.parallel_env("example:light")
except ImportError as error:
    print(error)
"""


def test_the_packages_load_and_parallel_env_says_what_to_install():
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True)
    assert "pip install pettingzoo" in printed
