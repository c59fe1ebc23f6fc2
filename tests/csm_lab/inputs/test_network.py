import pytest

from csm_lab import InputError
from csm_lab.inputs.scenario import load_scenario

CHAIN = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


def network_of(**network):
    return load_scenario({"channels": 3, "nodes": 3, "slots": 9, "network": network}).world.network


def test_harms_default_to_hears_and_hears_to_everyone():
    assert network_of(hears=CHAIN).harms == CHAIN
    assert network_of(harms=CHAIN).hears == [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    assert network_of(hears=[[7, 1, 1], [True, 0, 1], [1, 1.0, 1]]) is None


@pytest.mark.parametrize(
    "text",
    [
        "1,1,0\n1,1,1\n0,1,1\n",
        "0;1;0\r\n1;0;1\r\n0;1;0",
        "TRUE,TRUE,FALSE\nTRUE,TRUE,TRUE\nFALSE,TRUE,TRUE",
        ",node0,node1,node2\nnode0,-,1,0\nnode1,1,-,1\nnode2,0,1,-",
        ",0,1,2\n0,1,1,0\n1,1,1,1\n2,0,1,1",
        "1.0e+00 1.0e+00 0.0e+00\n1.0e+00 1.0e+00 1.0e+00\n0.0e+00 1.0e+00 1.0e+00",
    ],
)
def test_a_matrix_as_people_save_it(tmp_path, text):
    (tmp_path / "hears.csv").write_text(text)
    assert network_of(hears=tmp_path / "hears.csv").hears == CHAIN


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        (CHAIN[:2], "network.hears: has 2 rows"),
        ([*CHAIN[:2], [0, 1]], r"network.hears\[2\]: has 2 entries"),
        ([*CHAIN[:2], [0.5, 1, 0]], r"network.hears\[2\]\[0\]: must be 0 or 1, not 0.5"),
        ("1,1,0\n1,1,0.5\n0,1,1", "line 2: row 1, column 2: write 0 or 1, not '0.5'"),
        ("1,1\n1,1", "2 rows of 2 entries"),
    ],
)
def test_a_bad_matrix_is_refused_with_the_place(tmp_path, given, complaint):
    if isinstance(given, str):
        (tmp_path / "hears.csv").write_text(given)
        given = tmp_path / "hears.csv"
    with pytest.raises(InputError, match=complaint):
        network_of(hears=given)


def test_csm_mab_may_start_crowded_where_channels_can_be_reused_and_ducb4_is_refused(run_scenario):
    keys = {"engine": "local", "channels": 2, "nodes": 3, "slots": 3000}
    assert run_scenario(network={"hears": CHAIN}, **keys).summary["acks"] > 0
    with pytest.raises(InputError, match="ducb4 needs every node to hear every other"):
        run_scenario(network={"hears": CHAIN}, policy="ducb4", **keys)
