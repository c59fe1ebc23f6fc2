"""Check that a scenario's `[air]` table names only what exists, and has no key without effect."""

from channel_emulator.iq.spec import Air
from channel_emulator.world import Topology
from csm_lab.inputs.document import Document
from sdr_node.roles import RESPONDER, RadioId, Role, Who, completed, places, roles_of


def radios_of(air: Air, nodes: int, network: Topology | None) -> list[RadioId]:
    """A node or the responder that `air.radios` leaves out has a radio to itself.

    So has a receiver, if some nodes do not harm each other. Otherwise it is on the responder's.
    """
    senders = [Role("node", node) for node in range(nodes)]
    if isinstance(air.radios, int):
        return completed(
            [[*senders, RESPONDER]] if air.radios == 1 else [senders, [RESPONDER]], nodes
        )
    groups = [list(map(Role.parse, group)) for group in air.radios or []]
    reuses = network and any(sum(row) < nodes - 1 for row in network.harms)
    apart = [*senders, *(Role("receiver", node) for node in range(nodes) if reuses), RESPONDER]
    listed = {role for group in groups for role in group}
    return completed(groups + [[role] for role in apart if role not in listed], nodes)


def check_air(
    document: Document, air: Air, nodes: int, channels: int, network: Topology | None
) -> None:
    known = {role.who for role in roles_of(nodes)}

    def check_radios(named: list[Who], *place: str | int) -> None:
        for who in named:
            if who not in known:
                problem = (
                    f'a radio is a node from 0 to {nodes - 1}, its receiver as in "rx0", '
                    f'"responder" or "outsiders", not {who!r}'
                )
                raise document.error(("air", *place), problem)

    def check_count(values: float | list[float], count: int, what: str, *place: str | int) -> None:
        if isinstance(values, list):
            document.check_count(("air", *place), values, "values", count, what)

    if air.rician_k_db is not None and air.fading_hz is None:
        problem = "has no effect without fading; set air.fading_hz too, or leave this out"
        raise document.error(("air", "rician_k_db"), problem)
    listed: list[Who] = []
    for index, group in enumerate(air.radios if isinstance(air.radios, list) else []):
        check_radios(group, "radios", index)
        listed += group
        if not group or len(set(listed)) < len(listed):
            problem = "a radio carries at least one role, and a role is on just one radio"
            raise document.error(("air", "radios", index), problem)
    radio_of = places(radios := radios_of(air, nodes, network))
    # A value for each node and the responder will do, if every radio has one of those.
    by_role = all(radio.nodes or RESPONDER in radio for radio in radios)
    if isinstance(air.crystal_ppm, list) and not (by_role and len(air.crystal_ppm) == nodes + 1):
        check_count(air.crystal_ppm, len(radios), "radios, the responder last", "crystal_ppm")
    for index, link in enumerate(air.links):
        check_radios(link.between, "links", index, "between")
        check_count(link.snr_db, channels, "channels", "links", index, "snr_db")
        ends = [
            {radio_of[Role.parse(who)] for who in each.between} for each in air.links[: index + 1]
        ]
        if ends[-1] in ends[:-1]:
            problem = "the link between these two radios is given twice"
            raise document.error(("air", "links", index, "between"), problem)
    for index, interferer in enumerate(air.interferers):
        check_radios(interferer.heard_by or [], "interferers", index, "heard_by")
        if interferer.channel is not None:
            document.check_channel(("air", "interferers", index), interferer.channel, channels)
    for index, fault in enumerate(air.faults):
        check_radios([fault.radio], "faults", index, "radio")
        check_radios([] if fault.since is None else [fault.since], "faults", index, "since")
