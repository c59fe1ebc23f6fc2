import hashlib
import json
from collections import Counter

import pytest

from csm_lab import InputError
from csm_lab.inputs.generator import generate
from csm_lab.inputs.scenario import load_scenario


def test_a_seed_means_the_same_scenario_in_every_release():
    drawn = json.dumps([generate(seed).keys | {"policy": None} for seed in [*range(60), 2**63 - 1]])
    assert hashlib.sha256(drawn.encode()).hexdigest()[:16] == "f56aa796cf39b584"


def test_every_draw_is_a_valid_scenario_and_says_what_it_is():
    for seed in range(80):
        scenario, kinds = load_scenario(f"random:{seed}"), generate(seed).kinds
        world = scenario.world
        found = {
            "changes": world.changes,
            "outside users": world.primary_users,
            "sensing errors": world.miss or world.false_alarm,
            "overload": world.nodes > world.channels,
        }
        assert {kind for kind, there in found.items() if there} == found.keys() & kinds
        assert (world.seed, scenario.notes) == (seed, f"random:{seed}: {', '.join(kinds)}")


def test_the_draws_span_the_sizes_and_have_each_hardship_alone_and_with_others():
    drawn = [generate(seed) for seed in range(200)]
    channels = [each.keys["channels"] for each in drawn]
    loads = [each.keys["nodes"] / each.keys["channels"] for each in drawn]
    assert (min(channels), max(channels) > 60, min(loads) < 0.15, max(loads)) == (2, True, True, 3)
    alone = {each.kinds[-1] for each in drawn if len(each.kinds) == 5}
    together = Counter(kind for each in drawn if len(each.kinds) > 5 for kind in each.kinds[4:])
    assert alone - {"no hardship"} == set(together)
    assert (len(together), min(together.values()) > 20) == (5, True)


@pytest.mark.parametrize("seed", ["", "-1", "1.5", "x", "²", str(2**63), "9" * 5000])
def test_a_bad_seed_is_refused_with_an_example(seed):
    with pytest.raises(InputError, match="write it like random:7"):
        load_scenario(f"random:{seed}")
