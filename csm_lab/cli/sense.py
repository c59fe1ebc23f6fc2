"""The command that reads a recording."""

import json
from pathlib import Path
from typing import Annotated

import typer

from csm_lab.cli.options import JsonOption
from csm_lab.live.text import printable
from sdr_node.phy.settings import Band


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
