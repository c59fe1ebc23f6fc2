import os
import threading

from csm_lab.launcher.roles import Role, create_state, read_states
from csm_lab.launcher.supervisor import Supervisor
from sdr_node.node.process import NodeSpec
from sdr_node.policy_loader import PolicySpec
from sdr_node.radios.routes import EmulatorRoute


def test_a_supervisor_that_dies_is_told_from_one_that_lives(tmp_path):
    file = create_state(tmp_path, "node-0")
    assert [(state.alive, state.troubles) for state in read_states(tmp_path)] == [(True, [])]
    os.close(file)
    assert [(state.alive, state.troubles) for state in read_states(tmp_path)] == [
        (False, ["the supervisor of node-0 was killed"])
    ]


def test_a_role_that_never_joined_is_not_restarted_and_its_reason_is_kept(tmp_path, caplog):
    nowhere = EmulatorRoute(f"ipc://{tmp_path}/none", wait_s=0, timeout_s=1)
    spec = NodeSpec(0, 2, PolicySpec("csm-plus"), 0, str(tmp_path), nowhere, 1, 0)
    caplog.set_level("DEBUG", "csm_mab")
    Supervisor(
        Role("node-0", spec, restarts=True), threading.Event(), create_state(tmp_path, "node-0")
    ).run()
    (state,) = read_states(tmp_path)
    assert (state.alive, state.ready, state.joined) == (False, True, False)
    assert [text[:28] for text in state.troubles] == ["node 0: no emulator answered"]
    assert sum("is process" in text for text in caplog.messages) == 1
