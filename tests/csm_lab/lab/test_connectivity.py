"""The commands that check a bench, on one whose links have receivers of their own."""

import json
import re
import signal
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from tests.support.bench import QUICK, needs_iio, tables_of, toml
from tests.support.processes import (
    NO_REPORTS,
    alive,
    children_by_name,
    csm_mab,
    free_port,
    logged_slots,
    read_until,
    summary_of,
    wait_for,
)
from tests.support.release import local_ssh
from tests.support.transmitter import Transmitter

pytestmark = [pytest.mark.slow, needs_iio]
ROOT = Path(__file__).parents[3]
TWO_WAY = ROOT / "examples/inventories/two-way.toml"


@pytest.fixture
def serve(tmp_path, start):
    """`own` has more keys for some radios, by their place in `groups`."""

    def serve(groups, own=(), channels=2, **air):
        addresses = [f"ip:127.0.0.1:{free_port()}" for _ in groups]
        radios = [{"address": at} | dict(own).get(n, {}) for n, at in enumerate(addresses)]
        tables = tables_of(groups, radios)
        band = QUICK | {"frequency_hz": 915e6}
        scenario, inventory = tmp_path / "scenario.toml", tmp_path / "lab.toml"
        inventory.write_text(toml({"timeout_s": 2, "band": band} | tables))
        keys = {"channels": channels, "nodes": len(tables["nodes"]), "slots": 10**6}
        keys |= {"policy": "selfish-ucb", "air": {"real_time": False} | air}
        scenario.write_text(toml(keys))
        assert "is at" in start("air", scenario, "--inventory", inventory).stderr.readline()
        return SimpleNamespace(
            scenario=scenario,
            flags=["--inventory", inventory],
            addresses=addresses,
            transmitters=list(map(Transmitter, addresses)),
            environment=local_ssh(tmp_path / "bin", tmp_path),
        )

    return serve


def on_air(bench):
    return [each.is_on for each in bench.transmitters]


def test_the_manuals_two_way_bench_passes_its_self_test_and_carries_both_links(tmp_path, start):
    text = TWO_WAY.read_text()
    assert f"```toml\n{text}```" in (ROOT / "docs/bench.md").read_text()
    a, b = (f"ip:127.0.0.1:{free_port()}" for _ in "ab")
    text = text.replace("ip:192.168.2.1", a).replace("ip:192.168.3.1", b)
    assert set(re.findall(r'address = "(.*)"', text)) == {a, b}
    (inventory := tmp_path / "two-way.toml").write_text(text)
    flags = ["--inventory", inventory]
    air = start("air", "example:two-way", *flags, "--set", "air.real_time=false")
    assert "is at" in air.stderr.readline()

    done = csm_mab("selftest", *flags, "--channels", 4, "--transmit", "--json")
    assert done.returncode == 0, done.stdout + done.stderr
    found = json.loads(done.stdout)
    assert [*found] == ["0", "1", "beacon", "link 0", "link 1"]
    assert "the same for node 1, node 0's receiver" in "".join(found["1"][-1]["values"]["lines"])
    checks = found["link 0"] + found["link 1"]
    paths = [f"{a} to {b}", f"{b} to {a}", f"{b} to {a}", f"{a} to {b}"]
    assert [check["finding"].partition(" at ")[0] for check in checks] == paths
    for check in checks:
        assert check["values"]["snr_db"] == pytest.approx([30] * 4, abs=1.5)
        assert check["values"]["channels"] == [0, 1, 2, 3]

    out, short = tmp_path / "run", ["--set", "slots=320"]
    done = csm_mab("run", "example:two-way", *flags, "--transmit", "--out", out, *short)
    assert done.returncode == 0, done.stderr
    summary = summary_of(out)
    assert (summary["missed_share"], all(node["acks"] for node in summary["per_node"])) == (0, True)
    page = (out / "report.html").read_text().replace("&#39;", "'")
    assert f'{b}</td><td class="text">node 1, node 0\'s receiver<' in page
    assert re.findall(r"\b[AB] to [AB]\b", page) == ["A to B", "B to A"]


def test_the_check_names_each_link_that_fails_and_its_direction(serve):
    groups = [[0, "responder"], [1, 2], ["rx0", "rx2"], ["rx1"], ["outsiders"]]
    links = [
        {"between": [0, "rx0"], "snr_db": [-40, 25]},
        {"between": [2, "rx2"], "snr_db": -40},
        {"between": [1, "rx1"], "snr_db": 18},
        {"between": ["responder", "outsiders"], "snr_db": -40},
    ]
    bench = serve(groups, {2: {"host": "far"}, 3: {"tx_gain_db": -55}}, links=links)
    done = csm_mab(
        "lab", "check", bench.scenario, *bench.flags, "--transmit", env=bench.environment
    )
    a, b, c, d, e = bench.addresses
    text = " ".join(done.stdout.split())
    for expected in [
        r"the radio of node 0's receiver on host far ok libraries",
        r"the radio of the outsiders on this machine ok libraries",
        rf"ok radio rx1 {d} hears it at \d\d dB fail radio outsiders {e} does not hear it ->",
        rf"link 0 ok data {a} to {c} on far at <0 2\d dB; it works on channel 1 "
        rf"ok ACKs {c} on far to {a} at <0 2\d dB; it works on channel 1",
        rf"link 1 ok data {b} to {d} at 1\d 1\d dB; it works on every channel "
        rf"fail ACKs {d} to {b} at <0 <0 dB; it works on no channel "
        rf"-> check the path from the TX of {d} to the RX of {b},.* of node 1's receiver link 2",
        rf"link 2 fail data {b} to {c} on far at <0 <0 dB; it works on no channel -> ",
    ]:
        assert re.search(expected, text), done.stdout + done.stderr
    assert (done.returncode, any(on_air(bench))) == (1, False)


def test_a_bench_that_clips_is_told_to_lower_its_gains_and_nothing_is_claimed_of_it(serve):
    bench = serve([[0], [1], ["responder"]], channels=1, links=[{"between": [0, 0], "snr_db": 76}])
    done = csm_mab("lab", "check", bench.scenario, *bench.flags, "--transmit")
    text = " ".join(done.stdout.split())
    assert re.search(r"link 0 fail data [^>]* at \? dB;[^>]*> [^>]*clipped; lower rx_gain_db", text)
    assert "link 1 ok data" in text
    assert (done.returncode, "hidden pairs" in text) == (1, False)


def test_two_cells_need_not_hear_each_other(serve):
    groups = [["responder"], [0], [1], ["rx0"], ["rx1"]]
    apart = [{"between": pair, "snr_db": -40} for pair in ([0, 1], [0, "rx1"], [1, "rx0"])]
    bench = serve(groups, channels=1, links=apart)
    done = csm_mab("lab", "check", bench.scenario, *bench.flags, "--transmit")
    assert (done.returncode, "do each other no harm" in done.stdout) == (0, True), done.stdout


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_self_tests_links_keep_to_the_cap_and_end_with_its_command(serve, start, number, status):
    bench = serve([[0, "responder"], ["rx0"]], {1: {"host": "far"}}, channels=10)
    flags = [*bench.flags, "--max-tx-gain", -36, "--transmit"]
    command = start("selftest", *flags, env=bench.environment)
    assert read_until(command, "For this test")
    wait_for(lambda: all(each.is_on and each.gain_db > -89 for each in bench.transmitters))
    assert [each.gain_db for each in bench.transmitters] == [-36, -36]
    children = psutil.Process(command.pid).children(recursive=True)
    command.send_signal(number)
    assert command.wait() == status
    wait_for(lambda: not any(on_air(bench)) and not any(map(alive, children)))
    (state,) = bench.scenario.parent.glob("csm-mab-runs/*/keepers/radio-1.json")
    assert not json.loads(state.read_text())["finished"]


def test_radios_with_no_node_are_checked_watched_stopped_and_silenced(serve, start, tmp_path):
    bench = serve([[0, "responder"], ["rx0"], ["outsiders"]], {1: {"host": "far"}})

    def do(*words):
        done = csm_mab(*words, env=bench.environment)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    do("silence", *bench.flags, "--role", "rx0", "--unless-shared")  # a Pluto boots with it on
    assert on_air(bench) == [True, False, True]
    do("silence", *bench.flags)
    assert not any(on_air(bench))
    found = json.loads(do("doctor", *bench.flags, "--channels", 2, "--seconds", 0.1, "--json"))
    assert [*found] == ["0", "rx0", "outsiders"]

    flags = [*bench.flags, "--out", (out := tmp_path / "run"), "--transmit"]
    run = start("run", bench.scenario, *flags, command=NO_REPORTS, env=bench.environment)
    wait_for(lambda: logged_slots(out, 0))
    lines = do("lab", "status", out).splitlines()
    assert {"host far: receiver-0 is running", "this machine: outsiders is running"} <= {*lines}
    assert all(on_air(bench))
    do("lab", "stop", out)
    assert not any(on_air(bench))
    run.wait()


def test_a_shutdown_while_a_sweep_checks_its_radios_does_not_blame_them(serve, start, tmp_path):
    bench = serve([[0, "responder"]])
    flags = [*bench.flags, "--out", tmp_path / "sweep", "--seeds", 1, "--transmit"]
    sweep = start("sweep", bench.scenario, *flags, command=NO_REPORTS)
    agent = wait_for(lambda: children_by_name(sweep).get("agent"))
    sweep.terminate()
    agent.terminate()
    said = sweep.communicate()[1]
    assert (sweep.returncode, "not ready" in said) == (130, False), said
