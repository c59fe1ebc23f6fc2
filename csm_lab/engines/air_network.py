"""A scenario's network as paths between radios, as far as the radios that roles share allow.

A sender reaches the senders that hear it, its own receiver, and the receivers that it harms. A path
between a sender and a receiver goes both ways, so ACKs reach those who could have spoilt their
data. The beacon reaches everyone, and so do outsiders, unless they share a node's radio.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from csm_lab.inputs.inventory import Inventory
from csm_lab.inputs.scenario import Scenario
from sdr_node.errors import InputError
from sdr_node.roles import OUTSIDERS, RESPONDER, RadioId, Role, places

IN_THE_AIR = "part them in air.radios, or use the zmq or local engine"
IN_AN_INVENTORY = "give them radios of their own, with [[nodes]] and [nodes.receiver]"

_Pair = tuple[int, int]  # a listener and a speaker, by their places among the radios


class _Demand(NamedTuple):
    listener: Role
    speaker: Role
    heard: bool

    def __str__(self) -> str:
        listener, speaker = self.listener, self.speaker
        if speaker == RESPONDER:
            return f"{listener} must hear the beacon"
        if listener.node == speaker.node:
            return f"{listener} must hear {speaker}"
        if listener.kind == "node":
            return f"{listener} {'hears' if self.heard else 'does not hear'} {speaker}"
        return f"{speaker} {'harms' if self.heard else 'does not harm'} node {listener.node}"


def unheard_radios(scenario: Scenario, radios: list[RadioId], remedy: str) -> list[_Pair]:
    """The paths that the virtual air is to leave out. Raises InputError if it cannot be."""
    if not scenario.world.network:
        return []
    demands, radio_of = _demands_by_path(scenario, radios, remedy), places(radios)
    linked = [{radio_of[Role.parse(who)] for who in link.between} for link in scenario.air.links]

    def is_heard(listener: int, speaker: int) -> bool:
        if demand := demands.get((listener, speaker)):
            if not demand.heard and {listener, speaker} in linked:
                problem = f"{demand}, and air.links joins their radios; keep one of the two"
                raise InputError(f"{_key(scenario, demand)}: {problem}")
            return demand.heard
        back = demands.get((speaker, listener))
        answers = bool(back and back.heard and radios[listener].nodes)
        return answers or OUTSIDERS in radios[speaker] or {listener, speaker} in linked

    return [pair for pair in itertools.permutations(range(len(radios)), 2) if not is_heard(*pair)]


def check_inventory_allows(scenario: Scenario, lab: Inventory) -> None:
    """Refuse a network that no room could give these radios."""
    if scenario.world.network and lab.responder:
        _demands_by_path(scenario, lab.radios(scenario.world.nodes), IN_AN_INVENTORY)


def _demands_by_path(
    scenario: Scenario, radios: list[RadioId], remedy: str
) -> dict[_Pair, _Demand]:
    radio_of, decided = places(radios), dict[_Pair, _Demand]()
    for demand in _demands(scenario):
        listener, speaker = path = radio_of[demand.listener], radio_of[demand.speaker]
        if listener == speaker and not demand.heard:
            obstacle = f"{demand.listener} and {demand.speaker} are on one radio"
        elif (earlier := decided.setdefault(path, demand)).heard != demand.heard:
            obstacle = f"on the same two radios {earlier}"
        else:
            continue
        raise InputError(f"{_key(scenario, demand)}: {demand}, and {obstacle}; {remedy}")
    return decided


def _demands(scenario: Scenario) -> Iterator[_Demand]:
    """Those of every bench come first, so that a conflict is laid to the network."""
    network, nodes = scenario.world.network, range(scenario.world.nodes)
    assert network
    yield _Demand(OUTSIDERS, RESPONDER, True)
    for node in nodes:
        ends = Role("node", node), Role("receiver", node)
        yield from (_Demand(end, RESPONDER, True) for end in ends)
        yield from (_Demand(one, other, True) for one, other in itertools.permutations(ends))
    for node, other in itertools.permutations(nodes, 2):
        speaker = Role("node", other)
        yield _Demand(Role("receiver", node), speaker, bool(network.harms[node][other]))
        yield _Demand(Role("node", node), speaker, bool(network.hears[node][other]))


def _key(scenario: Scenario, demand: _Demand) -> str:
    if scenario.has_reach:
        return "trace.reach"
    return "network.hears" if demand.listener.kind == "node" else "network.harms"
