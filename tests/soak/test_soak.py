"""Whatever goes wrong, logs open, nothing is left running or radiating, and the verdict is true.

`make soak` plays 300 schedules. `pytest tests/soak --soak 17` plays the one with that seed.
"""

import csv
import re
import signal

import pytest

import csm_lab
from csm_lab.analysis.metrics import MISSED
from csm_lab.runs.manifest import read_batch_manifest, read_manifest
from sdr_node.logs.events import Ending, NodeExit
from sdr_node.logs.file import LogReader

from tests.soak.host import Host
from tests.soak.schedules import AGENT, ALL, COMMAND, SLEEP_S, draw, owner
from tests.soak.trial import Trial
from tests.support.bench import needs_gnuradio

pytestmark = [pytest.mark.slow, needs_gnuradio]
MOST_LOST_S = 1.0
#: What a problem may say that a process died of, and the fault that would make that true.
ACCUSATIONS = {
    ("killed", "SIGKILL"): "kill",
    ("killed", "SIGTERM"): "term",
    ("stopped", "SIGTERM"): "term",
    ("hung", ""): "stop",
}


def pytest_generate_tests(metafunc):
    spans = [each.partition("..") for each in metafunc.config.getoption("soak").split(",")]
    seeds = [seed for first, _, last in spans for seed in range(int(first), int(last or first) + 1)]
    metafunc.parametrize("seed", seeds)


def test_a_schedule_of_faults(seed, tmp_path):
    schedule = draw(seed)
    print(f"To play it again: pytest tests/soak --soak {seed}\n{schedule}")
    with Host(tmp_path) as host:
        trial = Trial(schedule, host, tmp_path)
        try:
            status = trial.play()
            assert trial.stragglers == []
            assert "Traceback" not in without_policies_own(trial)
            check_transmitters(trial)
            check_logs(trial)
            check_status(trial, status)
            (check_run if schedule.command == "run" else check_sweep)(trial, status)
        finally:
            print(trial.struck, trial.output.read_text(), sep="\n")
            trial.keep_files()


def victims(trial, *kinds):
    return {name for fault, names in trial.struck if fault.kind in kinds for name in names}


def run_folders(trial):
    folders = (
        [trial.out] if trial.schedule.command == "run" else trial.out.glob("train-*/runs/*Witness*")
    )
    return [folder for folder in folders if (folder / "manifest.json").exists()]


def check_transmitters(trial):
    dead, said = victims(trial, "kill"), trial.output.read_text()
    for number in trial.transmitting():
        name, address = owner(trial.schedule.radios[number]), trial.addresses[number]
        if name in victims(trial, "unplug"):  # out of reach, so the operator must be told
            assert COMMAND in dead or f"{address} could not be silenced" in said
        else:
            assert {name, COMMAND} <= dead, f"{address} is left on"


def check_logs(trial):
    for path in trial.out.rglob("*.log"):
        (reader := LogReader(path)).index()
        assert not reader.damaged, path
    full, in_sweep = victims(trial, "fill"), trial.schedule.command == "sweep"
    for node in range(trial.schedule.nodes):
        # A sweep that starts again goes back to what every node has logged.
        for life in trial.lives(node)[-1 if in_sweep else 0 :]:
            # Its last note may have come after a stop, and just before it would have flushed.
            due = [slot for at, slot in life if len(life) > 1 and at < life[-2][0] - MOST_LOST_S]
            for folder in run_folders(trial):
                assert not unlogged(due, folder.glob(f"nodes/node-{node:03}-*.log")), (folder, node)
    # Node 0's notes speak for the logs of those that serve it. With no disk, a radio goes on.
    (receiver,) = [name for name, links in trial.schedule.receivers().items() if 0 in links] or [""]
    others = [] if full else ["phy/node-000-*.log"]
    # The node outlives a receiver that is apart from the responder.
    if not full and receiver not in {name for _, names in trial.struck for name in names}:
        others.append(f"phy/{receiver.replace(' ', '-') or 'responder'}-*.log")
    for pattern in others if trial.schedule.radios else ["truth.log"]:
        logs = [*trial.out.glob(f"train-*/{pattern}" if in_sweep else pattern)]
        for life in trial.lives(0):
            due = [slot for at, slot in life if len(life) > 2 and at < life[-3][0] - MOST_LOST_S]
            if due:
                stop = max(span.stop for log in logs for span in LogReader(log).index()[0])
                assert stop > due[-1] * (2 if in_sweep else 1), pattern


def unlogged(slots, logs):
    spans = [span for log in logs for span in LogReader(log).index()[0]]
    return [slot for slot in slots if not any(slot in span for span in spans)]


def check_status(trial, status):
    allowed = {int(trial.schedule.must_fail)} | ({1} if not is_harmless(trial) else set())
    allowed |= {-signal.SIGKILL} if COMMAND in victims(trial, "kill") else set()
    allowed |= {130, -signal.SIGTERM} if COMMAND in victims(trial, "term") else set()
    allowed |= {2} if victims(trial, "fill") and "No space" in trial.output.read_text() else set()
    assert status in allowed


def is_harmless(trial):
    """Whether the command has no reason to fail, although it may have been told to stop."""

    def harmless(fault):
        if fault.kind == "stop":
            asleep = fault.target in (COMMAND, ALL, "emulator") and not trial.schedule.radios
            return fault.lasts_s <= (SLEEP_S if asleep else 1)
        return fault.kind == "term" and fault.target in (COMMAND, ALL)

    return all(harmless(fault) for fault, _ in trial.struck)


def check_run(trial, status):
    if not (manifest := read_manifest(trial.out)):
        assert status != 0
        assert not [*trial.out.glob("nodes/*")]
        return
    run, schedule = csm_lab.open_run(trial.out), trial.schedule
    summary = run.summary
    if status >= 0:  # or it was ended after its verdict, or before
        assert summary["complete"] == (status == 0) or (status == 2 and summary["complete"])
    if summary["complete"]:
        assert (summary["slots"], summary["gaps"]) == (schedule.slots, [])
    else:
        assert summary["problems"]
    if status == 130:
        assert summary["problems"][0] == "it was interrupted"
    if status == 1 and not victims(trial, "fill"):
        assert manifest.status == "failed"
        check_blame(trial, manifest.problems)
    check_other_links(trial, summary)
    if summary["complete"] and schedule.engine == "zmq":
        calm = csm_lab.run(trial.scenario, trial.scenario.parent / "calm", engine="local")
        assert run.table().equals(calm.table())


def check_other_links(trial, summary):
    """Once a run is under way, what befalls a radio of receivers alone costs only their links."""
    schedule, struck = trial.schedule, {name for _, names in trial.struck for name in names}
    alone = {name: links for name, links in schedule.receivers().items() if "receiver" in name}
    if schedule.moment is None or not struck or not struck <= alone.keys():
        return
    assert (summary["slots"], summary["gaps"]) == (schedule.slots, [])
    for node in {*range(schedule.nodes)}.difference(*(alone[name] for name in struck)):
        missed = [summary["per_node"][node][f"{each.name.lower()}_slots"] for each in MISSED]
        assert not any(missed), node
        assert not any(f"node {node}" in problem for problem in summary["problems"])


def check_blame(trial, problems):
    """Every problem points at something that was struck, and none accuses the innocent."""
    struck = set()
    for fault, names in trial.struck:
        struck |= {name for name in names if fault.kind != "stop" or fault.lasts_s > 1}
    assert problems
    interrupted = any(problem.kind == "interrupted" for problem in problems)
    assert not interrupted or COMMAND in victims(trial, "term")
    # One that is held up in its start-up keeps the others waiting too.
    all_waited = trial.schedule.moment is None and victims(trial, "stop")
    for problem in problems:
        if problem.kind == "interrupted" or (problem.kind == "out of time" and all_waited):
            continue
        name = str(problem.process)
        if kind := ACCUSATIONS.get((problem.kind, problem.cause)):
            assert name in victims(trial, kind), problem
        assert struck & {ALL, *trial.schedule.needs(name)}, problem
    stopped = set() if interrupted else victims(trial, "term") - finished_nodes(trial)
    ended = victims(trial, "kill") | stopped
    # A batch's manifest has the problems of its last start. Those that it got over were printed.
    earlier = trial.output.read_text().rpartition("the runs go on from their logs")[0]
    ended -= {name for name in ended if re.search(f"{name} was (killed|stopped) by", earlier)}
    assert ended - {COMMAND, AGENT} <= {str(problem.process) for problem in problems}


def finished_nodes(trial):
    """Those that saw the run to its end, so that a signal came too late to stop them."""
    return {
        f"node {node}"
        for node in range(trial.schedule.nodes)
        for log in trial.out.glob(f"nodes/node-{node:03}-*.log")
        for event in LogReader(log).index()[1]
        if isinstance(event, NodeExit) and event.ending is Ending.FINISHED
    }


def check_sweep(trial, status):
    """It claims no run that is not whole, and the same command then finishes all that it can."""
    schedule = trial.schedule
    if status == 1 and not (victims(trial, "fill") or schedule.must_fail):
        for folder in trial.out.glob("train-*"):
            if (batch := read_batch_manifest(folder)) and batch.status == "failed":
                check_blame(trial, batch.problems)
    summaries = [csm_lab.open_run(folder).summary for folder in run_folders(trial)]
    assert all(each["complete"] or each["problems"] for each in summaries)
    missed = {each["seed"]: missed_slots(each) for each in summaries}
    if is_harmless(trial) and not victims(trial, "stop"):
        missed = {}  # none may be left at the end, whatever the neighbour or the signals did
    if status != 0:
        journal = trial.out / "cells.jsonl"
        if schedule.damage and journal.exists() and '"figures"' not in journal.read_text():
            trial.flip_a_bit(schedule.damage)
        assert trial.play_again() == schedule.must_fail
        assert trial.stragglers == []
        assert trial.transmitting() == []
    assert "Traceback" not in without_policies_own(trial)
    rows = list(csv.DictReader((trial.out / "runs.csv").read_text().splitlines()))
    assert len(rows) == (4 if schedule.neighbour else 2)
    for row in rows[:2]:
        summary = csm_lab.open_run(trial.out / row["folder"]).summary
        assert (summary["complete"], summary["slots"]) == (True, schedule.slots)
        assert summary["throughput"] == float(row["throughput"])  # so the means were kept
        assert missed_slots(summary) <= missed.get(summary["seed"], 0)
    for row in rows[2:]:
        assert ("slot 3" in row["error"]) == schedule.must_fail, row


def missed_slots(summary):
    return sum(summary[f"{each.name.lower()}_slots"] for each in MISSED)


def without_policies_own(trial):
    """All that was printed, but for the traceback of a neighbour that raises."""
    return re.sub(
        r"(?s)Traceback(?:(?!Traceback).)*?ValueError: mend me", "", trial.output.read_text()
    )
