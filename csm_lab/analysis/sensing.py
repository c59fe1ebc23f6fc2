"""Run the energy detector over a recording."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csm_lab.inputs.recording import Recording
from sdr_node.errors import InputError
from sdr_node.phy.detector import decibels
from sdr_node.phy.settings import Band
from sdr_node.phy.survey import Detections, Grid, Survey

_DEFAULT_CHANNELS = 4
_LEAST_BINS = 8
_MAX_CELLS = 1 << 24
_PICTURE_COLUMNS = 1500
_PICTURE_ROWS = 512
_PIECE_SAMPLES = 1 << 19


@dataclass(frozen=True)
class Sensed:
    recording: Recording
    grid: Grid
    detections: Detections
    waterfall: NDArray[np.float32]  # time x frequency from low to high, the peak of each cell

    @property
    def window_s(self) -> float:
        return self.grid.window / self.recording.rate_hz

    @property
    def bin_hz(self) -> float:
        return self.recording.rate_hz / self.grid.window

    def figures(self) -> dict[str, Any]:
        powers, floor, busy = self.detections
        over = powers.sum(axis=1) / floor.sum()
        return {
            "seconds": len(busy) * self.window_s,
            "window_s": self.window_s,
            "busy_share": float(busy.any(axis=1).mean()),
            "bursts": [
                {
                    "start_s": start * self.window_s,
                    "stop_s": stop * self.window_s,
                    "over_floor_db": float(decibels(np.median(over[start:stop]))),
                }
                for start, stop in stretches(busy.any(axis=1))
            ],
            "channels": [
                {
                    "offset_hz": float(centre * self.bin_hz),
                    "floor_dbfs": float(decibels(floor[channel])),
                    "busy_share": float(busy[:, channel].mean()),
                    "bursts": len(stretches(busy[:, channel])),
                }
                for channel, centre in enumerate(self.grid.centres)
            ],
        }


def stretches(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def sense(recording: Recording, channels: int | None, window: int | None, band: Band) -> Sensed:
    grid = _grid(recording, channels, window)
    windows = recording.count // grid.window
    if not windows:
        raise InputError(f"{recording.path} has {recording.count} samples, less than one window")
    if windows * len(grid.centres) > _MAX_CELLS:
        raise InputError(f"{recording.path} makes {windows:,} windows; raise --window, or cut it")
    survey = Survey(grid, band)
    waterfall = np.zeros(
        (min(windows, _PICTURE_COLUMNS), min(grid.window, _PICTURE_ROWS)), np.float32
    )
    rows = np.arange(waterfall.shape[1]) * grid.window // waterfall.shape[1]
    done = 0
    for piece in recording.pieces(
        max(1, _PIECE_SAMPLES // grid.window) * grid.window, windows * grid.window
    ):
        power = np.abs(np.fft.fftshift(survey.add(piece), axes=1)) ** 2
        columns = (done + np.arange(len(power))) * len(waterfall) // windows
        np.maximum.at(waterfall, columns, np.maximum.reduceat(power, rows, axis=1))
        done += len(power)
    return Sensed(recording, grid, survey.detections(), waterfall / (grid.window / 2) ** 2)


def _grid(recording: Recording, channels: int | None, window: int | None) -> Grid:
    if recording.subbands and not channels and not window:
        offset = recording.offset_hz / recording.rate_hz
        return Grid.of_subbands(recording.subbands, recording.symbol, offset)
    channels = channels or _DEFAULT_CHANNELS
    # Some hundreds of windows, so that short gaps show, but none so short that noise swamps it.
    fitting = max(2 * _LEAST_BINS * channels, min(4096, recording.count // 400))
    window = window or 1 << (fitting - 1).bit_length()
    if window < _LEAST_BINS * channels:
        raise InputError(f"{channels} channels need a --window of {_LEAST_BINS * channels} or more")
    return Grid.even(window, channels)
