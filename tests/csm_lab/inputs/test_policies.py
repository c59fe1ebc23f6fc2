"""A user's own policy: which code plays, what is kept of it, and what is said when it fails."""

import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import csm_lab
from csm_lab.inputs.scenario import load_scenario
from sdr_node import Action
from sdr_node.policies.csm_plus import CsmPlus

from scripted import Tour
from tests.support.policies import write_sitter
from tests.support.processes import csm_mab, summary_of

ENGINES = ["local", "zmq"]
ONE_LINK = {"channels": 2, "nodes": 1, "slots": 60, "means": [[0, 1]]}
NOTEBOOK = """
import csm_lab, helper
from sdr_node import Action, Policy

for extra in 0, 1:
    class Mine(Policy):
        def act(self, slot):
            return Action("d", helper.CHANNEL + extra)
        def observe(self, observation):
            pass

    keys = dict(channels=2, nodes=1, slots=20, means=[[0, 1]], policy=Mine)
    print(csm_lab.run(keys, f"run{extra}").summary["throughput"])
"""


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_two_folders_with_one_module_name_each_play_their_own(run_scenario, tmp_path, engine):
    scenarios = [write_sitter(tmp_path / str(channel), channel) for channel in (0, 1)]
    found = [run_scenario(each, engine=engine).summary["throughput"] for each in scenarios * 2]
    assert found == [0, 1, 0, 1]


def test_an_edit_of_the_same_size_in_the_same_second_is_played(run_scenario, tmp_path):
    for channel in 0, 1, 0:
        assert (
            run_scenario(write_sitter(tmp_path, channel), engine="local").summary["throughput"]
            == channel
        )


@pytest.mark.slow
def test_a_run_keeps_its_policy_and_what_that_imports_and_replays_from_them(run_scenario, tmp_path):
    scenario = write_sitter(tmp_path / "work", 1)
    (scenario.parent / "unrelated.py").touch()
    run_dir = run_scenario(scenario, engine="local").path
    assert sorted(path.name for path in (run_dir / "policy").iterdir()) == ["helper.py", "mine.py"]
    write_sitter(scenario.parent, 0)
    assert csm_mab("replay", run_dir).returncode == 0
    assert csm_mab("replay", run_dir, "--policy-dir", scenario.parent).returncode == 1
    shutil.rmtree(scenario.parent)
    assert csm_mab("replay", run_dir).returncode == 0


@pytest.mark.parametrize("name", ["mine.py:Mine", "../work/mine.py:Mine", "{folder}/mine.py:Mine"])
def test_a_policy_may_be_named_by_its_file(run_scenario, tmp_path, name):
    scenario = write_sitter(tmp_path / "work", 1, policy=name.format(folder=tmp_path / "work"))
    assert run_scenario(scenario, engine="local").summary["throughput"] == 1


@pytest.mark.parametrize(
    ("name", "helper", "message"),
    [
        ("mine.py", "", "name the class too"),
        ("other.py:Mine", "", "there is no file .*other.py"),
        ("absent:Mine", "", "put the module beside the scenario or install it"),
        ("helper:Mine", "\nif x\n", r"has a SyntaxError at .*helper.py, line 2: expected ':'$"),
        ("mine.py:Mien", "CHANNEL = 0", "no subclass .* 'Mien'; did you mean 'Mine'"),
        ("helper:Mine", "import nowhere", "helper.py, line 1: .*put nowhere beside it"),
        ("helper:Mine", "\n\nraise SystemExit(0)", r"called sys.exit\(0\) at .*helper.py, line 3"),
    ],
)
def test_a_policy_that_cannot_be_loaded_gets_its_place_and_the_right_advice(
    tmp_path, name, helper, message
):
    scenario = write_sitter(tmp_path, 1, policy=name)
    (tmp_path / "helper.py").write_text(helper)
    with pytest.raises(csm_lab.InputError, match=message):
        load_scenario(scenario)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("misdeed", "words"),
    [
        ("if slot == 20: 1 / 0", "raised ZeroDivisionError"),
        ("if slot == 20: __import__('sys').exit(0)", "called sys.exit(0)"),
        pytest.param(
            "while slot == 20: pass", "did not return, and was interrupted", marks=pytest.mark.slow
        ),
        pytest.param(
            "if slot == 20: __import__('time').sleep(1e6)",
            "did not return, and was interrupted",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_failing_policy_is_named_with_its_node_slot_and_line_and_the_logs_are_kept(
    tmp_path, engine, misdeed, words
):
    timeout_s = 0.5 if "interrupted" in words else 200
    scenario = write_sitter(tmp_path, 1, misdeed, timeout_s=timeout_s)
    done = csm_mab("run", scenario, "--engine", engine, "--out", tmp_path / "run")
    summary = summary_of(tmp_path / "run")
    assert (done.returncode, summary["complete"], summary["acks"]) == (1, False, 20)
    expected = f"node 0: slot 20: the policy {words} at {tmp_path}/mine.py, line 6"
    assert any(problem.startswith(expected) for problem in summary["problems"]), summary["problems"]
    assert done.stderr.splitlines()[-1].startswith(f"The run failed: {expected}")


@pytest.mark.slow
def test_the_traceback_of_each_failing_node_is_printed_in_one_piece(tmp_path):
    scenario = write_sitter(tmp_path, 1, "1 / 0")
    done = csm_mab("run", scenario, "--set", "nodes=3", "--out", tmp_path / "run")
    traces = re.findall(r"node \d: Traceback .*\n(?:  .*\n)+ZeroDivisionError", done.stderr)
    assert 0 < len(traces) == done.stderr.count("Traceback"), done.stderr


def test_a_node_that_ends_its_own_process_with_status_0_fails_the_run(run_scenario, tmp_path):
    with pytest.raises(csm_lab.RunError, match="node 0 exited before its work was done"):
        run_scenario(write_sitter(tmp_path, 1, "if slot == 20: __import__('os')._exit(0)"))


@pytest.mark.slow
def test_an_endless_loop_is_found_off_the_main_thread_too(run_scenario, tmp_path):
    scenario = write_sitter(tmp_path, 1, "while slot == 20: pass", timeout_s=0.5)
    with (
        ThreadPoolExecutor() as pool,
        pytest.raises(csm_lab.RunError, match=r"slot 20: .* did not return"),
    ):
        pool.submit(run_scenario, scenario, engine="local").result()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_policy_may_be_a_class_even_one_made_in_a_function(run_scenario, engine):
    channel = 1

    class Local(Tour):
        def act(self, slot):
            return Action("d", channel)

    assert run_scenario(engine=engine, policy=Local, **ONE_LINK).summary["acks"] == 60
    assert run_scenario(ONE_LINK, engine=engine, policy=Tour).summary["acks"] == 20
    assert load_scenario(ONE_LINK | {"policy": CsmPlus}).policy.name == "csm-plus"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_policy_may_import_from_a_folder_that_the_program_put_on_its_path(
    run_scenario, tmp_path, monkeypatch, engine
):
    scenario, library = write_sitter(tmp_path / "policy", 1), tmp_path / "a:library"
    library.mkdir()
    (scenario.parent / "helper.py").rename(library / "helper.py")
    (library / "msgspec.py").write_text("raise ImportError('this must not hide the real one')")
    monkeypatch.setattr(sys, "path", [*sys.path, str(library)])
    assert run_scenario(scenario, engine=engine).summary["acks"] == 50


@pytest.mark.slow
@pytest.mark.parametrize("file", ["__init__.py", "act.py"])
def test_a_class_owes_nothing_to_the_folder_of_the_policy_before_it(run_scenario, tmp_path, file):
    class Local(Tour):
        def __init__(self, channels, rng):
            super().__init__(channels, rng)

        def act(self, slot):
            return Action("d", 1)

    scenario = write_sitter(tmp_path / "earlier", 1)
    (scenario.parent / file).write_text("")
    run_scenario(scenario, engine="local")
    assert run_scenario(engine="local", policy=Local, **ONE_LINK).summary["acks"] == 60


def test_a_class_from_a_notebook_runs_in_node_processes_as_last_defined_and_replays(tmp_path):
    (tmp_path / "helper.py").write_text("CHANNEL = 0")
    done = subprocess.run(
        [sys.executable, "-c", NOTEBOOK], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["0.0", "1.0"], done.stderr
    (tmp_path / "helper.py").unlink()
    assert csm_mab("replay", tmp_path / "run1").returncode == 0


@pytest.mark.slow
def test_each_node_may_have_its_own_policy_which_takes_the_options_that_it_knows(run_scenario):
    keys = {
        "channels": 4,
        "nodes": 3,
        "slots": 960,
        "policy": ["selfish-ucb", "selfish-thompson", Tour],
    }
    keys["policy_options"] = {"decision_slots": 8, "memory": 500}
    scenario = load_scenario(keys)
    assert [each.options for each in scenario.policies] == [
        {"decision_slots": 8},
        keys["policy_options"],
        {},
    ]
    assert scenario.train() == 1
    local, zmq = (run_scenario(engine=engine, **keys) for engine in ENGINES)
    assert local.table().equals(zmq.table())
    assert [node["policy"] for node in local.summary["per_node"]][:2] == keys["policy"][:2]
    assert local.table()["channel"].to_pylist()[2:15:3] == [0, 1, 2, 3, -1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"policy": ["oracle"]}, "has 1 entries, and needs one for each of 2 nodes"),
        (
            {"policy_options": {"memroy": 5}},
            "no policy has an option 'memroy'; did you mean 'memory'",
        ),
        ({"presence": [{"node": 0, "join": 5}]}, "csm-mab takes no arrivals"),
        ({"policy": int}, "int is no subclass"),
    ],
)
def test_a_mix_that_cannot_be_is_refused(keys, message):
    with pytest.raises(csm_lab.InputError, match=message):
        load_scenario(
            {"channels": 2, "nodes": 2, "slots": 9, "policy": ["csm-mab", "selfish-thompson"]}
            | keys
        )
