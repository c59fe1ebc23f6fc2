"""The checks of `csm-mab doctor`. They only receive."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any, Literal

import msgspec
import numpy as np

from sdr_node.drivers.device import Device
from sdr_node.drivers.libraries import check_libraries
from sdr_node.drivers.stream import SampleStream
from sdr_node.errors import InputError, RunError
from sdr_node.phy.band import Plan, Samples
from sdr_node.phy.detector import clipped_share, decibels
from sdr_node.phy.survey import Grid, Survey
from sdr_node.phy.sync import BeaconTracker
from sdr_node.radios.duplex import Duplex
from sdr_node.radios.streams import open_stream

_LEAST_RATE = 0.97
_LEAST_NOISE_DBFS = -70.0  # a 12-bit converter's own is -74
_MOST_OCCUPANCY = 0.2  # a running network fills a channel for about a tenth of the time
_MOST_FLOOR_SPREAD_DB = 6.0
_LEAST_BEACON_SNR_DB = 13.0

Verdict = Literal["ok", "warn", "fail"]


class Check(msgspec.Struct, frozen=True):
    name: str
    verdict: Verdict
    finding: str
    remedy: str = ""
    values: dict[str, Any] = {}


def examine(device: Device, plan: Plan, seconds: float, needs_beacon: bool) -> Iterator[Check]:
    """Stops after a failure that leaves nothing more to check."""
    name = "libraries"
    try:
        versions = check_libraries(device)
        yield Check(name, "ok", ", ".join(map(" ".join, versions.items())), values=versions)
        name = "device"
        with contextlib.closing(open_stream(device, plan, transmit=False)) as stream:
            yield from _settings(stream.settings)
            name = "stream"
            yield from _listen(stream, plan, seconds, needs_beacon)
    except (InputError, RunError) as error:
        finding, _, remedy = str(error).partition("; ")
        yield Check(name, "fail", finding, remedy)


def _settings(settings: dict[str, Any]) -> Iterator[Check]:
    identity = [str(settings[key]) for key in ("address", "model", "serial") if key in settings]
    yield Check("device", "ok", ", ".join(identity))
    keys = ["sample_rate_hz", "rx_frequency_hz", "rx_gain_db", "gain_mode"]
    read = ", ".join(f"{key} {settings[key]}" for key in keys if key in settings)
    yield Check("settings", "ok", read or "this driver has none to read back", values=settings)


def _listen(
    stream: SampleStream, plan: Plan, seconds: float, needs_beacon: bool
) -> Iterator[Check]:
    duplex = Duplex(stream, plan, transmit=False)
    beacon = BeaconTracker(duplex, plan)
    found = any(beacon.search() for _ in range(2 * beacon.sweep))
    slots = max(10, round(seconds / plan.slot_s))
    followed = sum(beacon.follow() is not None for _ in range(slots // 2)) if found else 0
    duplex.take(duplex.heard, 16 * plan.block)  # stale buffers come in faster than real time
    blocks: list[Samples] = []
    duplex.tap, began = blocks.append, time.perf_counter()
    duplex.take(duplex.heard + slots * plan.slot, 1)
    rate_hz = len(blocks) * plan.block / (time.perf_counter() - began)
    yield _judge(
        "sustained rate",
        "ok" if rate_hz >= _LEAST_RATE * plan.sample_rate_hz else "fail",
        f"{rate_hz / 1e6:.2f} of {plan.sample_rate_hz / 1e6:.2f} MS/s",
        "lower band.sample_rate_hz, raise band.block_samples, or give the radio its own USB port",
        rate_hz=rate_hz,
    )
    yield from _levels(np.concatenate(blocks), plan, beacon.offset_hz)
    if not found:
        remedy = "start 'csm-mab responder' with the same band and number of channels"
        yield Check("beacon", "fail" if needs_beacon else "warn", "none heard", remedy)
        return
    yield _judge(
        "beacon",
        "ok" if followed == slots // 2 and beacon.snr_db >= _LEAST_BEACON_SNR_DB else "fail",
        f"run {beacon.run:08x}, slot {beacon.slot:,}, {beacon.offset_hz / 1e3:+.1f} kHz, "
        f"SNR {beacon.snr_db:.0f} dB, {followed} of {slots // 2} heard",
        "if it is weak, raise the responder's tx_gain_db; if not, a host is losing samples",
        offset_hz=beacon.offset_hz,
        snr_db=beacon.snr_db,
    )


def _levels(samples: Samples, plan: Plan, offset_hz: float) -> Iterator[Check]:
    clipped = clipped_share(samples)
    yield _judge(
        "clipping",
        "fail" if clipped > 1e-4 else "ok",
        f"{clipped:.2%} of samples",
        "lower rx_gain_db, or add attenuation",
        share=clipped,
    )
    survey = Survey(Grid.of(plan, offset_hz), plan.band)
    survey.add(samples)
    detections = survey.detections()
    floor_db, occupancy = decibels(detections.floor), detections.busy.mean(axis=0)
    faint = np.median(floor_db) + decibels(plan.symbol) < _LEAST_NOISE_DBFS
    yield _judge(
        "noise floor",
        "warn" if faint or np.ptp(floor_db) > _MOST_FLOOR_SPREAD_DB else "ok",
        " ".join(f"{level:.0f}" for level in floor_db) + " dBFS",
        "raise rx_gain_db" if faint else "something fills a channel; move band.frequency_hz",
        floor_dbfs=floor_db.tolist(),
    )
    crowded = ", ".join(map(str, np.flatnonzero(occupancy > _MOST_OCCUPANCY)))
    yield _judge(
        "occupancy",
        "warn" if crowded else "ok",
        " ".join(f"{share:.0%}" for share in occupancy),
        f"someone else is on channel {crowded}; move band.frequency_hz, or use cables",
        occupancy=occupancy.tolist(),
    )


def _judge(name: str, verdict: Verdict, finding: str, remedy: str, **values: object) -> Check:
    return Check(name, verdict, finding, "" if verdict == "ok" else remedy, values)
