import signal

import pytest

from tests.support.processes import (
    children_by_name,
    csm_mab,
    free_port,
    logged_slots,
    summary_of,
    wait_for,
)

pytestmark = pytest.mark.slow


def test_a_node_with_another_scenario_is_refused_and_the_run_waits_for_the_right_one(
    tmp_path, start, write_scenario
):
    scenario, address = write_scenario(nodes=1, slots=500), f"tcp://127.0.0.1:{free_port()}"
    emulator = start("emulator", scenario, "--out", tmp_path / "run", "--bind", address)
    node = ["node", scenario, "--node", 0, "--out", tmp_path / "run", "--connect", address]
    for other in "--seed=1", "--set=policy=csm-plus", "--set=faults.miss=0.1":
        done = csm_mab(*node, other)
        assert (done.returncode, "another scenario, seed or policy" in done.stderr) == (1, True)
    assert (csm_mab(*node, "--set=notes=only for people").returncode, emulator.wait()) == (0, 0)
    assert summary_of(tmp_path / "run")["complete"]


def test_a_stopped_node_is_named_as_not_answering(tmp_path, start, write_scenario):
    scenario = write_scenario("[clock]\ntimeout_s = 1", nodes=2, slots=10**8, policy="csm-plus")
    launcher = start("run", scenario, "--out", tmp_path / "run")
    wait_for(lambda: logged_slots(tmp_path / "run", 1))
    children_by_name(launcher)["node 1"].send_signal(signal.SIGSTOP)
    assert any("node 1 was dropped: it was not answering" in line for line in launcher.stderr)
    launcher.terminate()
    launcher.communicate()
    problem, end = summary_of(tmp_path / "run")["problems"]
    assert end == "it was interrupted"
    assert problem.startswith("node 1 was not answering")
