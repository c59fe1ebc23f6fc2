import itertools
import signal
import tomllib

import psutil
import pytest

from sdr_node.diagnostics.selftest import judge_turnaround

from tests.support.bench import Bench, needs_iio
from tests.support.gain_watch import gains_in, watched
from tests.support.processes import alive, summary_of, wait_for
from tests.support.signals import make_plan
from tests.support.transmitter import Transmitter


def advised(checks):
    return tomllib.loads("\n".join(checks["inventory"]["values"]["lines"]))["nodes"][0]


@pytest.mark.slow
@needs_iio
def test_with_antennas_the_default_gains_clip_and_the_self_tests_do_not(tmp_path, start):
    keys = {"policy": "oracle", "means": [[1, 0]], "slots": 60}
    bench = Bench(tmp_path, start, air="leak_db = 70", **keys)
    found = advised(bench.check("selftest", "--transmit"))
    assert found["tx_gain_db"] + found["rx_gain_db"] <= -30 + 50 - 6
    bench.amend(None, tx_gain_db=found["tx_gain_db"], rx_gain_db=found["rx_gain_db"])
    assert [each.wait() for each in (bench.node(), bench.responder())] == [0, 0]
    assert summary_of(bench.out)["throughput"] == 1


@pytest.mark.slow
@needs_iio
def test_it_starts_from_the_lowest_gain_and_stays_under_the_cap(tmp_path, start):
    bench = Bench(tmp_path, start, air="leak_db = 0", device={"max_tx_gain_db": -35})
    flags = ["selftest", "--inventory", bench.inventory, "--role", 0]
    assert "add --transmit" in bench.finish(*flags)[1]
    process = start(*flags, "--transmit", env=watched(tmp_path))
    output, gains = process.communicate()[0], gains_in(tmp_path)
    assert (gains[0], max(gains)) == (-89.75, -35)
    assert max(after - before for before, after in itertools.pairwise(gains)) <= 6
    assert "even at the cap of -35 dB" in output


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
@pytest.mark.slow
@needs_iio
def test_however_it_is_stopped_it_raises_no_gain_and_leaves_the_radio_silent(
    tmp_path, start, number, struck, status
):
    bench = Bench(tmp_path, start, air="leak_db = 0")  # so that it would go on to the cap
    flags = ["selftest", "--inventory", bench.inventory, "--role", 0, "--transmit"]
    process = start(*flags, env=watched(tmp_path, hold_after=4))
    wait_for(lambda: len(gains_in(tmp_path)) == 4)
    transmitter, (agent,) = Transmitter(bench.addresses[0]), psutil.Process(process.pid).children()
    assert transmitter.is_on
    (process if struck == "the command" else agent).send_signal(number)
    assert process.wait() == status
    wait_for(lambda: not alive(agent))
    assert (len(gains_in(tmp_path)), transmitter.is_on) == (4, False)


@pytest.mark.slow
@needs_iio
def test_it_measures_the_turnaround_and_asks_for_more_where_the_usual_one_is_too_short(
    tmp_path, start
):
    checks = Bench(tmp_path, start, air="transfer_s = 0.012").check("selftest", "--transmit")
    assert checks["turnaround"]["values"]["least_s"] == pytest.approx(0.024 + 0.012, abs=0.008)
    assert checks["sustained rate"]["verdict"] == "ok"
    assert any("least_turnaround_s" in line for line in checks["inventory"]["values"]["lines"])


@pytest.mark.parametrize("pause_s", [0.0, 0.02, 0.15, 1.0])
def test_a_slow_radio_is_found_out_however_long_the_host_paused(pause_s):
    found = judge_turnaround(make_plan(), 0.036, pause_s, hardware_time=False)
    assert (found.verdict, found.values["safe_s"] >= 0.054) == ("warn", True)


@pytest.mark.parametrize("pause_s", [0.0, 0.02, 0.15])
def test_a_fast_radio_needs_no_more_than_a_run_would_take(pause_s):
    assert judge_turnaround(make_plan(), 0.008, pause_s, hardware_time=False).verdict == "ok"
