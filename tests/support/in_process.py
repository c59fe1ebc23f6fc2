"""Run a command in the test's own process, which has loaded the libraries already.

It suits one that only reads files or refuses its input. Signals, exits, radios and a user's policy
need a process of their own.
"""

import contextlib
import io
import subprocess
import sys
from unittest import mock

from csm_lab.cli import main


def invoke(*arguments):
    """Returns what `csm_mab` would."""
    line, status = ["csm-mab", *map(str, arguments)], 0
    with (
        mock.patch.object(sys, "argv", line),
        mock.patch("gc.freeze"),  # which would keep the garbage of earlier tests for good
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
    return subprocess.CompletedProcess(line, status, output.getvalue(), errors.getvalue())
