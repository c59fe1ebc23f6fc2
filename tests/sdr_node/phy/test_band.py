import numpy as np
import pytest

from sdr_node.drivers.checks import check_pluto_bus
from sdr_node.drivers.device import Device
from sdr_node.errors import InputError
from sdr_node.phy.band import MAX_CHANNELS, Plan
from sdr_node.phy.settings import Band

from tests.support.signals import make_plan


def test_every_plan_keeps_its_channels_inside_the_filters_and_off_the_beacon_and_its_image():
    for channels in range(1, MAX_CHANNELS + 1):
        plan = make_plan(channels)
        assert len(set(plan.subbands) - {-1, 0, 1}) == channels
        edge_hz = plan.subband_hz(np.abs(plan.subbands).max()) + 0.75 * plan.symbol_rate_hz
        assert edge_hz <= 0.4 * plan.sample_rate_hz


@pytest.mark.parametrize("frequency_hz", [433e6, 915e6, 2.45e9])
def test_every_plan_up_to_25_channels_fits_a_plutos_usb(frequency_hz):
    rates = {Plan(Band(frequency_hz), channels).sample_rate_hz for channels in range(1, 26)}
    check_pluto_bus(Device(address="ip:pluto"), max(rates))
    assert max(rates) <= 2e6


@pytest.mark.parametrize(
    ("band", "remedy"),
    [
        (Band(), "set band.frequency_hz"),
        (Band(915e6, slot_s=0.1, turnaround_s=0.04), "set only one"),
        (Band(5.8e9, sample_rate_hz=1e6), "raise band.sample_rate_hz"),
    ],
)
def test_an_impossible_band_is_refused_with_its_remedy(band, remedy):
    with pytest.raises(InputError, match=remedy):
        Plan(band, 4)
