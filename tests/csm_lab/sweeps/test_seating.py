import pytest

from csm_lab.inputs.scenario import load_scenario
from csm_lab.sweeps.cell import Cell
from csm_lab.sweeps.seating import seat


def cells(seeds, *cases):
    keys = {"channels": 3, "nodes": 2, "slots": 960, "policy": "csm-plus"}
    return [Cell(load_scenario(keys | case, seed)) for case in cases for seed in range(seeds)]


def seeds_of(batch):
    return [cell.scenario.world.seed for cell in batch]


def test_runs_that_differ_in_what_radios_do_not_see_share_a_batch_in_a_drawn_order():
    given = cells(8, {}, {"nodes": 3}, {"policy": "selfish-ucb", "slots": 600})
    (batch,) = seat(given)
    assert sorted(map(Cell.key, batch)) == sorted(map(Cell.key, given))
    assert seeds_of(batch) != sorted(seeds_of(batch))
    assert seat(given[::-1]) == [batch]


@pytest.mark.parametrize(
    "other",
    [{"channels": 4}, {"air": {"snr_db": 9}}, {"band": {"turnaround_s": 0.1}}, {"slots": 400}],
)
def test_other_radios_and_much_shorter_runs_take_another_batch(other):
    assert [len(batch) for batch in seat(cells(2, {}, other))] == [2, 2]


@pytest.mark.parametrize(
    ("policies", "seeds", "sizes"),
    [(["csm-plus", "cfl", "selfish-ucb"], 25, [39, 36]), (["csm-field"], 17, [9, 8])],
)
def test_too_many_are_parted_evenly_with_each_seeds_runs_together(policies, seeds, sizes):
    one, other = seat(cells(seeds, *({"policy": name} for name in policies)))
    assert [len(one), len(other)] == sizes
    assert not set(seeds_of(one)) & set(seeds_of(other))
