import os
import signal
import threading

import pytest

from channel_emulator.server import EmulatorSpec
from channel_emulator.slot_scheduler import Timing
from csm_lab.inputs.scenario import load_scenario
from csm_lab.launcher.processes import Process, create_state, read_states
from csm_lab.launcher.supervisor import Supervisor
from sdr_node.errors import RunError
from sdr_node.node.process import NodeSpec
from sdr_node.policy_loader import PolicySpec
from sdr_node.process.problems import Problem
from sdr_node.radios.routes import EmulatorRoute
from sdr_node.roles import EMULATOR, ProcessId

from tests.support.processes import wait_for


def test_a_supervisor_that_dies_is_told_from_one_that_lives(tmp_path):
    file = create_state(tmp_path, "node-0")
    assert [(state.alive, state.problems) for state in read_states(tmp_path)] == [(True, [])]
    os.close(file)
    assert [(state.alive, state.problems) for state in read_states(tmp_path)] == [
        (False, [Problem("failed", "the supervisor of node-0 was killed")])
    ]


@pytest.mark.slow
def test_a_process_that_never_joined_is_not_restarted_and_its_reason_is_kept(tmp_path, caplog):
    nowhere = EmulatorRoute(f"ipc://{tmp_path}/none", wait_s=0, timeout_s=1)
    spec = NodeSpec(0, 2, PolicySpec("csm-plus"), 0, str(tmp_path), nowhere, 1, 0)
    caplog.set_level("DEBUG", "csm_mab")
    Supervisor(
        Process(ProcessId("node", 0), spec, restarts=True),
        threading.Event(),
        create_state(tmp_path, "node-0"),
    ).run()
    (state,) = read_states(tmp_path)
    assert (state.alive, state.ready, state.joined) == (False, True, False)
    assert [str(each)[:28] for each in state.problems] == ["node 0: no emulator answered"]
    assert sum("is process" in text for text in caplog.messages) == 1


def test_a_state_of_an_earlier_release_keeps_its_troubles_and_a_later_one_is_refused(tmp_path):
    (path := tmp_path / "keepers/node-1.json").parent.mkdir()
    path.write_text('{"name": "node-1", "troubles": ["node-1 was killed by SIGKILL"]}')
    (state,) = read_states(tmp_path)
    assert list(map(str, state.problems)) == ["node-1 was killed by SIGKILL"]
    path.write_text('{"name": "node-1", "format_version": 3}')
    with pytest.raises(RunError, match="upgrade csm-mab"):
        read_states(tmp_path)


@pytest.mark.slow
def test_a_process_that_would_wait_for_ever_is_ended_at_its_limit(tmp_path):
    nowhere = EmulatorRoute(f"ipc://{tmp_path}/none", wait_s=1e6, timeout_s=1)
    spec = NodeSpec(0, 2, PolicySpec("csm-plus"), 0, str(tmp_path), nowhere, 1, 0)
    node = ProcessId("node", 0)
    (supervisor := Supervisor(Process(node, spec, limit_s=0.1), threading.Event())).start()
    supervisor.join()
    assert supervisor.state.problems[0] == Problem("out of time", "0.1 s", node)


@pytest.mark.slow
def test_an_emulator_that_falls_silent_is_ended_with_no_node_to_miss_it(tmp_path):
    world = load_scenario({"channels": 2, "nodes": 1, "slots": 10}).world
    spec = EmulatorSpec("run", str(tmp_path), world, Timing(None, 1, 1e6), 0)
    supervisor = Supervisor(Process(EMULATOR, spec, patience_s=5), threading.Event())
    supervisor.start()
    wait_for(lambda: supervisor.state.joined)
    supervisor.send_signal(signal.SIGSTOP)
    supervisor.join()
    assert supervisor.state.problems == [Problem("hung", "", EMULATOR)]


@pytest.mark.slow
@pytest.mark.parametrize(("starts", "kind"), [(False, "hung"), (True, "out of time")])
def test_a_node_may_be_silent_only_once_it_is_ready(tmp_path, starts, kind):
    (tmp_path / "stuck.py").write_text("import time\ntime.sleep(1e6)")
    policy = PolicySpec("csm-plus") if starts else PolicySpec("stuck:P", folder=str(tmp_path))
    nowhere = EmulatorRoute(f"ipc://{tmp_path}/none", wait_s=1e6, timeout_s=1)
    spec = NodeSpec(0, 2, policy, 0, str(tmp_path), nowhere, 1, 0)
    limits = {"limit_s": 7, "patience_s": 5} if starts else {"patience_s": 1}
    supervisor = Supervisor(Process(ProcessId("node", 0), spec, **limits), threading.Event())
    supervisor.start()
    supervisor.join()
    assert [problem.kind for problem in supervisor.state.problems] == [kind]
