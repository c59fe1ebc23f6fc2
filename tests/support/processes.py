"""Run the real command, and wait on what it does rather than on the clock."""

import contextlib
import errno
import itertools
import json
import os
import socket
import subprocess
import sys
import time
from collections import deque

import psutil

from sdr_node.logs.file import LogReader

from tests.support.in_process import invoke

COMMAND = [sys.executable, "-m", "csm_lab"]
_WITHOUT_REPORTS = """
import sys, types
blank = types.ModuleType("blank")
blank.PageOptions = tuple
blank.write_report = blank.write_sweep_report = lambda *arguments: None
sys.modules |= {f"csm_lab.reports.{name}": blank for name in ("page", "runs", "sweep")}
import csm_lab.__main__
"""
#: The same, for a test that would never open the report, which takes seconds to draw.
NO_REPORTS = [sys.executable, "-c", _WITHOUT_REPORTS]


def csm_mab(*arguments, command=COMMAND, **more):
    line = command + list(map(str, arguments))
    return subprocess.run(line, capture_output=True, text=True, check=False, **more)


def summary_of(run_dir):
    done = invoke("summary", run_dir, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def wait_for(condition, timeout_s=200):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def read_until(process, words):
    """Returns whether it said them. What follows stays in the pipe, for `communicate`."""
    said = b""
    while not said.endswith(words.encode()):
        if not (letter := os.read(process.stderr.fileno(), 1)):
            return False
        said += letter
    return True


_PORTS = itertools.cycle(range(20_000, 32_768))  # under those that Linux gives out by itself
_claims = deque()


def free_port():
    """One that nothing else takes before its server has started, not even another test."""
    while len(_claims) > 50:
        _claims.popleft().close()
    while True:
        port, claim = next(_PORTS), socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0csm-mab test port {port}")
            socket.create_server(("127.0.0.1", port)).close()
        except OSError as error:
            claim.close()
            if error.errno != errno.EADDRINUSE:
                raise
        else:
            _claims.append(claim)
            return port


def children_by_name(process):
    found = {}
    for child in psutil.Process(process.pid).children():
        with contextlib.suppress(psutil.Error, IndexError):  # it has just ended
            found[child.cmdline()[-1]] = child
    return found


def alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def logged_slots(run_dir, node):
    """How far the node's latest log reaches."""
    logs = sorted(run_dir.glob(f"nodes/node-{node:03}-*.log"))
    spans = LogReader(logs[-1]).index()[0] if logs else []
    return spans[-1].stop if spans else 0
