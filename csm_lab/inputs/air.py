"""Check that a scenario's `[air]` table names only radios and channels that exist."""

from channel_emulator.iq.spec import RESPONDER, Air, Who
from csm_lab.inputs.document import Document


def check_air(document: Document, air: Air, nodes: int, channels: int) -> None:
    def check_radios(radios: list[Who], *place: str | int) -> None:
        for who in radios:
            if who != RESPONDER and who not in range(nodes):
                problem = f'a radio is a node from 0 to {nodes - 1} or "{RESPONDER}", not {who!r}'
                raise document.error(("air", *place), problem)

    def check_count(values: float | list[float], count: int, what: str, *place: str | int) -> None:
        if isinstance(values, list) and len(values) != count:
            problem = f"has {len(values)} values, and needs one for each of {count} {what}"
            raise document.error(("air", *place), problem)

    check_count(air.crystal_ppm, nodes + 1, "radios, the responder last", "crystal_ppm")
    for index, link in enumerate(air.links):
        check_radios(link.between, "links", index, "between")
        check_count(link.snr_db, channels, "channels", "links", index, "snr_db")
        if any(set(link.between) == set(other.between) for other in air.links[:index]):
            raise document.error(("air", "links", index, "between"), "this link is given twice")
    for index, interferer in enumerate(air.interferers):
        check_radios(interferer.heard_by or [], "interferers", index, "heard_by")
        if interferer.channel >= channels:
            problem = f"channels are numbered 0 to {channels - 1}, not {interferer.channel}"
            raise document.error(("air", "interferers", index, "channel"), problem)
    for index, fault in enumerate(air.faults):
        check_radios([fault.radio], "faults", index, "radio")
        check_radios([] if fault.since is None else [fault.since], "faults", index, "since")
