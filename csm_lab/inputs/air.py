"""Check that a scenario's `[air]` table names only what exists, and has no key without effect."""

from channel_emulator.iq.spec import Air
from csm_lab.inputs.document import Document
from sdr_node.roles import RESPONDER, RadioId, Role, Who, places


def radios_of(air: Air, nodes: int) -> list[RadioId]:
    """A role that `air.radios` leaves out has a radio to itself."""
    roles = (*(Role("node", node) for node in range(nodes)), RESPONDER)
    if isinstance(air.radios, int):
        return [RadioId(roles)] if air.radios == 1 else [RadioId(roles[:-1]), RadioId(roles[-1:])]
    radios = [RadioId.parse(*group) for group in air.radios or []]
    listed = places(radios)
    return radios + [RadioId((role,)) for role in roles if role not in listed]


def check_air(document: Document, air: Air, nodes: int, channels: int) -> None:
    def check_radios(named: list[Who], *place: str | int) -> None:
        for who in named:
            if who != RESPONDER.who and who not in range(nodes):
                problem = f'a radio is a node from 0 to {nodes - 1} or "responder", not {who!r}'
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
    radio_of = places(radios := radios_of(air, nodes))
    if isinstance(air.crystal_ppm, list) and len(air.crystal_ppm) != nodes + 1:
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
