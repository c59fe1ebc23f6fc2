"""Who hears whom, and on which radio, from the logs of a run on radios."""

import shutil

import numpy as np
import pytest

import csm_lab
from csm_lab.plots import hearing
from csm_lab.runs.overview import overview
from csm_lab.runs.timeline import Timeline

from tests.support.bench import needs_iio

pytestmark = [pytest.mark.slow, needs_iio, pytest.mark.xdist_group("hearing")]
NAN = float("nan")


@pytest.fixture(scope="module")
def run_dir(tmp_path_factory):
    """Node 0 reaches node 1's receiver, and not node 1. A rogue fills channel 2."""
    links = [
        {"between": [0, 1], "snr_db": -40},
        {"between": [0, "rx0"], "snr_db": [28, 22, 28]},
        {"between": [0, "rx1"], "snr_db": 15},
        {"between": [1, "rx0"], "snr_db": -40},
    ]
    air = {"radios": [["rx0"], ["rx1", "responder"]], "links": links}
    keys = {"channels": 3, "nodes": 2, "slots": 30, "policy": "sounding", "air": air}
    keys["rogues"] = [{"channel": 2}]
    return csm_lab.run(keys, tmp_path_factory.mktemp("hearing") / "run", engine="iq").path


def test_each_receiver_has_each_senders_level_where_no_other_sent(run_dir):
    run = overview("", Timeline(run_dir))
    levels = run.hearing.snr_db().at_receivers
    expected = [[28, 22, NAN], [15, 15, NAN], [30, 30, NAN]]
    np.testing.assert_allclose(levels[[0, 1, 1], [0, 0, 1]], expected, atol=1.5)
    assert (levels[0, 1, :2] < 0).all()
    assert run.hearing.sensed_share()[[0, 1], [1, 0]].tolist() == [0, 0]
    roles = [[role.who for role in each.roles] for each in run.carriers]
    assert roles == [[0], [1], ["responder", "rx1"], ["rx0"]]
    sensed, heard = hearing.hearing(run).axes
    assert [text.get_text() for text in sensed.texts] == ["0", "0"]
    assert heard.texts[1].get_text() == "<0"
    assert [each.get_text() for each in heard.get_yticklabels()] == ["rx0 (D)", "rx1 (C)"]


def test_a_receiver_that_logged_nothing_has_no_level_and_no_radio(run_dir, tmp_path):
    without = shutil.ignore_patterns("receiver-0-*")
    run = overview("", Timeline(shutil.copytree(run_dir, tmp_path / "run", ignore=without)))
    assert np.isnan(run.hearing.snr_db().at_receivers[0]).all()
    assert (run.carrier("rx0"), len(hearing.links(run).axes[0].texts)) == (None, 2)
