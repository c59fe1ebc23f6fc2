"""The command's start, and Ctrl-C as a terminal sends it: to the whole group, at any moment."""

import os
import signal
import sys

import pytest

from tests.support.processes import NO_REPORTS, csm_mab

pytestmark = pytest.mark.slow

# An audit hook picks the moment, so that no test depends on the host's speed.
_SIGNAL_AT = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
event, mark, number = sys.argv.pop(1), sys.argv.pop(1), int(sys.argv.pop(1))
def hook(name, arguments):
    global event
    if name == event and mark in str(arguments[:2]):
        event = None
        os.killpg(0, number)
sys.addaudithook(hook)
"""
SWEEP = ["sweep", "example:light", "--set", "slots=300", "--seeds", 2, "--workers", 2]


def sweep(folder, event=None, mark="", number=signal.SIGINT):
    (temporary := folder / "tmp").mkdir(exist_ok=True)
    command = [sys.executable, "-c", _SIGNAL_AT + NO_REPORTS[-1], str(event), mark, str(+number)]
    more = {"env": os.environ | {"TMPDIR": str(temporary)}, "start_new_session": True}
    return csm_mab(*SWEEP, "--out", folder / "out", command=command, **more)


def leftovers(folder):
    return [*(folder / "tmp").iterdir(), *(folder / "out").rglob(".*")]


@pytest.mark.parametrize(
    ("event", "mark"),
    [
        ("import", "typer"),
        ("import", "numpy"),
        ("os.rename", "command.json"),
        ("import", "multiprocessing.popen_spawn_posix"),
        ("os.rename", "table.csv"),
    ],
)
def test_it_gives_one_line_and_leaves_no_temporary_file(tmp_path, event, mark):
    done = sweep(tmp_path, event, mark)
    assert (done.returncode, "Traceback" in done.stderr) == (130, False)
    assert done.stderr.splitlines()[-1] == "interrupted; the same command goes on from here"
    assert leftovers(tmp_path) == []


def test_the_next_start_removes_what_a_kill_has_left(tmp_path):
    assert sweep(tmp_path, "os.rename", "table.csv", signal.SIGKILL).returncode == -signal.SIGKILL
    assert leftovers(tmp_path)
    assert (sweep(tmp_path).returncode, leftovers(tmp_path)) == (0, [])


_THREADS_AT_NUMPY = """
import os, sys
def hook(name, arguments):
    if name == "import" and arguments[0] == "numpy":
        print("threads:", os.environ.get("OPENBLAS_NUM_THREADS"))
sys.addaudithook(hook)
import csm_lab.__main__
"""


@pytest.mark.parametrize(("given", "threads"), [({}, 1), ({"OPENBLAS_NUM_THREADS": "2"}, 2)])
def test_numpy_loads_with_one_thread_unless_the_user_asks_for_more(monkeypatch, given, threads):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    command = [sys.executable, "-c", _THREADS_AT_NUMPY]
    done = csm_mab("examples", command=command, env=os.environ | given)
    assert done.stdout.startswith(f"threads: {threads}\n")
