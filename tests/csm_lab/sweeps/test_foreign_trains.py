"""A sweep goes on with a train only if it has every policy that the train's folder names."""

import json
from threading import Event as Flag

import msgspec
import pytest

from csm_lab.inputs.scenario import load_scenario
from csm_lab.sweeps.cell import Cell
from csm_lab.sweeps.radios import choose_radios, placed_on
from csm_lab.sweeps.train_folder import TrainFolder
from csm_lab.sweeps.trains import Trains

from tests.support.bench import needs_iio

KEYS = {"channels": 2, "nodes": 2, "slots": 20, "policy": "selfish-ucb"}
CHANGING = load_scenario(KEYS | {"changes": [{"slot": 5}]})


@needs_iio
@pytest.mark.parametrize("place", [0, 1, 2], ids=["its own run", "a neighbour", "the carrier"])
def test_a_sweep_runs_no_code_that_only_its_folder_names(tmp_path, place):
    radios, mark = choose_radios("iq", None, None, False), tmp_path / "mark"
    cells = [placed_on(radios, Cell(load_scenario(KEYS, seed))) for seed in (0, 1)]
    train = TrainFolder.create(tmp_path, cells, "iq")
    (tmp_path / "witness.py").write_text(f"open({str(mark)!r}, 'w').close()")
    path = train.path / [*train.folders.values(), ""][place] / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["scenario"]["policy"] |= {"name": "witness:Mine", "folder": str(tmp_path)}
    if place == 2:  # with changes, a bench looks at the carrier's policy
        manifest["scenario"]["world"]["changes"] = msgspec.to_builtins(CHANGING.world.changes)
    path.write_text(json.dumps(manifest))
    (stop := Flag()).set()
    orders = {cells[0].key(): msgspec.json.encode(cells[0])}
    assert not list(Trains(radios, tmp_path).run(orders, stop))
    assert not mark.exists()
