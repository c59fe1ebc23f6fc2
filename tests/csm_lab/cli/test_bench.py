"""The commands that only listen: doctor and sense."""

import json
from pathlib import Path

import numpy as np
import pytest

from sdr_node.drivers.device import Device
from sdr_node.phy.band import Plan
from sdr_node.phy.settings import Band
from sdr_node.radios.streams import open_stream

from tests.support.bench import IIO_DRIVERS, SILENT_DB, Bench, needs_iio, peak_db
from tests.support.processes import csm_mab, free_port, wait_for

pytestmark = pytest.mark.slow
RECORDINGS = Path(__file__).parents[4] / "shared" / "recordings"


def examine(bench, *more):
    flags = ["--radio", 0, "--channels", 2, "--seconds", 0.5, "--json"]
    return ["doctor", "--inventory", bench.inventory, *flags, *more]


def checks_in(output):
    return {check["name"]: check for check in json.loads(output)["0"]}


@pytest.mark.parametrize("driver", IIO_DRIVERS)
def test_doctor_passes_a_sound_radio_and_never_radiates(tmp_path, start, driver):
    bench = Bench(tmp_path, start, driver)
    spare = open_stream(Device(address=bench.addresses[-2]), Plan(Band(915e6), 2), transmit=False)
    doctor, loudest = start(*examine(bench)), 0
    while doctor.poll() is None:
        loudest = max(loudest, peak_db(np.concatenate([spare.read().samples for _ in range(16)])))
    spare.close()
    checks = checks_in(doctor.stdout.read())
    del checks["sustained rate"]  # virtual time has no rate
    assert loudest < SILENT_DB
    assert [name for name, check in checks.items() if check["verdict"] != "ok"] == ["beacon"]
    assert checks["settings"]["values"]["gain_mode"] == "manual"
    assert checks["settings"]["values"]["serial"] == "virtual-0"


@needs_iio
def test_doctor_finds_the_beacon_and_an_outside_user(tmp_path, start):
    air = "crystal_ppm = [-25, 0, 25]\n[[air.interferers]]\nchannel = 0\nlevel_db = 20\nduty = 0.5"
    bench = Bench(tmp_path, start, air=air)
    bench.responder()
    wait_for((bench.out / "responder/count").exists)
    checks = checks_in(csm_mab(*examine(bench)).stdout)
    assert checks["beacon"]["verdict"] == "ok"
    assert checks["beacon"]["values"]["offset_hz"] == pytest.approx(45_750, abs=300)
    assert checks["occupancy"]["values"]["occupancy"] == pytest.approx([0.5, 0], abs=0.2)
    assert "channel 0" in checks["occupancy"]["remedy"]
    busy = csm_mab(*examine(bench, "--radio", "responder"))
    assert (busy.returncode, "another program is using it" in busy.stdout) == (1, True)


@needs_iio
def test_doctor_names_clipping_and_a_missing_beacon(tmp_path, start):
    bench = Bench(tmp_path, start, air="[[air.interferers]]\nchannel = 0\nlevel_db = 70")
    done = csm_mab(*examine(bench, "--beacon"))
    checks = checks_in(done.stdout)
    assert (done.returncode, checks["beacon"]["verdict"]) == (1, "fail")
    assert "lower rx_gain_db" in checks["clipping"]["remedy"]


@needs_iio
def test_doctor_says_why_a_device_cannot_be_reached():
    done = csm_mab("doctor", "--address", f"ip:127.0.0.1:{free_port()}", "--frequency", "915e6")
    assert (done.returncode, "Connection refused" in done.stdout) == (1, True)


@needs_iio
def test_doctor_names_a_setting_that_the_device_refuses(tmp_path, start):
    done = csm_mab("doctor", "--address", Bench(tmp_path, start).addresses[0], "--frequency", "1e8")
    assert (done.returncode, "would not set rx_lo to 100000000" in done.stdout) == (1, True)


def sense(tmp_path, *arguments):
    done = csm_mab("sense", *arguments, "--json", "--out", tmp_path / "waterfall.png")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "waterfall.png").read_bytes().startswith(b"\x89PNG")
    return json.loads(done.stdout)


@pytest.mark.parametrize(("name", "busy"), [("19.5", 0.87), ("65", 0.82)])
def test_sense_finds_both_stations_and_the_gaps_in_real_wifi(tmp_path, name, busy):
    if not RECORDINGS.exists():
        pytest.skip("the recordings are not here")
    found = sense(tmp_path, RECORDINGS / f"dot11n_{name}mbps.dat", "--format=ci16", "--rate=20e6")
    levels = [burst["over_floor_db"] for burst in found["bursts"]]
    assert found["busy_share"] == pytest.approx(busy, abs=0.03)
    assert len(levels) >= 8
    assert (min(levels), max(levels)) == pytest.approx((35, 45), abs=3)


@pytest.mark.parametrize(("form", "kind", "zero"), [("cf32", "<f4", 0), ("cu8", "u1", 127.5)])
def test_sense_places_a_burst_in_time_and_channel(tmp_path, form, kind, zero):
    samples = np.random.default_rng(0).normal(0, 3, 400_000).view(complex) + 9
    samples[50_000:90_000] += 20 * np.exp(2j * np.pi * 0.1 * np.arange(40_000))
    (samples.view(float) + zero).round().astype(kind).tofile(tmp_path / "a$b$.raw")
    found = sense(tmp_path, tmp_path / "a$b$.raw", "--format", form, "--rate", "1e6")
    (burst,) = found["bursts"]
    assert (burst["start_s"], burst["stop_s"]) == pytest.approx((0.05, 0.09), abs=0.001)
    assert [channel["bursts"] for channel in found["channels"]] == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("name", "content", "flags", "message"),
    [
        ("x.dat", bytes(9000), [], "--format ci16 --rate"),
        ("x.dat", b"", ["--format=ci16", "--rate=1e6"], "less than one window"),
        ("x.dat", bytes(9000), ["--format=ci16", "--rate=1e6"], "only 0 windows"),
        ("x.dat", b"\xff" * 9000, ["--format=cf32", "--rate=1e6"], "check --format"),
        ("x.sigmf-meta", b"{", [], "as SigMF"),
    ],
    ids=["unknown", "empty", "zeros", "not numbers", "bad metadata"],
)
def test_sense_refuses_what_it_cannot_read(tmp_path, name, content, flags, message):
    (tmp_path / name).write_bytes(content)
    done = csm_mab("sense", name, *flags, cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
