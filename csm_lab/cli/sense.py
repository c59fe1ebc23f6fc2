"""The command that reads a recording."""

import contextlib
import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csm_lab.cli.options import JsonOption
from csm_lab.live.text import printable, warn
from sdr_node.errors import InputError
from sdr_node.phy.settings import Band

if TYPE_CHECKING:
    from csm_lab.analysis.sensing import Sensed
    from csm_lab.recordings import Recording
    from sdr_node.phy.detector import Floor
    from sdr_node.phy.survey import Grid

_LONG_WORK_BYTES = 1 << 24
_CARRIER_SAMPLES = 1 << 19
_NOTABLE_CONSTANT_SHARE = 0.001
_SPOILT_SHARE, _EMPTY = 0.1, 0.01
_REMEDY = "give --floor, or a recording of noise alone as --noise"


def sense(
    file: Annotated[Path, typer.Argument(help="SigMF, I/Q WAV, .npy or raw I/Q, gzipped or not.")],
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
        float | None, typer.Option(metavar="HZ", help="Among SigMF captures at several.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The picture. [default: NAME.png, here]")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the energy detector on a recording, and draw the waterfall with its decisions."""
    from csm_lab.analysis import sensing
    from csm_lab.plots.canvas import render
    from csm_lab.plots.waterfall import waterfall
    from csm_lab.recordings import Choices, open_recording
    from csm_lab.runs.authorship import check_refreshable, stamp_of
    from csm_lab.runs.files import replacing
    from sdr_node.phy.survey import Survey

    if floor is not None and noise:
        raise InputError("give --floor or --noise, not both")
    stamp = stamp_of([file])
    if not out:
        check_refreshable(out := Path(f"{file.stem}.png"), stamp, "name the picture with --out")
    elif out.resolve() in [each.resolve() for each in (file, noise) if each]:
        raise InputError(f"--out {out} is the recording; name another file for the picture")
    with replacing(out, ".png", ".pdf", ".svg") as draft, tempfile.TemporaryFile() as scratch:
        samples = open_recording(file, Choices(form, rate, recording, frequency), _progress)
        grid, warnings = sensing.choose_grid(samples, channels, window), list(samples.warnings)
        sensing.check_length(samples, grid)
        survey = Survey(grid, Band(false_alarm=false_alarm))
        warnings += (misread := _check_sign(samples, stated=form is not None))
        if noise:
            alike = Choices(form, rate, None, frequency, form_only_if_raw=samples.is_raw)
            quiet = open_recording(noise, alike, _progress)
            warnings += quiet.warnings + _check_sign(quiet, stated=form is not None)
            if quiet.rate_hz != samples.rate_hz:
                raise InputError(f"{noise} has another sample rate than {file}; record it alike")
            of_noise = Survey(grid, Band(), noise_only=True)
            level, doubts = sensing.find_floor(quiet, grid, of_noise, _progress)
        elif floor is None:
            level, doubts = sensing.find_floor(samples, grid, survey, _progress)
            level = _under_carriers(level, grid, samples)
        else:
            level, doubts = _given_floor(floor, len(grid.centres)), []
        sensed = sensing.Sensed(samples, grid, level, scratch)
        sensed.run(survey, _progress)
        figures, own_floor = sensed.figures(), floor is None and not noise
        if own_floor and not misread:  # the wrong sign looks like clipping
            _check_noise_is_left(file, figures)
        if (constant := figures["constant_share"]) > _NOTABLE_CONSTANT_SHARE:
            warnings.append(f"{constant:.1%} of {file} is constant, and counts as idle")
            doubts += ["a squelch may have taken out all the noise"] * own_floor
        if clipped := figures["clipped_share"]:
            share = f"{clipped:.1%}" if clipped >= 0.001 else "under 0.1%"
            warnings.append(
                f"{share} of {file} is clipped, which spreads a burst into other channels; "
                "record it with less gain"
            )
        if doubts:
            warnings.append(f"the noise floor is uncertain: {', and '.join(doubts)}; {_REMEDY}")
        render(waterfall(sensed), draft, out.suffix[1:].lower(), stamp)
        for warning in warnings:
            warn(f"warning: {warning}")
        if as_json:
            _print_json(figures | {"warnings": warnings}, sensed)
        else:
            _print_table(figures, sensed.bursts.count, own_floor, out)


def _check_sign(recording: "Recording", stated: bool) -> list[str]:
    """Only the user's own word goes before what the samples show."""
    if not recording.has_wrong_sign():
        return []
    looks = f"{recording.path} looks {'unsigned' if recording.form.kind == 'i' else 'signed'}"
    if not stated:
        raise InputError(f"{looks}, and its name or header says otherwise; give its --format")
    return [f"{looks}; check --format"]


def _under_carriers(floor: "Floor", grid: "Grid", recording: "Recording") -> "Floor":
    from sdr_node.phy.carriers import may_be_carriers, under_carriers

    # A carrier that never pauses is in every piece, so one that holds anything will do.
    live = (piece for piece in recording.pieces(_CARRIER_SAMPLES) if (piece != piece[0]).any())
    floor = under_carriers(floor, grid, next(live))
    if may_be_carriers(floor, grid):
        raise InputError(
            f"{recording.path}: most channels never come down to the level of the others, which "
            f"may be steady carriers or the receiver's filter; {_REMEDY}"
        )
    return floor


def _check_noise_is_left(file: Path, figures: dict[str, Any]) -> None:
    """A squelch or clipping may leave only signal, which would then be its own floor."""
    for state in "constant", "clipped":
        if (share := figures[f"{state}_share"]) > _SPOILT_SHARE and figures["busy_share"] < _EMPTY:
            raise InputError(
                f"{share:.0%} of {file} is {state}, and what was taken for its noise may be a "
                f"signal; {_REMEDY}"
            )


def _given_floor(text: str, channels: int) -> "Floor":
    import numpy as np

    from sdr_node.phy.detector import Floor

    try:
        levels = np.array([float(part) for part in text.replace("\u2212", "-").split(",")])
    except ValueError:
        levels = np.empty(0)
    if len(levels) not in (1, channels) or not (np.abs(levels) <= 190).all():
        raise InputError(
            f"--floor takes a level in dBFS like -72.5, or one for each of {channels} channels, "
            f"not '{text[:80]}'"
        )
    return Floor(np.resize(10 ** (levels / 10), channels), np.full(channels, 10**6))


def _print_json(figures: dict[str, Any], sensed: "Sensed") -> None:
    """The bursts go out one by one, since there may be millions."""
    print(json.dumps(figures, indent=2).removesuffix("\n}") + ',\n  "bursts": [', end="")
    for index, burst in enumerate(sensed.each_burst()):
        print(f"{',' * bool(index)}\n    {json.dumps(burst)}", end="")
    print("\n  ]\n}")


def _print_table(figures: dict[str, Any], bursts: int, own_floor: bool, out: Path) -> None:
    print(
        f"{figures['seconds'] * 1e3:,.1f} ms, busy for {figures['busy_share']:.0%} of it, "
        f"in {bursts:,} bursts\n\nchannel  offset kHz  floor dBFS   busy  bursts"
    )
    for number, channel in enumerate(figures["channels"]):
        print(
            f"{number:7}{channel['offset_hz'] / 1e3:12,.0f}{channel['floor_dbfs']:12.1f}"
            f"{channel['busy_share']:7.0%}{channel['bursts']:8,}"
        )
    if own_floor and figures["busy_share"] < _EMPTY:
        print(
            f"\nA signal that fills the band and never pauses reads as noise. To tell, {_REMEDY}."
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
