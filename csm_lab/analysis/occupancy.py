"""How busy a recorded band is, and whether the recording can tell."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from csm_lab.analysis.sensing import Sensed, check_length, choose_grid, find_floor
from csm_lab.recordings import Choices, Progress, Recording, open_recording
from sdr_node.errors import InputError
from sdr_node.phy.carriers import may_be_carriers, under_carriers
from sdr_node.phy.detector import Floor
from sdr_node.phy.settings import Band
from sdr_node.phy.survey import Grid, Survey

FLOOR_REMEDY = "give --floor, or a recording of noise alone as --noise"
_CARRIER_SAMPLES = 1 << 19
_NOTABLE_CONSTANT_SHARE = 0.001
_SPOILT_SHARE, _EMPTY = 0.1, 0.01


@dataclass(frozen=True)
class Detection:
    channels: int | None
    window: int | None
    false_alarm: float
    #: Levels in dBFS, or a recording of noise. With neither, the band gives its own floor.
    floor: list[float] | Path | None


class Occupancy(NamedTuple):
    sensed: Sensed
    warnings: list[str]
    may_be_filled: bool  # it reads as empty by its own floor, as a band that never pauses would


def find_occupancy(
    file: Path, choices: Choices, detection: Detection, scratch: IO[bytes], progress: Progress
) -> Occupancy:
    """The bursts are kept in `scratch`."""
    recording = open_recording(file, choices, progress)
    grid = choose_grid(recording, detection.channels, detection.window)
    check_length(recording, grid)
    survey = Survey(grid, Band(false_alarm=detection.false_alarm))
    misread = _check_sign(recording, choices)
    warnings = recording.warnings + misread
    match detection.floor:
        case Path() as noise:
            quiet = _open_alike(noise, recording, choices, progress)
            warnings += quiet.warnings + _check_sign(quiet, choices)
            floor, doubts = find_floor(quiet, grid, Survey(grid, Band(), noise_only=True), progress)
        case None:
            floor, doubts = find_floor(recording, grid, survey, progress)
            floor = _under_carriers(floor, grid, recording)
        case levels:
            floor, doubts = _given_floor(levels, len(grid.centres)), []
    sensed = Sensed(recording, grid, floor, scratch)
    sensed.run(survey, progress)

    figures, own_floor = sensed.figures(), detection.floor is None
    constant, clipped = figures["constant_share"], figures["clipped_share"]
    may_be_filled = own_floor and figures["busy_share"] < _EMPTY
    if may_be_filled and not misread:  # the wrong sign looks like clipping
        _check_noise_is_left(file, constant, clipped)
    if constant > _NOTABLE_CONSTANT_SHARE:
        warnings.append(f"{constant:.1%} of {file} is constant, and counts as idle")
        if own_floor:
            doubts.append("a squelch may have taken out all the noise")
    if clipped:
        share = f"{clipped:.1%}" if clipped >= 0.001 else "under 0.1%"
        warnings.append(
            f"{share} of {file} is clipped, which spreads a burst into other channels; "
            "record it with less gain"
        )
    if doubts:
        warnings.append(f"the noise floor is uncertain: {', and '.join(doubts)}; {FLOOR_REMEDY}")
    return Occupancy(sensed, warnings, may_be_filled)


def _open_alike(noise: Path, band: Recording, choices: Choices, progress: Progress) -> Recording:
    alike = replace(choices, recording=None, form_only_if_raw=band.is_raw)
    quiet = open_recording(noise, alike, progress)
    if quiet.rate_hz != band.rate_hz:
        raise InputError(f"{noise} has another sample rate than {band.path}; record it alike")
    return quiet


def _check_sign(recording: Recording, choices: Choices) -> list[str]:
    """Only the user's own word goes before what the samples show."""
    if not recording.has_wrong_sign():
        return []
    looks = f"{recording.path} looks {'unsigned' if recording.form.kind == 'i' else 'signed'}"
    if choices.form is None:
        raise InputError(f"{looks}, and its name or header says otherwise; give its --format")
    return [f"{looks}; check --format"]


def _under_carriers(floor: Floor, grid: Grid, recording: Recording) -> Floor:
    # A carrier that never pauses is in every piece, so one that holds anything will do.
    live = (piece for piece in recording.pieces(_CARRIER_SAMPLES) if (piece != piece[0]).any())
    floor = under_carriers(floor, grid, next(live))
    if may_be_carriers(floor, grid):
        raise InputError(
            f"{recording.path}: most channels never come down to the level of the others, which "
            f"may be steady carriers or the receiver's filter; {FLOOR_REMEDY}"
        )
    return floor


def _given_floor(levels_dbfs: list[float], channels: int) -> Floor:
    if len(levels_dbfs) not in (1, channels):
        given = ",".join(f"{level:g}" for level in levels_dbfs)
        raise InputError(
            f"--floor takes one level, or one for each of {channels} channels, not '{given[:80]}'"
        )
    return Floor(np.resize(10 ** (np.array(levels_dbfs) / 10), channels), np.full(channels, 10**6))


def _check_noise_is_left(file: Path, constant_share: float, clipped_share: float) -> None:
    """A squelch or clipping may leave only signal, which would then be its own floor."""
    for state, share in ("constant", constant_share), ("clipped", clipped_share):
        if share > _SPOILT_SHARE:
            raise InputError(
                f"{share:.0%} of {file} is {state}, and what was taken for its noise may be a "
                f"signal; {FLOOR_REMEDY}"
            )
