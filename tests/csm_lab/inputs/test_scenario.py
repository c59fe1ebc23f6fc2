import numpy as np
import pytest

from csm_lab import InputError
from csm_lab.inputs.scenario import examples, load_scenario

DYNAMIC = {"policy": "d-csm-mab"}


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"chanels": 3}, "line 4: chanels: unknown key; did you mean 'channels'"),
        ({"more": "[faults]\nmis = 0.1"}, "line 5: faults.mis: unknown key; did you mean 'miss'"),
        ({"more": "[faults]\nmiss = 1.5"}, "line 5: faults.miss: must be a number <= 1.0, not 1.5"),
        ({"more": "[faults]\nmiss = nan"}, "line 5: faults.miss: must be"),
        ({"channels": 513}, "line 1: channels: must be a whole number <= 512"),
        ({"nodes": 10**9}, "line 2: nodes: must be a whole number <= 512"),
        ({"slots": 0}, "line 3: slots: must be"),
        ({"slots": True}, "line 3: slots: must be a whole number"),
        ({"nodes": 5}, "line 2: nodes: 5 nodes start on 4 channels"),
        ({"nodes": 5, **DYNAMIC}, "5 nodes start on 4 channels"),
        ({"policy": "csm_mab"}, "line 4: policy: unknown policy .* did you mean 'csm-mab'"),
        ({"policy": "nowhere:Thing"}, "cannot import 'nowhere'"),
        ({"policy": "json:loads"}, "no subclass of sdr_node.Policy"),
        ({"more": "[policy_options]\nx = 1"}, "line 4: policy_options: .* no option 'x'"),
        ({"means": [[0.5] * 4] * 2}, "line 4: means: has 2 rows"),
        ({"means": [[0.5] * 4, [0.5] * 3, [0.5] * 4]}, r"means\[1\]: has 3 means"),
        ({"means": [[0.5, 0.5, 0.5, -1]] * 3}, r"means\[0\]\[3\]: must be a number >= 0"),
        ({"means": "absent.csv"}, "line 4: means: there is no file .*absent.csv"),
        ({"names": ["a"]}, "has 1 names for 3 nodes"),
        ({"more": "[[presence]]\nnode = 1\njoin = 9"}, r"line 6: presence\[0\].join: .*arrivals"),
        ({"more": "[[presence]]\nnode = 0\n[[presence]]\nnode = 3"}, "line 7: .*0 to 2"),
        ({"more": "[[presence]]\njoin = 3"}, "line 4: .*'node' is missing"),
        ({"more": "[[presence]]\nnode = 1\njoin = 9\nleave = 9", **DYNAMIC}, "must be after"),
        ({"more": "[[presence]]\nnode = 1\njoin = 3000", **DYNAMIC}, "before the run ends"),
        ({"more": "[[presence]]\nnode = 1\n" * 2}, "other stay"),
        ({"more": "policy = csm-mab"}, 'line 4.*put text in "quotes"'),
    ],
)
def test_a_mistake_is_named_with_its_file_and_place(write_scenario, keys, complaint):
    with pytest.raises(InputError, match=rf"scenario\.toml.*{complaint}"):
        load_scenario(write_scenario(**keys))


def test_means_are_drawn_from_the_seed_in_force(write_scenario):
    world = load_scenario(write_scenario(seed=1), seed=4).world
    assert world.means == np.random.default_rng(4).random((3, 4)).tolist()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_from_windows_reads_the_same(write_scenario, encoding):
    path = write_scenario("# 20 µs\n")
    expected = load_scenario(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_scenario(path) == expected


def test_surplus_nodes_may_arrive_and_a_node_may_stay_twice():
    presence = [{"node": 1, "join": 50}, {"node": 1, "join": 5, "leave": 9}]
    keys = {"channels": 1, "nodes": 2, "slots": 99, "presence": presence, **DYNAMIC}
    assert load_scenario(keys).world.stays == [[(0, 99)], [(5, 9), (50, 99)]]


def test_the_examples_load():
    shapes = {name: np.shape(load_scenario(f"example:{name}").world.means) for name in examples()}
    assert shapes.items() >= {"light": (7, 10), "loaded": (25, 25), "dynamic": (5, 10)}.items()


def test_a_scenario_with_no_policy_plays_the_same_on_radios(write_scenario):
    path = write_scenario()
    assert load_scenario(path, on_radios=True) == load_scenario(path)
    assert load_scenario(path).policy.name == "csm-mab"
