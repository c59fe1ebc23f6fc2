import signal
import tomllib

import psutil
import pytest

from tests.support.bench import Bench, needs_iio
from tests.support.processes import alive, summary_of
from tests.support.transmitter import Transmitter

pytestmark = [pytest.mark.slow, needs_iio]


def advised(checks):
    return tomllib.loads("\n".join(checks["inventory"]["values"]["lines"]))["nodes"][0]


def test_with_antennas_the_default_gains_clip_and_the_self_tests_do_not(tmp_path, start):
    keys = {"policy": "oracle", "means": [[1, 0]], "slots": 60}
    bench = Bench(tmp_path, start, air="leak_db = 70", **keys)
    found = advised(bench.check("selftest", "--transmit"))
    assert found["tx_gain_db"] + found["rx_gain_db"] <= -30 + 50 - 6
    bench.amend(None, tx_gain_db=found["tx_gain_db"], rx_gain_db=found["rx_gain_db"])
    assert [each.wait() for each in (bench.node(), bench.responder())] == [0, 0]
    assert summary_of(bench.out)["throughput"] == 1


def test_it_starts_from_the_lowest_gain_and_stays_under_the_cap(tmp_path, start):
    bench = Bench(tmp_path, start, air="leak_db = 0", device={"max_tx_gain_db": -35})
    flags = ["selftest", "--inventory", bench.inventory, "--role", 0]
    assert "add --transmit" in bench.finish(*flags)[1]
    bench.finish("silence", "--inventory", bench.inventory)
    transmitter = Transmitter(bench.addresses[0])
    process, gains = bench.start(*flags, "--transmit"), set()
    while process.poll() is None:
        gains.add(transmitter.gain_db)
    assert (max(gains), sorted(gains)[1] < -70) == (-35, True)
    assert "even at the cap of -35 dB" in process.stdout.read()


@pytest.mark.parametrize(
    ("number", "struck", "status"),
    [
        (signal.SIGINT, "the command", 130),
        (signal.SIGTERM, "the command", 130),
        (signal.SIGHUP, "the command", 130),
        (signal.SIGKILL, "the command", -signal.SIGKILL),
        (signal.SIGKILL, "the radio's process", 1),
    ],
)
def test_however_it_is_stopped_it_raises_no_gain_and_leaves_the_radio_silent(
    tmp_path, start, number, struck, status
):
    bench = Bench(tmp_path, start, air="leak_db = 0")  # so that it would go on to the cap
    bench.finish("silence", "--inventory", bench.inventory)
    transmitter = Transmitter(bench.addresses[0])
    process = bench.start("selftest", "--inventory", bench.inventory, "--role", 0, "--transmit")
    while transmitter.gain_db < -89:
        assert process.poll() is None
    (agent,) = psutil.Process(process.pid).children()
    agent.suspend()
    highest_db = before_db = transmitter.gain_db
    if struck == "the command":
        process.send_signal(number)
        agent.resume()
    else:
        agent.send_signal(number)
    while alive(agent):
        highest_db = max(highest_db, transmitter.gain_db)
    assert process.wait() == status
    assert (highest_db < before_db + 24 < -20, transmitter.is_on) == (True, False)


def test_it_measures_the_turnaround_and_asks_for_more_where_the_usual_one_is_too_short(
    tmp_path, start
):
    checks = Bench(tmp_path, start, air="transfer_s = 0.012").check("selftest", "--transmit")
    assert checks["turnaround"]["values"]["least_s"] == pytest.approx(0.024 + 0.012, abs=0.008)
    assert checks["sustained rate"]["verdict"] == "ok"
    assert any("least_turnaround_s" in line for line in checks["inventory"]["values"]["lines"])
