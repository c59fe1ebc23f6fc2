"""A sweep goes on with a batch only if it has every policy that the batch's folder names."""

import json
from threading import Event as Flag

import msgspec
import pytest

from csm_lab.inputs.scenario import load_scenario
from csm_lab.sweeps.batch_folder import BatchFolder
from csm_lab.sweeps.batches import Batches
from csm_lab.sweeps.cell import Cell
from csm_lab.sweeps.radios import choose_radios, placed_on

from tests.support.bench import needs_iio

KEYS = {"channels": 2, "nodes": 2, "slots": 20, "policy": "selfish-ucb"}


@needs_iio
@pytest.mark.parametrize("place", [0, 1], ids=["its own run", "a neighbour"])
def test_a_sweep_runs_no_code_that_only_its_folder_names(tmp_path, place):
    radios, mark = choose_radios("iq", None, None, False), tmp_path / "mark"
    cells = [placed_on(radios, Cell(load_scenario(KEYS, seed))) for seed in (0, 1)]
    batch = BatchFolder.create(tmp_path, cells, "iq")
    (tmp_path / "witness.py").write_text(f"open({str(mark)!r}, 'w').close()")
    path = batch.path / [*batch.folders.values()][place] / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["scenario"]["policy"] |= {"name": "witness:Mine", "folder": str(tmp_path)}
    path.write_text(json.dumps(manifest))
    (stop := Flag()).set()
    orders = {cells[0].key(): msgspec.json.encode(cells[0])}
    assert not list(Batches(radios, tmp_path).run(orders, stop))
    assert not mark.exists()
