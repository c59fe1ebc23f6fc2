"""Running and reading experiments. The names here are the whole public API."""

from csm_lab import systems

systems.check_system()  # before any module that needs Unix is imported

from csm_lab.api import Result, open_run, parallel_env, run  # noqa: E402
from sdr_node.errors import InputError, RunError  # noqa: E402

__all__ = ["InputError", "Result", "RunError", "open_run", "parallel_env", "run"]
