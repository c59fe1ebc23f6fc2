"""A sweep keeps its finished runs when its size changes the steps of its curves."""

import msgspec
import pytest

from csm_lab.inputs.scenario import open_document
from csm_lab.sweeps.cell import Outcome, run_cell
from csm_lab.sweeps.grid import lay_out
from csm_lab.sweeps.playing import run_cells
from csm_lab.sweeps.tables import tabulate_curves


class Counted:
    played = 0

    def run(self, orders, stop):
        for key, order in orders.items():
            self.played += 1
            yield key, msgspec.json.decode(run_cell(order), type=Outcome)


@pytest.fixture(autouse=True)
def three_runs_are_many(monkeypatch):
    monkeypatch.setattr("csm_lab.sweeps.detail.MOST_DETAILED_CELLS", 2)


def sweep(folder, seeds, slots=300):
    keys = {"channels": 3, "nodes": 2, "slots": slots, "policy": "selfish-ucb"}
    points, players = lay_out(open_document(keys), {}, seeds), Counted()
    outcomes = run_cells(points[0].cells, folder, players, lambda done: None)
    return players.played, tabulate_curves(points, outcomes)


@pytest.mark.parametrize("slots", [7, 40, 300])
def test_a_sweep_that_grows_plays_only_its_new_runs_and_has_the_same_curves(tmp_path, slots):
    sweep(tmp_path / "grown", 2, slots)
    played, curves = sweep(tmp_path / "grown", 3, slots)
    assert played == 1
    for row, fresh in zip(curves, sweep(tmp_path / "fresh", 3, slots)[1], strict=True):
        assert (row["slot"], row["runs"]) == (fresh["slot"], 3)
        assert row["mean"] == pytest.approx(fresh["mean"], abs=1e-3)


def test_a_sweep_that_shrinks_plays_nothing(tmp_path):
    sweep(tmp_path, 1, 105)
    sweep(tmp_path, 3, 105)
    played, curves = sweep(tmp_path, 2, 105)
    assert (played, len({row["slot"] for row in curves})) == (0, 10)
    assert len({row["slot"] for row in sweep(tmp_path, 1, 105)[1]}) == 100
