"""A network as paths between radios."""

from csm_lab.engines.air_network import unheard_radios
from csm_lab.inputs.air import radios_of
from csm_lab.inputs.scenario import load_scenario


def heard_by_each(**air):
    """Node 0 harms node 1, and only node 0 hears the other. A radio goes by its first role."""
    network = {"hears": [[0, 1], [0, 0]], "harms": [[0, 0], [1, 0]]}
    keys = {"channels": 2, "nodes": 2, "slots": 9, "policy": "oracle", "network": network}
    scenario = load_scenario(keys | {"air": air})
    radios = radios_of(scenario.air, 2, scenario.world.network)
    unheard, names = unheard_radios(scenario, radios, ""), [each.first.who for each in radios]
    return {
        name: {other for at, other in enumerate(names) if at != to and (to, at) not in unheard}
        for to, name in enumerate(names)
    }


def test_acks_go_back_along_the_paths_of_data_and_everyone_hears_the_beacon():
    assert heard_by_each() == {
        0: {1, "rx0", "rx1", "responder"},
        1: {"rx1", "responder"},
        "rx0": {0, "responder"},
        "rx1": {0, 1, "responder"},
        "responder": set(),
    }


def test_outsiders_reach_everyone_and_a_listed_link_is_kept():
    link = {"between": ["rx0", "rx1"], "snr_db": 9}
    heard = heard_by_each(radios=[["outsiders"]], links=[link])
    assert heard.pop("outsiders") == {"responder"}
    assert all("outsiders" in each for each in heard.values())
    assert "rx1" in heard["rx0"]
