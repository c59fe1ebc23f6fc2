import json
import subprocess
from pathlib import Path

import pytest

from tests.support.bench import COUNTDOWN_S, QUICK, READY, needs_soapy, toml, write_inventory
from tests.support.isolation import no_network
from tests.support.processes import COMMAND, read_until, summary_of

pytestmark = [pytest.mark.slow, needs_soapy, pytest.mark.xdist_group("soapy")]
SOURCE = Path(__file__).parents[3] / "support" / "soapy_stand_in.cpp"
PLUTO = "driver=plutosdr,uri=ip:127.0.0.2"


@pytest.fixture(scope="module")
def with_stand_in(tmp_path_factory):
    """The command, with no network, and the stand-in as the only Soapy module."""
    if not all(Path("/usr/include", name).exists() for name in ("SoapySDR", "zmq.h")):
        pytest.skip("needs libsoapysdr-dev and libzmq3-dev")
    folder = tmp_path_factory.mktemp("soapy")
    build = ["g++", "-shared", "-fPIC", SOURCE, "-lSoapySDR", "-lzmq", "-o", folder / "stand_in.so"]
    subprocess.run(build, check=True)
    return [
        *no_network(),
        "env",
        f"SOAPY_SDR_PLUGIN_PATH={folder}",
        f"SOAPY_SDR_ROOT={folder}",
        *COMMAND,
    ]


@pytest.fixture
def lab(tmp_path, start, write_scenario):
    """Node 0 is a Soapy device, and the responder a pair of ZeroMQ streams."""

    def lab(selector="driver=stand_in", **soapy):
        streams = [
            {
                "driver": "gnuradio-zeromq",
                "address": f"ipc://{tmp_path}/{who}r",
                "tx_address": f"ipc://{tmp_path}/{who}t",
            }
            for who in (0, 1)
        ]
        scenario = write_scenario(
            "[air]\nreal_time = false", channels=2, nodes=1, slots=20, policy="oracle"
        )
        served = write_inventory(tmp_path / "air.toml", streams, band=toml(QUICK))
        start("air", scenario, "--inventory", served)
        address = selector + ",rx={address},tx={tx_address}".format(**streams[0])
        radios = [{"driver": "gnuradio-soapy", "address": address} | soapy, streams[1]]
        inventory = write_inventory(tmp_path / "lab.toml", radios, band=toml(QUICK))
        return [scenario, "--inventory", inventory, "--out", tmp_path / "run", "--transmit"]

    return lab


@pytest.mark.parametrize("keys", [{}, {"selector": PLUTO, "max_tx_gain_db": 89}])
def test_a_node_runs_on_soapy(tmp_path, start, lab, with_stand_in, keys):
    arguments = lab(**keys)
    node = start("node", *arguments, "--node", 0, "--verbose", command=with_stand_in)
    assert read_until(node, READY)
    responder = start("responder", *arguments, "--countdown", COUNTDOWN_S)
    assert (node.wait(), responder.wait()) == (0, 0), node.stderr.read()
    summary = summary_of(tmp_path / "run")
    assert (summary["acks"], summary["missed_share"]) == (20, 0)


@pytest.mark.parametrize(
    ("keys", "status", "message"),
    [
        (  # the TX gain comes first, and may read back as -14
            {"selector": "driver=lime", "tx_gain_db": -12, "rx_gain_db": 70},
            1,
            "took rx_gain_db = 60 in place of 70",
        ),
        ({"selector": PLUTO}, 2, "a tone at full power, which is over its cap"),
        ({"selector": "driver=xtrx"}, 2, "SoapySDR has no module for driver=xtrx"),
        ({"selector": "driver=lime", "quadrature_tracking": True}, 2, "has no switch"),
        ({"selector": "driver=stand_in,copies=2"}, 2, "matches 2 devices"),
        ({"selector": "driver=stand_in,duplex=half"}, 2, "cannot send and receive at once"),
    ],
)
def test_a_device_that_is_not_as_it_should_be_is_caught(
    start, lab, with_stand_in, keys, status, message
):
    node = start("node", *lab(**keys), "--node", 0, "--wait", 1, command=with_stand_in)
    assert (message in node.communicate()[1], node.returncode) == (True, status)


@pytest.mark.parametrize(
    ("driver", "key", "value"),
    [("bladerf", "rx_gain_db", 40), ("stand_in", "quadrature_tracking", False)],
)
def test_the_receiver_is_set_up_as_it_streams(
    tmp_path, start, lab, with_stand_in, driver, key, value
):
    lab(f"driver={driver}")
    flags = ["--inventory", tmp_path / "lab.toml", "--role", 0, "--channels", 2, "--seconds", 0.1]
    output = start("doctor", *flags, "--json", command=with_stand_in).communicate()[0]
    found = {check["name"]: check["values"] for check in json.loads(output).popitem()[1]}
    assert found.get("settings", {}).get(key) == value, output
