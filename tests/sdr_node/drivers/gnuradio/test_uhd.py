"""The real gr-uhd and libuhd, on virtual USRPs."""

import socket
import struct
import subprocess
from pathlib import Path

import pytest

import csm_lab
from channel_emulator.iq.usrp.host import socket_of, usrp_at, usrp_environment
from sdr_node.drivers.device import UHD, Device

from tests.support.bench import Bench, needs_uhd
from tests.support.isolation import no_network
from tests.support.processes import COMMAND

pytestmark = [pytest.mark.slow, needs_uhd]
ONE_LINK = {
    "engine": "iq",
    "radio": UHD,
    "policy": "oracle",
    "channels": 2,
    "nodes": 1,
    "means": [[1, 0]],
}


@pytest.fixture
def usrps(tmp_path_factory, start):
    prefix = [*no_network(), "env", *map("=".join, usrp_environment().items())]
    folder = tmp_path_factory.mktemp("uhd")  # a socket's path must be short
    return lambda **keys: Bench(folder, start, UHD, prefix=prefix, **keys)


def test_slots_of_10_ms_are_timed_by_the_hardware_with_no_leakage_to_go_by(run_scenario):
    keys = {"band": {"sample_rate_hz": 4e6, "slot_s": 0.01}, "air": {"leak_db": -20}}
    summary = run_scenario(slots=30, **ONE_LINK, **keys).summary
    assert (summary["throughput"], summary["missed_share"], summary["air_s"]) == (1, 0, 0.3)


def test_a_burst_that_reaches_the_device_too_late_is_logged_and_costs_only_its_slot(run_scenario):
    """A stall is 3 to 20 ms, so most are noticed after the burst's 1.2 ms have passed."""
    stalls = [
        {"radio": 0, "kind": "stall", "at_s": 2.2 + n / 10, "since": "responder"} for n in range(15)
    ]
    keys = {"band": {"slot_s": 0.02}, "air": {"faults": stalls}}
    summary = run_scenario(slots=120, **ONE_LINK, **keys).summary
    lost = summary["late_slots"] + summary["underflow_slots"]
    assert (5 < lost <= 15, summary["acks"], summary["unlocked_slots"]) == (True, 120 - lost, 0)
    assert summary["late_slots"] <= summary["late_bursts"] <= 15


def test_answers_that_reach_the_device_too_late_are_counted_and_blamed(run_scenario):
    stalls = [{"radio": "responder", "kind": "stall", "at_s": 2.2 + n / 200} for n in range(160)]
    keys = {"band": {"slot_s": 0.02}, "air": {"faults": stalls}}
    summary = run_scenario(slots=80, **ONE_LINK, **keys).summary
    assert summary["late_slots"] == 0 < summary["unlocked_slots"] <= summary["late_bursts"]
    assert "mostly because bursts were not ready in time" in summary["problems"][0]


def test_an_n310_is_refused_a_rate_that_it_cannot_make_and_carries_trains_at_one_that_it_can(
    run_scenario,
):
    keys = ONE_LINK | {
        "slots": 64,
        "air": {"usrp": "n310", "radios": 1},
        "policy_options": {"decision_slots": 8},
    }
    with pytest.raises(csm_lab.InputError, match="cannot make 2 MS/s"):
        run_scenario(band={"sample_rate_hz": 2e6}, **keys)
    assert run_scenario(band={"sample_rate_hz": 2.5e6}, **keys).summary["throughput"] == 1


def test_by_hand_the_driver_learns_from_an_n310_that_it_cannot_make_the_rate(usrps):
    bench = usrps(air='usrp = "n310"', band="sample_rate_hz = 2e6")
    assert "cannot make 2 MS/s" in bench.check("doctor")["device"]["finding"]


def test_an_x310_opens_though_it_has_no_agc_and_takes_its_own_gains_and_the_users_settings(usrps):
    bench = usrps(
        air='usrp = "x310"',
        device={"bandwidth_hz": 5e6, "time_source": "external", "subdevice": "0:0"},
    )
    settings = bench.check("doctor", "--seconds", 0.2)["settings"]["values"]
    read = [
        settings[key]
        for key in ("profile", "rx_gain_db", "bandwidth_hz", "time_source", "rx_antenna")
    ]
    assert (read, bool(settings["subdevice"])) == (["USRP X3xx", 15, 5e6, "external", "RX2"], True)


def test_a_missing_reference_is_named(usrps):
    found = usrps(device={"clock_source": "external"}).check("doctor")["device"]
    assert (found["verdict"], "connect the 10 MHz reference" in found["remedy"]) == ("fail", True)


def test_an_address_that_matches_several_devices_opens_none(usrps):
    bench = usrps()
    several = usrp_at(bench.out.parent / "usrp-*").address
    bench.amend(0, address=several)
    assert "matches 3 devices" in bench.check("doctor")["device"]["finding"]
    bench.amend(0, address=f"{several},serial=usrp-0")
    assert bench.check("doctor", "--seconds", 0.2)["device"]["verdict"] == "ok"


def test_a_dead_rx2_is_told_from_a_missing_responder(usrps):
    bench = usrps(air='faults = [{radio = 0, kind = "unplug", at_s = 0}]')
    node, _ = bench.node(), bench.responder()
    assert "connect RX2 too" in node.communicate()[1]
    assert bench.check("doctor", "--seconds", 0.2)["beacon"]["remedy"] == "connect RX2 too"


def test_the_self_test_finds_how_far_ahead_a_burst_must_be_sent(usrps):
    checks = usrps().check("selftest", "--transmit")
    assert "tx_advance_samples = 102" in checks["inventory"]["values"]["lines"]  # 98, and 4 us
    assert checks["sustained rate"]["finding"] == "1.00 MS/s, in both directions"
    assert 0.002 <= checks["turnaround"]["values"]["least_s"] <= 0.005


@pytest.mark.parametrize(
    ("image", "folder", "cause", "remedy"),
    [
        ("absent.hex", ".", "Could not find the image", "sudo uhd_images_downloader"),
        ("absent.hex", "nowhere", "Could not find", "sudo uhd_images_downloader"),
        ("present.hex", ".", "insufficient permissions", "add a udev rule"),
    ],
)
def test_what_uhd_only_logs_of_a_b210_that_it_cannot_open_is_shown(
    tmp_path, start, image, folder, cause, remedy
):
    source, libusb = Path(__file__).parents[3] / "support/usb_b210.c", tmp_path / "libusb.so"
    subprocess.run(["gcc", "-shared", "-fPIC", source, "-o", libusb], check=True)
    (tmp_path / "present.hex").touch()
    command = [
        *no_network(),
        "env",
        f"LD_PRELOAD={libusb}",
        f"UHD_IMAGES_DIR={tmp_path / folder}",
        *COMMAND,
    ]
    flags = ["--driver", UHD, "--address", f"type=b200,fw={image}", "--frequency", 915e6]
    output = " ".join(start("doctor", *flags, command=command).communicate()[0].split())
    finding, _, advice = output.partition("->")
    assert (cause in finding, remedy in advice) == (True, True), output


def test_a_b210_stops_tracking_its_quadrature(usrps):
    bench = usrps()
    settings = bench.check("doctor", "--seconds", 0.1)["settings"]["values"]
    header, question = struct.Struct("cIq"), b"get rx_quadrature_tracking"
    with socket.socket(socket.AF_UNIX) as device:
        device.connect(socket_of(Device(driver=UHD, address=bench.addresses[0])))
        device.sendall(header.pack(b"C", len(question), 0) + question)
        state = device.recv(header.size + 1, socket.MSG_WAITALL)[header.size :]
    assert (state, settings["quadrature_tracking"]) == (b"0", False)
