import numpy as np
import pytest

from sdr_node.errors import RefusedRunError
from sdr_node.mac.trial import check_sensed

NEEDED = np.array([1.0, 2.0])


def check(*snrs):
    heard_db = {(1, channel): 10 * np.log10(1 + snr) for channel, snr in enumerate(snrs)}
    check_sensed("the radio", heard_db, NEEDED)


def test_data_is_refused_by_what_it_lacks_on_its_worst_channel():
    check(1.01, 2.01)
    with pytest.raises(RefusedRunError, match=r"node 1 on channel 1, since .* at least 4 dB more"):
        check(0.8, 0.9)


@pytest.mark.parametrize("noise", [-0.1, 0.0, 0.1])
def test_a_silent_node_may_have_stopped_and_is_not_said_to_be_weak(noise):
    with pytest.raises(RefusedRunError, match=r"either that node has stopped.*if it has not"):
        check(noise, noise)
