"""A scenario's network on the virtual bench, as far as its radios allow.

One responder receives for every link, so data always collides there. And the responder hears and is
heard by every radio, or there would be no beacon and no ACK.
"""

import itertools

from csm_lab.inputs.scenario import Scenario
from sdr_node.errors import InputError
from sdr_node.roles import RESPONDER, RadioId, Role, places

_ELSEWHERE = "or use the zmq or local engine"


def unheard_radios(scenario: Scenario, listed: list[RadioId]) -> list[tuple[int, int]]:
    """Listeners and speakers, by their place in `listed`. Raises InputError if it cannot be."""
    if not (network := scenario.world.network):
        return []
    by_reach = scenario.trace is not None and scenario.trace.reach is not None
    hears_key, harms_key = ["trace.reach"] * 2 if by_reach else ["network.hears", "network.harms"]
    radio_of = places(listed)
    of_node = [radio_of[Role("node", node)] for node in range(scenario.world.nodes)]
    linked = [{radio_of[Role.parse(who)] for who in link.between} for link in scenario.air.links]
    decided: dict[tuple[int, int], tuple[int, int]] = {}  # by the first pair of nodes on them
    for node, other in itertools.permutations(range(scenario.world.nodes), 2):
        if not network.harms[node][other]:
            raise InputError(
                f"{harms_key}: node {other} does not harm node {node}, and a bench has no spatial "
                "reuse, since all data meets at its one responder; give a [network] whose harms "
                f"are all 1, {_ELSEWHERE}"
            )
        hears, radios = network.hears[node][other], (of_node[node], of_node[other])
        first, second = decided.setdefault(radios, (node, other))
        obstacle = ""
        if hears != network.hears[first][second]:
            obstacle = f"nodes {first} and {second}, on the same two radios, are set otherwise"
        elif hears:
            continue
        elif radios[0] == radios[1]:
            obstacle = "they are on one radio"
        elif radio_of[RESPONDER] in radios:
            obstacle = "one of them is on the responder's radio, which is in reach of all"
        elif set(radios) in linked:
            raise InputError(
                f"{hears_key}: node {node} does not hear node {other}, and air.links joins their "
                "radios; keep one of the two"
            )
        if obstacle:
            raise InputError(
                f"{hears_key}: node {node} {'hears' if hears else 'does not hear'} node {other}, "
                f"and {obstacle}; part them in air.radios, {_ELSEWHERE}"
            )
    return [radios for radios, (node, other) in decided.items() if not network.hears[node][other]]
