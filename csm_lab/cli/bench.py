"""Commands for one radio or one recording. None of them transmits."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from channel_emulator.iq.spec import Who
from csm_lab.cli.checks import print_checks
from csm_lab.cli.options import JsonOption
from csm_lab.inputs.inventory import load_inventory
from csm_lab.live.text import printable, warn
from sdr_node.drivers.device import RX_GAIN_DB, Device
from sdr_node.errors import InputError, RunError
from sdr_node.phy.band import MAX_CHANNELS, Plan
from sdr_node.phy.settings import Band

InventoryOption = Annotated[Path | None, typer.Option(metavar="FILE", help="The band and radios.")]
RadioOption = Annotated[
    str | None, typer.Option(help="In the inventory: a node's number, or responder. [default: all]")
]
AddressOption = Annotated[str | None, typer.Option(help="A device, in place of an inventory.")]


def doctor(
    inventory: InventoryOption = None,
    radio: RadioOption = None,
    address: AddressOption = None,
    driver: Annotated[str, typer.Option(help="With --address.")] = "pluto",
    frequency: Annotated[
        float | None, typer.Option(min=1e6, max=1e11, metavar="HZ", help="With --address.")
    ] = None,
    rx_gain: Annotated[float, typer.Option(metavar="DB", help="With --address.")] = RX_GAIN_DB,
    channels: Annotated[int, typer.Option(min=1, max=MAX_CHANNELS, help="The scenario's.")] = 10,
    seconds: Annotated[float, typer.Option(min=0.1, max=30, help="How long to listen.")] = 2,
    beacon: Annotated[bool, typer.Option("--beacon", help="Fail if there is none.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Check libraries, device, settings, sample rate, noise and beacon. It only listens."""
    from sdr_node.radios.doctor import examine

    band, devices = _choose(
        inventory, radio, Device(driver=driver, address=address or "", rx_gain_db=rx_gain)
    )
    if not inventory and frequency is None:
        raise InputError("say where to listen, as in --frequency 915e6")
    plan = Plan(band if inventory else Band(frequency), channels)
    results = {
        str(who): list(examine(each, plan, seconds, beacon)) for who, each in devices.items()
    }
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(results)).decode())
    headed = {f"radio {who}": checks for who, checks in results.items()}
    if not print_checks(headed, io.StringIO() if as_json else None):
        raise typer.Exit(1)


def silence(
    inventory: InventoryOption = None, radio: RadioOption = None, address: AddressOption = None
) -> None:
    """Turn off the carrier and the tone that a killed program left on a Pluto or AD936x."""
    from sdr_node.drivers.ad936x import Ad936x

    failures = []
    for device in _choose(inventory, radio, Device(address=address or ""))[1].values():
        if not device.speaks_iio:
            warn(f"{device.address}: skipped, since only an IIO device can be reached this way")
            continue
        try:
            Ad936x(device.address).silence()
            warn(f"{device.address} is silent")
        except RunError as error:
            failures.append(str(error))
    if failures:
        raise RunError("\n".join(failures))


def sense(
    file: Annotated[Path, typer.Argument(help="A SigMF recording, or raw I/Q.")],
    form: Annotated[
        str | None, typer.Option("--format", help="Of a raw file: ci16, cf32, ci8 or cu8.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(min=1, max=1e12, metavar="HZ", help="Of a raw file.")
    ] = None,
    channels: Annotated[
        int | None,
        typer.Option(min=1, max=512, help="Cut the band evenly. [default: a capture's own, or 4]"),
    ] = None,
    window: Annotated[
        int | None, typer.Option(min=16, max=1 << 20, metavar="SAMPLES", help="For each decision.")
    ] = None,
    false_alarm: Annotated[
        float, typer.Option(min=1e-12, max=0.5, help="The rate to aim for.")
    ] = 1e-6,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The picture. [default: NAME.png, here]")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the energy detector on a recording, and draw the waterfall with its decisions."""
    from csm_lab.analysis import sensing
    from csm_lab.inputs.recording import open_recording
    from csm_lab.plots.canvas import save
    from csm_lab.plots.waterfall import waterfall

    recording = open_recording(file, form, rate)
    sensed = sensing.sense(recording, channels, window, Band(false_alarm=false_alarm))
    save(waterfall(sensed), out := out or Path(f"{file.stem}.png"))
    figures = sensed.figures()
    if as_json:
        print(json.dumps(figures, indent=2))
        return
    print(
        f"{figures['seconds'] * 1e3:,.1f} ms, busy for {figures['busy_share']:.0%} of it, "
        f"in {len(figures['bursts']):,} bursts\n\nchannel  offset kHz  floor dBFS   busy  bursts"
    )
    for number, channel in enumerate(figures["channels"]):
        print(
            f"{number:7}{channel['offset_hz'] / 1e3:12,.0f}{channel['floor_dbfs']:12.1f}"
            f"{channel['busy_share']:7.0%}{channel['bursts']:8,}"
        )
    print(printable(f"\nThe waterfall is in {out}"))


def _choose(
    inventory: Path | None, radio: str | None, lone: Device
) -> tuple[Band, Mapping[Who, Device]]:
    if bool(inventory) == bool(lone.address):
        raise InputError("give either --inventory or --address; no device is ever searched for")
    if not inventory:
        lone.check(transmit=False)
        return Band(), {lone.address: lone}
    lab = load_inventory(inventory)
    if radio is None:
        return lab.band, lab.radios or {0: lab.device(0)}
    who = int(radio) if radio.isdecimal() else radio
    return lab.band, {who: lab.device(who)}
