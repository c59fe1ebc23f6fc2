"""The radios that a sweep is played on, if any."""

from pathlib import Path

import msgspec

from csm_lab.engines.sites import Site, choose_site
from csm_lab.sweeps.cell import Cell
from sdr_node.errors import InputError


def choose_radios(
    engine: str | None, radio: str | None, inventory: Path | None, transmit: bool
) -> Site | None:
    """None for the emulator."""
    site = choose_site(["local"], engine, radio, inventory, transmit)
    if site and not site.has_radios:
        raise InputError(
            f"{inventory} has an [emulator], and a sweep plays the emulator in memory; "
            "drop --inventory"
        )
    return site


def placed_on(radios: Site | None, cell: Cell) -> Cell:
    """With None, the same run on the emulator."""
    return msgspec.structs.replace(
        cell, radios=radios.describe_setup(cell.scenario) if radios else ""
    )
