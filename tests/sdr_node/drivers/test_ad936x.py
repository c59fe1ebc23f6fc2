"""What a real Pluto and its iiod do to a careless driver."""

import shlex
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from csm_lab.runs.timeline import Timeline
from sdr_node.drivers.device import Device
from sdr_node.drivers.stream import Block
from sdr_node.errors import RunError
from sdr_node.logs.events import Entered, Health, Locked, NodeExit
from sdr_node.mac.streams import open_stream
from sdr_node.phy.band import Plan
from sdr_node.phy.settings import Band

from tests.support.bench import IIO_DRIVERS, IN_CONDA, Bench, events, needs_iio
from tests.support.processes import COMMAND, free_port, logged_slots, summary_of, wait_for

pytestmark = [pytest.mark.slow, needs_iio]
ROOT = Path(__file__).parents[3]
#: Where `make test` unpacks Debian's package. Installing it would start a daemon for all to reach.
IIOD = ROOT / "build/iiod/usr/sbin/iiod"
SHORT_RUN = {"policy": "oracle", "means": [[1, 0]], "slots": 60}


def port_of(address):
    return int(address.rpartition(":")[2])


def assert_undisturbed(bench):
    summary = summary_of(bench.out)
    assert (summary["throughput"], summary["missed_share"]) == (1, 0)
    assert set(map(type, events(bench.out, 0))) == {Locked, Entered, Health, NodeExit}


@pytest.mark.parametrize("through", ["the virtual Pluto's own", "ADI's"])
def test_doctor_leaves_a_radio_that_is_in_a_run_alone(tmp_path, isolated, start, through):
    bench = Bench(tmp_path, start, prefix=isolated, **SHORT_RUN | {"slots": 10**6})
    address = bench.addresses[0]
    if through == "ADI's":
        if not IIOD.exists():
            pytest.skip("needs ADI's iiod; run: make build/iiod")
        for who, port in (0, 4000), (-1, 4001):
            daemon = start("-p", port, "-u", bench.addresses[who], command=[*isolated, IIOD])
            listing = [*isolated, "ss", "-Hltn", f"sport = {port}"]
            wait_for(lambda: daemon.poll() is not None or subprocess.check_output(listing))  # noqa: B023
            bench.amend(who, address=f"ip:127.0.0.1:{port}")
        address = "ip:127.0.0.1:4000"
    node, responder = bench.node(), bench.responder()
    wait_for(lambda: logged_slots(bench.out, 0) or node.poll() is not None)
    status, text = bench.finish("doctor", "--address", address, "--frequency", 868e6)
    assert (status, "another program is using it" in text) == (1, True), text
    reached = logged_slots(bench.out, 0)
    wait_for(lambda: logged_slots(bench.out, 0) > reached + 50 or node.poll() is not None)
    for process in node, responder:
        process.terminate()
        assert process.wait() == 130
    assert all(chunk.ack.all() for chunk in Timeline(bench.out).chunks())
    assert_undisturbed(bench)


@pytest.mark.parametrize("command", ["doctor", "node"])
def test_nothing_radiates_on_the_frequency_that_a_pluto_boots_with(tmp_path, start, command):
    bench = Bench(tmp_path, start)
    assert bench.finish("silence", "--inventory", bench.inventory)[0] == 0
    with bench.spare(2.45e9) as spare:
        # The median, since a driver with this fault would give the spare a tone of its own.
        noise = np.median([np.abs(spare.read().samples).max() for _ in range(20)])
        if command == "doctor":
            process = bench.start("doctor", "--address", bench.addresses[0], "--frequency", 915e6)
        else:
            process = bench.node(0, "--wait", 1)
        loudest = 0
        while process.poll() is None:
            loudest = max(loudest, np.abs(spare.read().samples).max())
    assert "beacon" in "".join(process.communicate())  # so it had set the radio up
    assert loudest < 2 * noise


@pytest.mark.parametrize(("cap_db", "calibrates"), [(None, False), (-1, False), (0, True)])
def test_the_calibration_tone_is_sent_only_if_the_cap_allows_full_power(
    tmp_path, start, cap_db, calibrates
):
    bench = Bench(tmp_path, start)
    assert bench.finish("silence", "--inventory", bench.inventory)[0] == 0
    device = Device(address=bench.addresses[0], tx_gain_db=-80, max_tx_gain_db=cap_db)
    with bench.spare() as spare:
        noise = np.median([np.abs(spare.read().samples).max() for _ in range(20)])
        with closing(open_stream(device, Plan(Band(915e6), 2), transmit=True)):
            loudest = max(np.abs(spare.read().samples).max() for _ in range(40))
    assert (loudest > 2 * noise) == calibrates


@pytest.fixture(scope="module")
def usb_library(tmp_path_factory):
    """A folder with the stand-in libiio.so.0, and the real one under another name."""
    if IN_CONDA:
        pytest.skip("conda's libiio is loaded by its path, so the stand-in cannot take its place")
    folder = tmp_path_factory.mktemp("libiio")
    real = next(Path("/usr/lib").glob("*/libiio.so.0")).read_bytes()
    (folder / "libiio.re.0").write_bytes(real.replace(b"libiio.so.0", b"libiio.re.0"))
    build = ["gcc", "-shared", "-fPIC", ROOT / "tests/support/usb_claim.c", "-o", "libiio.so.0"]
    link = ["-Wl,--no-as-needed,-soname,libiio.so.0", "./libiio.re.0"]
    subprocess.run([*build, *link], check=True, cwd=folder)
    return folder


@pytest.mark.parametrize("driver", IIO_DRIVERS)
def test_a_node_runs_on_a_usb_address_whose_interface_has_one_owner(
    tmp_path, isolated, start, usb_library, driver
):
    prefix = [*isolated, "env", f"LD_LIBRARY_PATH={usb_library}"]
    bench = Bench(tmp_path, start, driver, prefix=prefix, **SHORT_RUN)
    bench.amend(0, address=f"usb:1.{port_of(bench.addresses[0])}.5")
    node, responder = bench.node(), bench.responder()
    wait_for(lambda: logged_slots(bench.out, 0) or node.poll() is not None)
    assert (node.wait(), responder.wait(), summary_of(bench.out)["complete"]) == (0, 0, True)
    assert_undisturbed(bench)
    assert "is left with its TX LO powered down" in node.stderr.read()


def test_doctor_and_the_self_test_load_the_usb_in_both_directions(tmp_path, start):
    bench = Bench(tmp_path, start, band="sample_rate_hz = 4e6")
    assert "over the 20 allowed for a Pluto's USB" in bench.check("doctor")["device"]["finding"]
    bench.amend(0, bus_mib_s=100)
    for command in ["doctor", "--seconds", 0.3], ["selftest", "--transmit"]:
        checks = bench.check(*command)
        assert (checks["sustained rate"]["verdict"], "inventory" in checks) == ("fail", False)
        assert "in both directions, with an overflow" in checks["sustained rate"]["finding"]


def test_a_write_that_the_device_has_no_room_for_does_not_hold_up_reading(tmp_path, start):
    device = Device(address=Bench(tmp_path, start).addresses[0])
    with closing(open_stream(device, Plan(Band(915e6), 2), transmit=True)) as stream:
        zeros = Block(np.zeros_like(stream.read().samples))
        stream.faults(at_once=True)
        for _ in range(60):
            stream.write(zeros)
        for _ in range(30):
            stream.read()
        assert stream.faults(at_once=True) == []


def test_the_notice_at_exit_has_the_command_that_gives_the_transmitter_back(tmp_path, start):
    import iio

    bench = Bench(tmp_path, start)
    context = iio.Context(bench.addresses[0])
    powerdown = (
        context.find_device("ad9361-phy").find_channel("altvoltage1", True).attrs["powerdown"]
    )
    errors = bench.node(0, "--wait", 0).communicate()[1]
    assert powerdown.value == "1"
    command = next(line for line in errors.splitlines() if "TX LO" in line).partition("run: ")[2]
    assert f"-u {bench.addresses[0]} " in command
    subprocess.run(shlex.split(command), check=True, stdout=subprocess.DEVNULL)
    assert powerdown.value == "0"


def test_a_receiver_that_gives_only_zeros_is_diagnosed(tmp_path, start):
    bench = Bench(tmp_path, start, air='faults = [{radio = 0, kind = "zeros", at_s = 0}]')
    assert "every received sample is zero" in bench.check("doctor")["stream"]["finding"]
    node = bench.node(0, "--wait", 200)
    assert ("every received sample is zero" in node.communicate()[1], node.returncode) == (True, 1)


def test_a_pluto_that_does_not_answer_is_offered_dhcp_and_its_usb_address():
    device = Device(address=f"ip:127.0.0.1:{free_port()}")
    with pytest.raises(RunError, match=r"DHCP client .* usb:BUS\.DEVICE\.INTERFACE"):
        open_stream(device, Plan(Band(915e6), 2), transmit=False)


def test_a_pluto_that_this_user_may_not_open_is_offered_the_udev_rule(start, isolated, usb_library):
    command = [*isolated, "env", f"LD_LIBRARY_PATH={usb_library}", *COMMAND]
    doctor = start("doctor", "--address", "usb:2.7.5", "--frequency", 915e6, command=command)
    assert "60-csm-mab.rules" in doctor.communicate()[0]


def test_old_firmware_is_named_as_the_cause(tmp_path, start):
    """The gains are as in iio_info's manual page, and the modes as in ADI's earlier drivers."""
    import iio

    device = Device(address=Bench(tmp_path, start).addresses[0])
    context = iio.Context(device.address)
    phy = context.find_device("ad9361-phy")
    for attribute, old in (
        (phy.find_channel("voltage0", True).attrs["hardwaregain_available"], "[0 250 89750]"),
        (phy.attrs["calib_mode_available"], "auto manual tx_quad rf_dc_offs rssi_gain_step"),
    ):
        new, attribute.value = attribute.value, old
        with pytest.raises(RunError, match=r"firmware .* is too old.*; update it"):
            open_stream(device, Plan(Band(915e6), 2), transmit=False)
        attribute.value = new


def test_quadrature_tracking_is_off_unless_it_is_asked_for(tmp_path, start):
    import iio

    address = Bench(tmp_path, start).addresses[0]
    context = iio.Context(address)
    receiver = context.find_device("ad9361-phy").find_channel("voltage0", False)
    for asked, state in (None, "0"), (True, "1"):
        device = Device(address=address, quadrature_tracking=asked)
        with closing(open_stream(device, Plan(Band(915e6), 2), transmit=False)) as stream:
            assert receiver.attrs["quadrature_tracking_en"].value == state
            assert stream.describe()["quadrature_tracking"] is bool(asked)


def test_the_edge_channels_pay_at_2450_mhz_with_the_crystals_far_apart(run_scenario):
    means = [[1] + [0] * 9, [0] * 9 + [1]]
    keys = {"engine": "iq", "policy": "oracle", "channels": 10, "nodes": 2, "means": means}
    air = {"crystal_ppm": [-24, -24, 24], "radios": 2, "snr_db": 20}
    summary = run_scenario(slots=30, band={"frequency_hz": 2.45e9}, air=air, **keys).summary
    assert (summary["acks"], summary["missed_share"]) == (60, 0)
