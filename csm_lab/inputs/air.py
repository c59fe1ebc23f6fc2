"""Check that a scenario's `[air]` table names only what exists, and has no key without effect."""

from channel_emulator.iq.spec import Air
from channel_emulator.world import Topology
from csm_lab.inputs.document import Document
from sdr_node.errors import InputError
from sdr_node.roles import RESPONDER, RadioId, Role, Who, completed, places, roles_of

_TWICE = "the link between these two radios is given twice"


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
    radios = radios_of(air, nodes, network)
    if not _crystals_fit(air, radios):
        check_count(air.crystal_ppm, len(radios), "radios, the responder last", "crystal_ppm")
    for index, link in enumerate(air.links):
        check_radios(link.between, "links", index, "between")
        check_count(link.snr_db, channels, "channels", "links", index, "snr_db")
    # Without `air.radios`, an inventory may yet part any two roles.
    known_apart = radios if air.radios else [RadioId((role,)) for role in roles_of(nodes)]
    if (twice := _repeated_link(air, known_apart)) is not None:
        raise document.error(("air", "links", twice, "between"), _TWICE)
    for index, interferer in enumerate(air.interferers):
        check_radios(interferer.heard_by or [], "interferers", index, "heard_by")
        if interferer.channel is not None:
            document.check_channel(("air", "interferers", index), interferer.channel, channels)
    for index, fault in enumerate(air.faults):
        check_radios([fault.radio], "faults", index, "radio")
        check_radios([] if fault.since is None else [fault.since], "faults", index, "since")


def check_air_fits(air: Air, radios: list[RadioId]) -> None:
    """For the radios that are to be served, which may be an inventory's."""
    if not _crystals_fit(air, radios):
        raise InputError(
            f"air.crystal_ppm: this list does not fit {len(radios)} radios; give a bound"
        )
    if (twice := _repeated_link(air, radios)) is not None:
        raise InputError(f"air.links[{twice}].between: {_TWICE}; part its roles, or drop it")
    radio_of = places(radios)
    for index, link in enumerate(air.links):
        one, other = map(Role.parse, link.between)
        # With a node, a radio has a cable to itself. Without one, this would set its leakage.
        if one != other and radio_of[one] == radio_of[other] and not radios[radio_of[one]].nodes:
            raise InputError(
                f"air.links[{index}].between: {one} and {other} are on one radio, so no link "
                "joins them; give one a radio of its own"
            )


def _crystals_fit(air: Air, radios: list[RadioId]) -> bool:
    """A value for each node and the responder will do too, if every radio has one of those."""
    counts = {len(radios)}
    if all(radio.nodes or RESPONDER in radio for radio in radios):
        counts.add(1 + sum(len(radio.nodes) for radio in radios))
    return not isinstance(air.crystal_ppm, list) or len(air.crystal_ppm) in counts


def _repeated_link(air: Air, radios: list[RadioId]) -> int | None:
    radio_of = places(radios)
    ends = [{radio_of[Role.parse(who)] for who in link.between} for link in air.links]
    return next((index for index, pair in enumerate(ends) if pair in ends[:index]), None)
