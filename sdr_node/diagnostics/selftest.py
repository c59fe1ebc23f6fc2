"""`csm-mab selftest`: find a radio's gains, quality and turnaround, from its own bursts.

The TX gain starts from the bottom of its range, and rises in steps that never pass the cap.
"""

import contextlib
import json
import math
from collections.abc import Generator, Iterator
from threading import Event as Flag
from typing import NamedTuple

import msgspec

from sdr_node.diagnostics.checks import Check, failed, judge
from sdr_node.diagnostics.doctor import describe_device
from sdr_node.diagnostics.probe import Echo, Probe
from sdr_node.diagnostics.quality import Quality, QualityTrial, judge_quality
from sdr_node.diagnostics.sustained_rate import SUSTAINED_RATE, check_duplex_rate, trial_block
from sdr_node.drivers.device import ZEROMQ, Device
from sdr_node.errors import InputError, RunError
from sdr_node.mac.streams import open_stream
from sdr_node.mac.timing import choose_turnaround_s, measure_pause_s
from sdr_node.phy.band import Plan
from sdr_node.phy.detector import decibels

_STEP_DB = 6.0
# Noise must be this far up for a 12-bit converter's own, at -74 dBFS, not to drown a weak signal.
_NOISE_RANGE_DBFS = (-68.0, -50.0)
# Of one burst. The sum of many packets has peaks 8 dB higher.
_MOST_PEAK = 0.38
_GOOD_ECHO_DB, _LEAST_ECHO_DB = 30.0, 15.0
_MOST_SPILL_DB = 6.0  # over the noise. With more, lower gains are tried.
_WORTHWHILE_DB = 3.0  # of range, for a step down in gain
_IMAGE_MARGIN_DB = 3.0
_TURNAROUND_MARGIN = 1.5


class _Gains(NamedTuple):
    tx_gain_db: float
    rx_gain_db: float


def self_test(device: Device, plan: Plan, table: str, stop: Flag) -> Generator[Check, None, None]:
    """The last check, `inventory`, has the lines to use, under the heading `table`.

    `stop` ends it within a buffer, and leaves the radio silent.
    """
    # gr-iio cannot change a gain while it streams, and the gains are the same under either driver.
    tried = msgspec.structs.replace(device, driver="pluto") if device.speaks_iio else device
    name = "device"
    try:
        stream = open_stream(tried, plan, True, trial_block(plan, tried), lowest_gain=True)
        with contextlib.closing(stream):
            stream.stop = stop
            yield from describe_device(stream)
            probe, trial = Probe(stream, plan), QualityTrial(plan)
            found: dict[str, float] = {}
            if device.driver == ZEROMQ:  # whatever serves its samples sets its gains and its pace
                name = "spill"
                quality = trial.assess(probe.repeat(trial.train))
            else:
                name = SUSTAINED_RATE
                yield (rate := check_duplex_rate(stream, plan))
                if rate.verdict == "fail":
                    return
                name = "gains"
                gains = _find_gains(probe, device.with_defaults(stream.profile))
                gains, quality = _back_off(probe, trial, gains)
                yield _describe_gains(gains, _measure(probe, *gains))
                found = gains._asdict()
            yield from judge_quality(quality, stream.profile)
            name = "turnaround"
            if stream.hardware_time:
                found["tx_advance_samples"], least_s = probe.time_bursts()
            else:
                least_s = probe.time_stream()
        yield from _advise(device, plan, table, found, least_s, quality, stream.hardware_time)
    except (InputError, RunError) as error:
        yield failed(name, error)


def _find_gains(probe: Probe, device: Device) -> _Gains:
    """The device's own gains if they serve. Clipping lowers the RX gain first, and then the TX."""
    start, cap, rx_db = device.tx_gain_db, device.max_tx_gain_db, device.rx_gain_db
    assert start is not None and cap is not None and rx_db is not None
    tx_db, top = probe.stream.profile.tx_range_db
    cap, (rx_low, rx_high) = min(cap, top), _rx_range_db(probe)
    faint, loud = _NOISE_RANGE_DBFS
    reading = _measure(probe, tx_db, rx_db)
    while reading.noise_dbfs < faint and rx_db < rx_high:
        reading = _measure(probe, tx_db, rx_db := min(rx_db + _STEP_DB, rx_high))
    least_rx_db = max(rx_low, min(rx_db, math.ceil(rx_db + faint - reading.noise_dbfs)))
    rx_db = max(least_rx_db, rx_db - max(0, math.ceil(reading.noise_dbfs - loud)))
    while True:
        reading = _measure(probe, tx_db, rx_db)
        if (excess_db := math.ceil(decibels((reading.peak / _MOST_PEAK) ** 2))) > 0:
            spare_db = min(excess_db, rx_db - least_rx_db)
            rx_db -= spare_db
            if excess_db > spare_db:
                tx_db -= excess_db - spare_db
                if tx_db < probe.stream.profile.tx_range_db[0]:
                    raise RunError(
                        "it clips at the lowest gains", "add attenuation, or change band"
                    )
                start = cap = tx_db
            continue
        limit = min(start, cap) if tx_db < start or reading.echo_db >= _GOOD_ECHO_DB else cap
        if tx_db >= limit:
            break
        tx_db = min(math.floor(tx_db + _STEP_DB), limit)
    if reading.echo_db < _LEAST_ECHO_DB:
        port = "RX2" if probe.stream.hardware_time else "RX"
        raise RunError(
            f"{port} hears next to nothing of the radio's own bursts, "
            f"even at the cap of {cap:g} dB",
            f"connect both TX and {port} to the bench, or take out some attenuation",
        )
    return _Gains(tx_db, rx_db)


def _back_off(probe: Probe, trial: QualityTrial, gains: _Gains) -> tuple[_Gains, Quality]:
    """Lower a gain for as long as that leaves more range, or the detector is misled."""

    def assess(gains: _Gains) -> Quality:
        probe.stream.set_gains(*gains)
        return trial.assess(probe.repeat(trial.train))

    lowest = probe.stream.profile.tx_range_db[0], _rx_range_db(probe)[0]
    quality = assess(gains)
    for side in 1, 0:  # the receiver first, which costs other radios nothing
        while quality.spill_db > _MOST_SPILL_DB and gains[side] - _STEP_DB >= lowest[side]:
            lower = gains._replace(**{gains._fields[side]: gains[side] - _STEP_DB})
            then = assess(lower)
            # Less power sinks any spill into the noise, so a misled detector is cured at last.
            cures = side == 0 and quality.is_misled
            if not (cures or then.range_db >= quality.range_db + _WORTHWHILE_DB):
                break
            gains, quality = lower, then
    return gains, quality


def _rx_range_db(probe: Probe) -> tuple[float, float]:
    assert probe.stream.settings.rx_range_db  # every driver that sets gains reads it back
    return probe.stream.settings.rx_range_db


def _measure(probe: Probe, tx_gain_db: float, rx_gain_db: float) -> Echo:
    probe.stream.set_gains(tx_gain_db, rx_gain_db)
    return probe.measure()


def _describe_gains(gains: _Gains, echo: Echo) -> Check:
    finding = (
        f"at TX {gains.tx_gain_db:g} and RX {gains.rx_gain_db:g} dB its own burst is "
        f"{echo.echo_db:.0f} dB over the noise, with peaks at {echo.peak:.0%} of full scale"
    )
    return Check("gains", "ok", finding, values=echo._asdict())


def judge_turnaround(plan: Plan, least_s: float, pause_s: float, hardware_time: bool) -> Check:
    """A run measures its host again, so a pause during this test must not hide a slow radio."""
    usual_s, calm_s = (choose_turnaround_s(plan, 1, 1, hardware_time, s) for s in (pause_s, 0.0))
    needed_s = _TURNAROUND_MARGIN * least_s
    safe_s = math.ceil(1e3 * (needed_s + pause_s)) / 1e3
    return judge(
        "turnaround",
        "ok" if safe_s <= usual_s and needed_s <= calm_s else "warn",
        f"{least_s * 1e3:.1f} ms at the least, and the host paused for {pause_s * 1e3:.1f} ms; "
        f"a run would take {usual_s * 1e3:.0f} ms",
        "a run may take too little for this radio, so set band.least_turnaround_s as below",
        least_s=least_s,
        pause_s=pause_s,
        safe_s=safe_s,
    )


def _advise(
    device: Device,
    plan: Plan,
    table: str,
    found: dict[str, float],
    least_s: float,
    quality: Quality,
    hardware_time: bool,
) -> Iterator[Check]:
    turnaround = judge_turnaround(plan, least_s, measure_pause_s(), hardware_time)
    yield turnaround
    band: dict[str, object] = {"frequency_hz": plan.frequency_hz}
    if plan.band.sample_rate_hz:
        band["sample_rate_hz"] = plan.sample_rate_hz
    if turnaround.verdict != "ok" or plan.band.least_turnaround_s:
        band["least_turnaround_s"] = turnaround.values["safe_s"]
    if quality.image_dbc > plan.band.image_db + _IMAGE_MARGIN_DB:  # for other radios to allow for
        band["image_db"] = min(0, round(quality.image_dbc + _IMAGE_MARGIN_DB))
    fields = {key: getattr(device, key) for key in Device.__struct_fields__}
    radio = {key: value for key, value in fields.items() if value is not None} | found
    lines = [
        f"{key} = {json.dumps(value, ensure_ascii=False)}" if key else str(value)
        for title, keys in (("[band]", band), (table, radio))
        for key, value in [("", title), *keys.items()]
    ]
    yield Check("inventory", "ok", "use the lines below", values={"lines": lines})
