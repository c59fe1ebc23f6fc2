"""The command that checks a radio, and only listens."""

import json

import numpy as np
import pytest

from sdr_node.drivers.device import Device
from sdr_node.mac.streams import open_stream
from sdr_node.phy.band import Plan
from sdr_node.phy.settings import Band

from tests.support.bench import IIO_DRIVERS, SILENT_DB, Bench, needs_iio, peak_db
from tests.support.processes import csm_mab, free_port, wait_for

pytestmark = pytest.mark.slow


def examine(bench, *more):
    flags = ["--role", 0, "--channels", 2, "--seconds", 0.5, "--json"]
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
    busy = csm_mab(*examine(bench, "--role", "responder"))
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
