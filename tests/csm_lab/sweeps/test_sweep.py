import csv
import signal
import sys

import numpy as np
import psutil
import pytest
from pyarrow import parquet
from scipy import stats

import csm_lab

from tests.support.processes import alive, csm_mab, free_port, wait_for

pytestmark = pytest.mark.slow
GRID = ["--vary=channels=4,3", "--vary=nodes=3..4", "--vary=faults.miss=0,0.01", "--seeds", 4]
SCENARIO = "channels = 4\nnodes = 3\nslots = 60_000\nseed = 5\n"
FRAGILE = """
import os
from sdr_node import Action, Policy

class Fragile(Policy):
    def __init__(self, channels, rng, fate="fine"):
        self.fate = fate

    def act(self, slot):
        if self.fate == "die":
            os._exit(3)
        assert self.fate != "=raise"
        return Action("d", 0, 100)

    def observe(self, observation):
        pass
"""


@pytest.fixture(scope="module")
def on_one_core(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "s.toml").write_text(SCENARIO)
    done = csm_mab("sweep", folder / "s.toml", *GRID, "--out", folder / "out", "--workers", 1)
    assert (done.returncode, "2 combinations are left out" in done.stderr) == (0, True)
    return folder


def tables(folder):
    return [(folder / name).read_bytes() for name in ("table.csv", "runs.csv")]


def cells_done(folder):
    journal = folder / "cells.jsonl"
    return journal.read_bytes().count(b"\n") - 1 if journal.exists() else 0


def test_the_table_has_the_figures_of_single_runs_and_their_interval(on_one_core, tmp_path):
    runs = parquet.read_table(on_one_core / "out/runs.parquet").to_pylist()
    assert [run["seed"] for run in runs] == [5, 6, 7, 8] * 6
    single = csm_lab.run(on_one_core / "s.toml", tmp_path, engine="local", seed=6).summary
    assert all(runs[1][key] == single[key] for key in ("throughput", "regret", "stable_share"))
    row = parquet.read_table(on_one_core / "out/table.parquet").to_pylist()[0]
    values = [run["throughput"] for run in runs[:4]]
    assert (row["nodes"], row["faults.miss"], row["metric"], row["runs"]) == (3, 0, "throughput", 4)
    interval = stats.t.interval(0.95, 3, np.mean(values), stats.sem(values))
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(interval)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_on_two_cores_and_interrupted_it_gives_the_same_table(on_one_core, tmp_path, start, number):
    arguments = ["sweep", on_one_core / "s.toml", *GRID, "--out", tmp_path, "--workers", 2]
    first = start(*arguments)
    wait_for(lambda: cells_done(tmp_path) >= 2)
    workers = psutil.Process(first.pid).children()
    first.send_signal(number)
    assert first.wait() in (130, -9)
    wait_for(lambda: not any(map(alive, workers)))
    with (tmp_path / "cells.jsonl").open("ab") as journal:
        journal.write(b'{"key":"cut sh')
    assert "of 24 runs are in" in csm_mab(*arguments).stderr
    assert (tables(tmp_path), cells_done(tmp_path)) == (tables(on_one_core / "out"), 24)


def test_on_a_dask_cluster_that_loses_a_worker_it_gives_the_same_table(
    on_one_core, tmp_path, start
):
    address, out = f"tcp://127.0.0.1:{free_port()}", tmp_path / "out"
    dask = [sys.executable, "-m", "dask"]
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start("scheduler", "--host", address, *quiet, command=dask, cwd=tmp_path)
    worker = ["worker", address, "--host", "127.0.0.1", "--no-nanny", "--nthreads", 1, *quiet]
    workers = [start(*worker, command=dask, cwd=tmp_path) for _ in range(2)]
    for each in workers:
        assert any("Registered to" in line for line in each.stderr)
    sweep = start("sweep", on_one_core / "s.toml", *GRID, "--out", out, "--scheduler", address)
    wait_for(lambda: cells_done(out) >= 1)
    workers[0].kill()
    assert cells_done(out) < 24
    assert sweep.wait() == 0, sweep.stderr.read()
    assert tables(out) == tables(on_one_core / "out")


def test_a_cell_that_fails_or_dies_loses_no_other(tmp_path, write_scenario):
    (tmp_path / "fragile.py").write_text(FRAGILE)
    scenario = write_scenario(nodes=1, policy="fragile:Fragile")
    fates = ["--vary", "policy_options.fate=die,fine,=raise", "--seeds", 2]
    done = csm_mab("sweep", scenario, *fates, "--out", tmp_path / "out")
    assert (done.returncode, "4 of 6 runs failed" in done.stderr) == (1, True)
    rows = list(csv.DictReader((tmp_path / "out/runs.csv").read_text().splitlines()))[::2]
    assert [(row["policy_options.fate"], row["error"], bool(row["acks"])) for row in rows] == [
        ("die", "its process died", False),
        ("fine", "", True),
        ("'=raise", "AssertionError()", False),
    ]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("node=1,2", "did you mean 'nodes'"),
        ("policy=csm-mab,csmmab", "did you mean 'csm-mab'"),
        ("faults.miss=0,1,0,2", "given twice"),
        ("nodes", "write it like"),
        ("nodes=5..3", "a range must have"),
        ("seed=1,2", "use --seeds"),
        ("slots=1..100000", "over the limit"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(tmp_path, write_scenario, vary, message):
    done = csm_mab("sweep", write_scenario(), "--vary", vary, "--out", tmp_path / "out")
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "out").exists()


def test_a_folder_of_other_things_is_left_alone(tmp_path, write_scenario):
    done = csm_mab("sweep", write_scenario(), "--out", tmp_path)
    assert (done.returncode, [path.name for path in tmp_path.iterdir()]) == (2, ["scenario.toml"])
