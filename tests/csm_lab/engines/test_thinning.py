"""An inventory that says nothing of thinning plays the means that a scenario gives."""

import numpy as np
import pytest

from csm_lab.engines.batch import Batch
from csm_lab.engines.bench import Bench
from csm_lab.inputs.inventory import load_inventory
from csm_lab.inputs.scenario import load_scenario
from sdr_node.mac.spec import Rewards

from tests.support.bench import toml

DRAWN = np.random.default_rng(0).random((1, 2)).tolist()


@pytest.mark.parametrize(
    ("inventory", "keys", "means"),
    [
        ({}, {"means": [0.9, 0.1]}, [[0.9, 0.1]]),
        ({}, {"means": DRAWN}, DRAWN),
        ({}, {"changes": [{"slot": 5}]}, DRAWN),
        ({}, {}, []),
        ({"thin": True}, {}, DRAWN),
        ({"thin": False}, {"means": [0.9, 0.1]}, []),
    ],
)
def test_the_responder_is_given_the_means_that_were_asked_for(tmp_path, inventory, keys, means):
    radio = {"band": {"frequency_hz": 915e6}, "radio": {"address": "ip:127.0.0.1:1"}}
    (tmp_path / "lab.toml").write_text(toml(inventory | radio))
    scenario = load_scenario({"channels": 2, "nodes": 1, "slots": 9} | keys)
    bench = Bench(Batch.alone(scenario), load_inventory(tmp_path / "lab.toml"))
    assert bench.rules[0].means == means
    assert bench.rules[0].rewards is (Rewards.THINNED if means else Rewards.LINKS)
    assert ("means are ignored" in bench.describe_rewards()) == (inventory == {"thin": False})


@pytest.mark.parametrize("rogues", [[], [{"channel": 0}]])
def test_a_radio_of_outsiders_that_has_none_to_send_gets_a_warning(tmp_path, rogues):
    radios = {"radio": {"address": "ip:127.0.0.1:1"}, "outsiders": {"address": "ip:127.0.0.1:2"}}
    (tmp_path / "lab.toml").write_text(toml({"band": {"frequency_hz": 915e6}} | radios))
    scenario = load_scenario({"channels": 2, "nodes": 1, "slots": 9, "rogues": rogues})
    bench = Bench(Batch.alone(scenario), load_inventory(tmp_path / "lab.toml"))
    assert ("no primary users or rogues" in bench.describe_rewards()) == (not rogues)
