"""Run the energy detector over a recording: one pass for the floor, and one for the decisions.

Neither keeps anything in memory that grows with the recording.
"""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from csm_lab.analysis.bursts import Bursts
from csm_lab.analysis.clipping import clipped_windows
from csm_lab.recordings import Progress, Recording
from sdr_node.errors import InputError
from sdr_node.phy.detector import Floor, decibels
from sdr_node.phy.survey import FloorEstimate, Grid, Measured, Survey

_DEFAULT_CHANNELS = 4
_LEAST_BINS = 8
_LEAST_UNCLIPPED = 8  # windows, which is what a floor takes
_FLOOR_CELLS = 1 << 17
_PICTURE_COLUMNS = 1500
_PICTURE_ROWS = 512
_PIECE_SAMPLES = 1 << 19


def choose_grid(recording: Recording, channels: int | None, window: int | None) -> Grid:
    if recording.subbands and not channels and not window:
        offset = recording.offset_hz / recording.rate_hz
        return Grid.of_subbands(recording.subbands, recording.symbol, offset)
    channels = channels or _DEFAULT_CHANNELS
    # As short as noise allows, so that gaps show, and the same for a recording of any length.
    window = window or 1 << (2 * _LEAST_BINS * max(channels, _DEFAULT_CHANNELS) - 1).bit_length()
    if window < _LEAST_BINS * channels:
        raise InputError(f"{channels} channels need a --window of {_LEAST_BINS * channels} or more")
    return Grid.even(window, channels)


class _Draw:
    """The powers of all the windows that it is given, or of an even random draw of them."""

    def __init__(self, channels: int) -> None:
        self._rng, self._most = np.random.default_rng(0), max(1024, _FLOOR_CELLS // channels)
        self.powers, self._lots = np.empty((0, channels)), np.empty(0)

    def add(self, more: NDArray[np.float64]) -> None:
        self.powers = np.vstack([self.powers, more])
        self._lots = np.append(self._lots, self._rng.random(len(more)))
        if len(self._lots) > self._most:
            kept = np.argpartition(self._lots, self._most)[: self._most]
            self.powers, self._lots = self.powers[kept], self._lots[kept]


def find_floor(
    recording: Recording, grid: Grid, survey: Survey, progress: Progress
) -> FloorEstimate:
    """From the windows that hold anything, and if there are enough, only those that do not clip."""
    sound, clipping = _Draw(len(grid.centres)), _Draw(len(grid.centres))
    pieces = _measure(recording, grid, survey, progress, "bytes read for the floor")
    for measured, clipped in pieces:
        live = measured.live()
        sound.add(measured.powers[live & ~clipped])
        clipping.add(measured.powers[live & clipped])
    try:
        if len(sound.powers) >= _LEAST_UNCLIPPED:
            return survey.floor(sound.powers)
        floor, doubts = survey.floor(np.vstack([sound.powers, clipping.powers]))
        return FloorEstimate(floor, [*doubts, "it rests on windows that clip"])
    except InputError as error:
        raise InputError(f"{recording.path}: {error}") from None


class Sensed:
    def __init__(self, recording: Recording, grid: Grid, floor: Floor, scratch: IO[bytes]) -> None:
        self.recording, self.grid, self.floor = recording, grid, floor
        self.windows, self.bursts = recording.count // grid.window, Bursts(scratch)
        self.window_s = grid.window / recording.rate_hz
        self.bin_hz = recording.rate_hz / grid.window
        columns, channels = min(self.windows, _PICTURE_COLUMNS), len(grid.centres)
        #: Time x frequency from low to high, the peak of each cell.
        self.waterfall = np.zeros((columns, min(grid.window, _PICTURE_ROWS)), np.float32)
        #: For the same times: the windows, and those of them in which each channel was busy.
        self.column_windows, self.column_busy = np.zeros(columns), np.zeros((columns, channels))
        self._done = self._busy = self._constant = self._clipped = 0
        self._channel_bursts, self._last = np.zeros(channels, int), np.zeros((1, channels), bool)

    def run(self, survey: Survey, progress: Progress) -> None:
        pieces = _measure(self.recording, self.grid, survey, progress, "bytes sensed")
        for measured, clipped in pieces:
            self._clipped += int(clipped.sum())
            busy = survey.busy(measured, self.floor)
            any_busy = busy.any(axis=1)
            self.bursts.add(any_busy, measured.powers.sum(axis=1) / self.floor.power.sum())
            self._channel_bursts += (busy & ~np.vstack([self._last, busy[:-1]])).sum(axis=0)
            self._last = busy[-1:]
            self._busy += int(any_busy.sum())
            self._constant += int(measured.constant.sum())
            columns = (self._done + np.arange(len(busy))) * len(self.waterfall) // self.windows
            at, firsts, counts = np.unique(columns, return_index=True, return_counts=True)
            self.column_windows[at] += counts
            self.column_busy[at] += np.add.reduceat(busy, firsts, dtype=int)
            peaks = np.fft.fftshift(np.maximum.reduceat(np.abs(measured.spectra), firsts), axes=1)
            rows = np.arange(self.waterfall.shape[1]) * self.grid.window // self.waterfall.shape[1]
            power = (np.maximum.reduceat(peaks, rows, axis=1) / (self.grid.window / 2)) ** 2
            self.waterfall[at] = np.maximum(self.waterfall[at], power)
            self._done += len(busy)
        self.bursts.end()

    def figures(self) -> dict[str, Any]:
        busy_shares = self.column_busy.sum(axis=0) / self.windows
        return {
            "seconds": self.windows * self.grid.window / self.recording.rate_hz,
            "window_s": self.window_s,
            "frequency_hz": self.recording.frequency_hz,
            "busy_share": self._busy / self.windows,
            "constant_share": self._constant / self.windows,
            "clipped_share": self._clipped / self.windows,
            "channels": [
                {
                    "offset_hz": float(centre * self.bin_hz),
                    "floor_dbfs": float(decibels(self.floor.power[channel])),
                    "busy_share": float(busy_shares[channel]),
                    "bursts": int(self._channel_bursts[channel]),
                }
                for channel, centre in enumerate(self.grid.centres)
            ],
        }

    def each_burst(self) -> Iterator[dict[str, float]]:
        for start, stop, level in self.bursts:
            times = {"start_s": start * self.window_s, "stop_s": stop * self.window_s}
            yield times | {"over_floor_db": float(decibels(level))}


def check_length(recording: Recording, grid: Grid) -> None:
    if recording.count < grid.window:
        raise InputError(f"{recording.path} has {recording.count} samples, less than one window")


def _measure(
    recording: Recording, grid: Grid, survey: Survey, progress: Progress, unit: str
) -> Iterator[tuple[Measured, NDArray[np.bool_]]]:
    """Each piece, and which of its windows clip."""
    done, width = 0, recording.form.width
    with progress(recording.count * width, unit) as report:
        for piece in recording.pieces(max(1, _PIECE_SAMPLES // grid.window) * grid.window):
            if len(piece) >= grid.window:
                measured = survey.measure(piece)
                clipped = clipped_windows(piece, grid.window, recording.form)
                yield measured, clipped & ~measured.constant
            report(done := done + len(piece) * width)
