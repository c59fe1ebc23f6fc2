"""The command that reads a recording."""

import contextlib
import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csm_lab.cli.options import JsonOption
from csm_lab.live.text import printable, warn
from sdr_node.errors import InputError

if TYPE_CHECKING:
    from csm_lab.analysis.occupancy import Occupancy

_LONG_WORK_BYTES = 1 << 24
_MOST_DBFS = 190


def sense(
    file: Annotated[
        Path, typer.Argument(help="SigMF, I/Q WAV, .sdriq, GNU Radio's File Meta, .npy or raw I/Q.")
    ],
    form: Annotated[
        str | None,
        typer.Option(
            "--format", help="cf32, cs16, cs8 or cu8. [default: by the file's header or name]"
        ),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(
            min=1,
            max=1e12,
            metavar="HZ",
            help="The sample rate. [default: by the file's header or name]",
        ),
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
    floor: Annotated[
        str | None,
        typer.Option(metavar="DBFS", help="The noise in one channel, or in each, with commas."),
    ] = None,
    noise: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take the floor from this, recorded at the same gain."),
    ] = None,
    recording: Annotated[
        str | None, typer.Option(metavar="NAME", help="In a SigMF archive of several.")
    ] = None,
    frequency: Annotated[
        float | None, typer.Option(metavar="HZ", help="In a recording at several.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The picture. [default: NAME.png, here]")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the energy detector on a recording, and draw the waterfall with its decisions."""
    from csm_lab.analysis.occupancy import Detection, find_occupancy
    from csm_lab.plots.canvas import render
    from csm_lab.plots.waterfall import waterfall
    from csm_lab.recordings import Choices
    from csm_lab.runs.authorship import choose_picture, stamp_of
    from csm_lab.runs.files import replacing

    if floor is not None and noise:
        raise InputError("give --floor or --noise, not both")
    choices = Choices(form, rate, recording, frequency)
    given_floor = noise if floor is None else _parse_levels(floor)
    detection = Detection(channels, window, false_alarm, given_floor)
    out = choose_picture(file, noise, out)
    with replacing(out, ".png", ".pdf", ".svg") as draft, tempfile.TemporaryFile() as scratch:
        found = find_occupancy(file, choices, detection, scratch, _progress)
        render(waterfall(found.sensed), draft, out.suffix[1:].lower(), stamp_of([file]))
        for warning in found.warnings:
            warn(f"warning: {warning}")
        if as_json:
            _print_json(found, out)
        else:
            _print_table(found, out)


def _parse_levels(text: str) -> list[float]:
    with contextlib.suppress(ValueError):
        levels = [float(part) for part in text.replace("\u2212", "-").split(",")]
        if all(abs(level) <= _MOST_DBFS for level in levels):
            return levels
    raise InputError(
        f"--floor takes a level in dBFS like -72.5, or one for each channel, not '{text[:80]}'"
    )


def _print_json(found: "Occupancy", out: Path) -> None:
    """The bursts go out one by one, since there may be millions."""
    figures = found.sensed.figures() | {"warnings": found.warnings, "picture": str(out)}
    print(json.dumps(figures, indent=2).removesuffix("\n}") + ',\n  "bursts": [', end="")
    for index, burst in enumerate(found.sensed.each_burst()):
        print(f"{',' if index else ''}\n    {json.dumps(burst)}", end="")
    print("\n  ]\n}")


def _print_table(found: "Occupancy", out: Path) -> None:
    from csm_lab.analysis.occupancy import FLOOR_REMEDY

    figures, bursts = found.sensed.figures(), found.sensed.bursts.count
    print(
        f"{figures['seconds'] * 1e3:,.1f} ms, busy for {figures['busy_share']:.0%} of it, "
        f"in {bursts:,} bursts\n\nchannel  offset kHz  floor dBFS   busy  bursts"
    )
    for number, channel in enumerate(figures["channels"]):
        print(
            f"{number:7}{channel['offset_hz'] / 1e3:12,.0f}{channel['floor_dbfs']:12.1f}"
            f"{channel['busy_share']:7.0%}{channel['bursts']:8,}"
        )
    if found.may_be_filled:
        print(
            "\nA signal that fills the band and never pauses reads as noise. "
            f"To tell, {FLOOR_REMEDY}."
        )
    print(printable(f"\nThe waterfall is in {out}"))


@contextlib.contextmanager
def _progress(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    from csm_lab.live.progress import showing_progress

    if total < _LONG_WORK_BYTES:
        yield lambda done: None
        return
    with showing_progress(total, unit) as on_progress:
        yield on_progress
