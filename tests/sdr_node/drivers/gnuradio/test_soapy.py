import os
import subprocess
from pathlib import Path

import pytest

from tests.support.bench import needs_gnuradio, write_inventory
from tests.support.processes import csm_mab, summary_of

pytestmark = [pytest.mark.slow, needs_gnuradio]
SOURCE = Path(__file__).parents[3] / "support" / "soapy_stand_in.cpp"


@pytest.fixture(scope="module")
def with_stand_in(tmp_path_factory):
    """An environment in which the stand-in is the only Soapy module."""
    if not all(Path("/usr/include", name).exists() for name in ("SoapySDR", "zmq.h")):
        pytest.skip("needs libsoapysdr-dev and libzmq3-dev")
    folder = tmp_path_factory.mktemp("soapy")
    build = ["g++", "-shared", "-fPIC", SOURCE, "-lSoapySDR", "-lzmq", "-o", folder / "stand_in.so"]
    subprocess.run(build, check=True)
    return os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(folder), "SOAPY_SDR_ROOT": str(folder)}


@pytest.fixture
def lab(tmp_path, start, write_scenario):
    """Node 0 is a Soapy device, and the responder a pair of ZeroMQ streams."""

    def lab(**soapy):
        streams = [
            {
                "driver": "gnuradio-zeromq",
                "address": f"ipc://{tmp_path}/{who}r",
                "tx_address": f"ipc://{tmp_path}/{who}t",
            }
            for who in (0, 1)
        ]
        scenario = write_scenario(
            "[air]\nreal_time = false", channels=2, nodes=1, slots=330, policy="d-csm-mab"
        )
        start("air", scenario, "--inventory", write_inventory(tmp_path / "air.toml", streams))
        address = "driver=stand_in,rx={address},tx={tx_address}".format(**streams[0])
        radios = [{"driver": "gnuradio-soapy", "address": address} | soapy, streams[1]]
        inventory = write_inventory(tmp_path / "lab.toml", radios)
        return [scenario, "--inventory", inventory, "--out", tmp_path / "run", "--transmit"]

    return lab


def test_a_node_runs_on_soapy(tmp_path, start, lab, with_stand_in):
    arguments = lab()
    node = start("node", *arguments, "--node", 0, env=with_stand_in)
    responder = start("responder", *arguments, "--countdown", 10)
    assert (node.wait(), responder.wait()) == (0, 0), node.stderr.read()
    summary = summary_of(tmp_path / "run")
    assert (summary["ack_rate"], summary["acks"] > 20) == (1, True)


def test_a_gain_that_the_device_clamps_in_silence_is_caught(lab, with_stand_in):
    done = csm_mab("node", *lab(rx_gain_db=70), "--node", 0, env=with_stand_in)
    assert (done.returncode, "took rx_gain_db = 60 in place of 70" in done.stderr) == (1, True)


def test_the_uhd_blocks_have_every_method_that_is_called_on_them():
    from gnuradio import uhd

    tuning = [
        f"{verb}_{what}" for verb in ("set", "get") for what in ("samp_rate", "center_freq", "gain")
    ]
    assert {*tuning, "set_antenna", "get_gain_range"} <= set(dir(uhd.usrp_sink))
    assert {*tuning, "set_antenna", "set_rx_agc", "get_usrp_info"} <= set(dir(uhd.usrp_source))
