from contextlib import nullcontext

import pytest

from sdr_node.drivers.checks import check_one_match, check_pluto_bus, check_rate, check_read_back
from sdr_node.drivers.device import SOAPY, UHD, Device
from sdr_node.drivers.profiles import checked_profile, find_profile
from sdr_node.drivers.settings import ChainSettings, StreamSettings
from sdr_node.drivers.stream import Tuning
from sdr_node.errors import InputError, RunError

#: By the name that each library gives it.
TX_RANGES_DB = {
    "B210": (0, 89.75),
    "B200mini": (0, 89.75),
    "X310": (0, 31.5),
    "n310": (0, 65),
    "LimeSDR-USB": (-12, 64),
    "bladerf2": (-23.75, 66),
    "plutosdr": (0, 89),
}


@pytest.mark.parametrize(
    "address",
    [
        "type=b200",
        "name=left",
        "mgmt_addr=10.0.0.2",
        "resource=RIO0",
        "num_recv_frames=64, serial=31F",
    ],
)
def test_the_selectors_that_people_write_are_accepted_and_kept_whole(address):
    device = Device(driver=UHD, address=address)
    device.check()
    assert device.with_defaults(find_profile("B210")).address == address


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"driver": UHD, "address": "num_recv_frames=64"}, "none is ever searched for"),
        ({"driver": UHD, "address": "serial="}, "none is ever searched for"),
        ({"driver": SOAPY, "address": "serial=1"}, "none is ever searched for"),
        (
            {"driver": SOAPY, "address": "driver=hackrf,serial=1"},
            r"\(HackRF\) cannot send and receive",
        ),
        ({"driver": SOAPY, "address": "driver=rtlsdr"}, "cannot send and receive"),
        *(
            ({"driver": SOAPY, "address": f"driver=plutosdr{more}"}, "selects only by uri; write")
            for more in ("", ",serial=1", ",hostname=a", ",uri=ip:", ",uri=ip:a,serial=1")
        ),
        ({"address": "ip:pluto", "clock_source": "external"}, "clock_source is only for"),
    ],
)
def test_a_device_that_cannot_serve_is_refused_before_it_is_opened(keys, message):
    with pytest.raises(InputError, match=message):
        Device(**keys).check()


@pytest.mark.parametrize(
    ("selector", "fitting", "other"),
    [
        ("serial=31f", "serial=0031F", "serial=32F"),
        ("serial=0031F", "label=a, b,serial=31F", "label=a"),
        ("uri=ip:127.0.0.1", "uri=ip:127.0.0.1", "uri=ip:127.0.0.10"),
    ],
)
def test_a_device_that_is_not_the_one_named_is_refused(selector, fitting, other):
    device = Device(driver=SOAPY, address=f"driver=any,{selector}")
    check_one_match(device, [fitting])
    for found in [other], [fitting, other]:
        with pytest.raises(InputError, match=f"would open {other}, since .*; name the device by"):
            check_one_match(device, found)


@pytest.mark.parametrize(("model", "reported"), TX_RANGES_DB.items())
def test_each_family_starts_within_its_range_and_well_under_its_top(model, reported):
    profile = checked_profile(find_profile(model), reported, (0, 70))
    device = Device(driver=UHD, address="serial=1").with_defaults(profile)
    assert profile.listed
    assert reported[0] <= device.tx_gain_db < device.max_tx_gain_db <= reported[1] - 20


def test_a_device_that_reports_another_range_starts_from_the_bottom_of_that():
    profile = checked_profile(find_profile("B210"), (0, 25), (0, 30))
    assert (profile.listed, profile.tx_gain_db, profile.rx_gain_db) == (False, 0, 15)


def test_a_gain_on_an_unknown_scale_is_judged_only_once_the_device_gives_its_range():
    device = Device(driver=UHD, address="serial=1", tx_gain_db=10.5)
    assert device.with_defaults(checked_profile(None, None, (0, 38))).tx_gain_db == 10.5
    with pytest.raises(InputError, match="over the cap of 10"):
        device.with_defaults(checked_profile(None, (0, 31.5), (0, 38)))


@pytest.mark.parametrize(
    ("asked", "read", "cap", "refusal"),
    [
        (-12, -15.6, 40, None),
        (-12, -10.9, 40, None),
        (-6, -7.4, 40, None),
        (-12, -10.9, -11, "over its cap of -11"),
        (39, 39.1, 39, "over its cap of 39"),
        (-12, 0, 40, "in place of -12"),
        (-20, -13, 40, "in place of -20"),
        (30, 28, 40, "in place of 30"),
    ],
)
def test_a_tx_gain_may_be_coarse_at_the_bottom_but_never_over_the_cap(asked, read, cap, refusal):
    device = Device(driver=SOAPY, address="driver=lime", tx_gain_db=asked, max_tx_gain_db=cap)
    with pytest.raises(RunError, match=refusal) if refusal else nullcontext():
        settings = StreamSettings(block_samples=1, chains={"tx": ChainSettings(915e6, read)})
        check_read_back(settings, device, Tuning(915e6, 1e6, 1), find_profile("lime"))


def test_a_rate_that_an_n310_cannot_make_is_refused_with_those_that_it_can():
    device, profile = Device(driver=UHD, address="serial=1"), find_profile("n310")
    check_rate(device, profile, 2.5e6)
    with pytest.raises(InputError, match=r"cannot make 4 MS/s; .* 3.90625e6 or 4.1666"):
        check_rate(device, profile, 4e6)


@pytest.mark.parametrize(("address", "most"), [("ip:pluto", "2.6e6"), ("usb:1.2.5", "3.4e6")])
def test_both_directions_must_fit_a_plutos_usb(address, most):
    check_pluto_bus(Device(address=address), float(most))
    with pytest.raises(InputError, match=f"to {most} or less"):
        check_pluto_bus(Device(address=address), 4e6)
