"""Running and reading experiments. The names here are the whole public API."""

import os

if os.name != "posix":  # before an import of fcntl fails with no word of the cause
    raise ImportError("csm-mab runs on Linux; use a Linux machine, or a VM")

from csm_lab.api import Result, open_run, parallel_env, run
from sdr_node.errors import InputError, RunError

__all__ = ["InputError", "Result", "RunError", "open_run", "parallel_env", "run"]
