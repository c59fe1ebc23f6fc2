"""An IQ recording, SigMF or raw, read a piece at a time."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdr_node.errors import InputError, suggest
from sdr_node.phy.band import Samples

#: The type of each of I and Q, its zero, and its full scale.
RAW_FORMATS = {
    "ci16": ("<i2", 0.0, 32768.0),
    "cf32": ("<f4", 0.0, 1.0),
    "ci8": ("i1", 0.0, 128.0),
    "cu8": ("u1", 127.5, 128.0),
}


@dataclass(frozen=True)
class Recording:
    path: Path
    count: int
    rate_hz: float
    read: Callable[[int, int], Samples]  # from a sample, so many
    frequency_hz: float | None = None
    subbands: list[int] | None = None  # of the band plan, if a node made it
    symbol: int = 0
    offset_hz: float = 0.0

    def pieces(self, size: int, stop: int) -> Iterator[Samples]:
        for start in range(0, stop, size):
            piece = self.read(start, min(size, stop - start))
            if not np.abs(piece.view(np.float32)).max() < 1e9:
                raise InputError(f"{self.path} holds numbers that are no samples; check --format")
            yield piece


def open_recording(path: Path, form: str | None, rate_hz: float | None) -> Recording:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    meta = path.with_suffix(".sigmf-meta")
    if not form and (
        path.suffix == ".sigmf" or (path.suffix.startswith(".sigmf") and meta.exists())
    ):
        return _sigmf(path, rate_hz)
    if not form or not rate_hz:
        raise InputError(
            f"{path} has no SigMF metadata, so say what it holds, as in --format ci16 --rate 20e6"
        )
    if (form := form.removesuffix("_le")) not in RAW_FORMATS:
        raise InputError(f"unknown format '{form}'; {suggest(form, RAW_FORMATS)}")
    kind, zero, scale = RAW_FORMATS[form]
    width = 2 * np.dtype(kind).itemsize

    def read(start: int, count: int) -> Samples:
        try:
            parts = np.fromfile(path, kind, 2 * count, offset=start * width).astype(np.float32)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        return ((parts - np.float32(zero)) / np.float32(scale)).view(np.complex64)

    return Recording(path, path.stat().st_size // width, rate_hz, read)


def _band_plan(fields: dict[str, Any]) -> tuple[list[int] | None, int]:
    """A capture's sub-bands, and its samples to a symbol."""
    if "csm_mab:subbands" in fields:
        return list(map(int, fields["csm_mab:subbands"])), int(fields["csm_mab:symbol_samples"])
    if not (channels := fields.get("csm_mab:channels")):
        return None, 0
    # Version 1.0.0 of the extension gave only K. Its plan had a channel in sub-band -1.
    top = (channels + 2) // 2
    return [*range(top - channels - 1, 0), *range(2, top + 1)], 4 * math.ceil((4 * top + 1.5) / 3.2)


def _sigmf(path: Path, rate_hz: float | None) -> Recording:
    from sigmf import error, sigmffile

    try:
        file = sigmffile.fromfile(str(path), skip_checksum=True)
        if not file.is_complex_data or file.get_global_field("core:num_channels", 1) != 1:
            raise InputError(f"{path} must hold one channel of complex samples")
        if not (rate_hz := rate_hz or file.get_global_field("core:sample_rate")):
            raise InputError(f"{path} does not give its sample rate; add --rate")
        return Recording(
            path,
            file.sample_count,
            float(rate_hz),
            lambda start, count: file.read_samples(start, count).astype(np.complex64),
            next((capture.get("core:frequency") for capture in file.get_captures()), None),
            *_band_plan(file.get_global_info()),
            file.get_global_field("csm_mab:offset_hz", 0.0),
        )
    except (
        error.SigMFError,
        json.JSONDecodeError,
        OSError,
        LookupError,
        TypeError,
        ValueError,
    ) as cause:
        raise InputError(f"cannot read {path} as SigMF: {cause}") from None
