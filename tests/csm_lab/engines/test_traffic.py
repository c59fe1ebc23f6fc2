"""Whole runs and sweeps that carry traffic."""

import re
import shutil
import signal
import subprocess
from random import Random

import numpy as np
import pytest
import tomlkit
from pyarrow import parquet

import csm_lab
from csm_lab.live.tail import RunTail
from csm_lab.runs.replay import replay
from csm_lab.runs.timeline import Timeline
from sdr_node.logs.file import LogReader

from tests.support.bench import QUICK_TRAINS, needs_iio, needs_uhd
from tests.support.in_process import invoke
from tests.support.processes import (
    COMMAND,
    NO_REPORTS,
    children_by_name,
    csm_mab,
    logged_slots,
    summary_of,
    wait_for,
)
from tests.support.traffic import RIGHT, Program, tunnels, udp_socket

KEYS = ["goodput_bps", "latency_median_s", "latency_p95_s", "dropped_datagrams"]
TWO_WAY = [[0, "rx1", "responder"], [1, "rx0"]]
LINKS = {
    "channels": 4,
    "nodes": 2,
    "policy": "oracle",
    "policy_options": {"decision_slots": 16},
    "means": [[1, 0, 0, 0], [0, 0.6, 0, 0]],
    "band": QUICK_TRAINS,
}


def made(*rates_bps, **keys):
    return {"flows": [{"node": n, "rate_bps": rate} for n, rate in enumerate(rates_bps)]} | keys


def records(result):
    return next(Timeline(result.path).chunks()).records


def datagrams(count):
    sizes = [1, 1500, 128, 129, *(Random(n).randint(1, 400) for n in range(count - 4))]
    return [Random(n).randbytes(size) for n, size in enumerate(sizes)]


def launch(start, folder, *flags, **keys):
    (folder / "s.toml").write_text(tomlkit.dumps(LINKS | keys))
    return start("run", folder / "s.toml", "--out", folder / "run", *flags, command=NO_REPORTS)


def test_a_policy_decides_as_with_no_traffic_and_its_logs_replay(run_scenario):
    keys = {"channels": 4, "nodes": 3, "slots": 2000, "policy": "d-csm-mab", "engine": "local"}
    plain, loaded = run_scenario(**keys), run_scenario(**keys, traffic=made(3000, 1e9))
    assert np.array_equal(records(plain), records(loaded))
    assert not any(replay(log).difference for log in Timeline(loaded.path).logs)
    for nothing in plain.summary, plain.summary["per_node"][0], loaded.summary["per_node"][2]:
        assert [nothing[key] for key in KEYS] == [None] * 4


def test_figures_that_can_be_worked_out_on_paper(run_scenario):
    """Node 0 is offered a packet every tenth slot, and node 1 three in every slot."""
    keys = LINKS | {"policy_options": {}, "means": np.eye(2, 4), "slots": 5000, "engine": "local"}
    traffic = made(8000, 240_000, payload_bytes=100, slot_s=0.01, queue_bytes=10_000)
    summary = run_scenario(**keys, traffic=traffic).summary
    light, heavy = ([each[key] for key in KEYS] for each in summary["per_node"])
    assert light == pytest.approx([8000, 0.01, 0.02, 0], rel=0.01, abs=0.011)
    assert heavy == pytest.approx([80_000, 1.0, 1.0, 10_000 - 100], rel=0.02)
    assert summary["goodput_bps"] == pytest.approx(light[0] + heavy[0])


def test_a_load_rests_while_its_node_is_away(run_scenario):
    keys = LINKS | {"slots": 3200, "presence": [{"node": 0, "join": 1600}], "engine": "local"}
    summary = run_scenario(**keys, traffic=made(10_000)).summary
    assert summary["goodput_bps"] == pytest.approx(5000, rel=0.03)
    assert summary["latency_p95_s"] < 0.5


def test_the_summary_the_live_view_and_the_report_show_each_link(run_scenario):
    result = run_scenario(**LINKS, slots=1600, engine="local", traffic=made(20_000, 80_000))
    own = result.summary["per_node"][1]
    goodput_bps, latency_s, _, dropped = map(own.get, KEYS)
    row = rf"{goodput_bps / 1e3:.1f} +{latency_s:.2f} +{dropped:,}"
    assert re.search(row, invoke("summary", result.path).stdout)
    live = [view.traffic for view in RunTail(result.path).poll()]
    assert [each.goodput_bps for each in live] == pytest.approx(
        [20_000, own["goodput_bps"]], rel=0.1
    )
    assert live[1].dropped_datagrams == own["dropped_datagrams"]


@pytest.mark.slow
def test_the_report_has_a_row_for_each_link_and_a_figure(run_scenario, tmp_path):
    result = run_scenario(**LINKS, slots=320, engine="local", traffic=made(20_000, 10_000))
    assert invoke("report", result.path, "--figures", tmp_path).returncode == 0
    page = (result.path / "report.html").read_text()
    assert all(
        f"<td>{each['goodput_bps']:,.0f}</td>" in page for each in result.summary["per_node"]
    )
    assert (tmp_path / "goodput.png").exists()


@pytest.mark.slow
def test_both_emulators_and_a_sweep_give_the_same_figures(run_scenario, tmp_path):
    keys = LINKS | {"slots": 800, "traffic": made(20_000, 40_000)}
    local, zmq = (run_scenario(**keys, engine=each).summary for each in ("local", "zmq"))
    (tmp_path / "s.toml").write_text(tomlkit.dumps(keys))
    flags = ["--seeds", 1, "--vary", "traffic.payload_bytes=128,32", "--out", tmp_path / "out"]
    assert "goodput_bps" in csm_mab("sweep", tmp_path / "s.toml", *flags, command=NO_REPORTS).stdout
    swept, small = parquet.read_table(tmp_path / "out/runs.parquet").to_pylist()
    assert [[each[key] for key in KEYS] for each in (zmq, swept)] == [
        [local[key] for key in KEYS]
    ] * 2
    assert small["goodput_bps"] < swept["goodput_bps"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "radios"),
    [
        ([], None),
        pytest.param(["--engine", "iq"], None, marks=needs_iio),
        pytest.param(["--engine", "iq", "--radio", "gnuradio-uhd"], TWO_WAY, marks=needs_uhd),
    ],
)
def test_datagrams_come_out_as_they_went_in_and_are_never_logged(start, tmp_path, flags, radios):
    with Program(node=1) as program:
        air = {"real_time": False} | ({"radios": radios} if radios else {})
        traffic = {"flows": [program.flow]} | ({} if flags else {"slot_s": 0.002})
        run = launch(start, tmp_path, *flags, slots=100_000, air=air, traffic=traffic)
        program.await_port()
        program.send([*datagrams(20), secret := b"a secret of the user's"])
        assert program.receive(21) == program.sent
        run.send_signal(signal.SIGINT)
        assert (run.wait(), program.rest()) == (130, [])
    counts = summary_of(tmp_path / "run")["per_node"][1]["datagrams"]
    assert (counts["offered"], counts["delivered"]) == (21, 21)
    for log in (tmp_path / "run").rglob("*.log"):
        assert secret.decode() not in str([*LogReader(log).entries()])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["zmq", pytest.param("iq", marks=needs_iio)])
def test_a_port_that_is_taken_is_named(run_scenario, engine):
    with udp_socket() as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        flows = [{"node": 0, "listen": address, "deliver": "127.0.0.1:9"}]
        with pytest.raises(csm_lab.InputError, match=f"cannot open {address}.* in use"):
            run_scenario(**LINKS, slots=64, engine=engine, traffic={"flows": flows})


@pytest.mark.slow
@needs_iio
@pytest.mark.parametrize(
    "air",
    [
        {"radios": 1},
        {"radios": TWO_WAY, "thin": False},
        {"radios": 2, "attenuate": True},
        {"radios": 2, "drop_rate": 0.01, "stall_rate": 0.01},
    ],
)
def test_on_radios_each_ack_is_a_packet_of_goodput_whatever_decides_it(run_scenario, air):
    keys = LINKS | {"slots": 320, "air": air, "engine": "iq"}
    summary = run_scenario(**keys, traffic=made(1e6, 1e6, payload_bytes=24)).summary
    for own in summary["per_node"]:
        packets = own["goodput_bps"] * summary["air_s"] / 8 / 24
        assert own["acks"] - 48 <= packets <= own["acks"] + 32 * (summary["missed_share"] > 0) + 0.1
        assert own["datagrams"]["lost_in_restarts"] == 0
    rates = [own["ack_rate"] for own in summary["per_node"]]
    assert rates == pytest.approx([1, 0.6 if air.get("thin", True) else 1], abs=0.1)
    assert (summary["measured_means"] is None) == ("thin" not in air and "attenuate" not in air)


@pytest.mark.slow
@needs_iio
def test_on_radios_a_policy_that_senses_decides_as_with_no_traffic(run_scenario):
    keys = {"channels": 3, "nodes": 2, "slots": 160, "policy": "csm-field-v2", "engine": "iq"}
    keys |= {
        "means": [[0.9, 0.2, 0.5], [0.1, 0.8, 0.3]],
        "air": {"radios": 2},
        "band": QUICK_TRAINS,
    }
    plain, loaded = run_scenario(**keys), run_scenario(**keys, traffic=made(9000, 1e6))
    alone = ~next(Timeline(plain.path).chunks()).met_another().any(axis=0)
    assert np.array_equal(records(plain)[:, alone], records(loaded)[:, alone])
    assert alone.mean() > 0.8


@pytest.mark.slow
@needs_iio
@pytest.mark.parametrize("killed", ["node 0", "receiver 0"])
def test_after_a_kill_of_either_end_nothing_is_doubled_and_all_is_counted(start, tmp_path, killed):
    with Program() as program:
        air = {"radios": [[0], [1, "responder"], ["rx0"]], "real_time": False}
        keys = {
            "slots": 100_000,
            "air": air,
            "traffic": {"flows": [program.flow], "payload_bytes": 16},
        }
        run = launch(start, tmp_path, "--engine", "iq", **keys)
        wait_for(lambda: logged_slots(tmp_path / "run", 0))
        program.send(datagrams(30))
        received = program.receive(3)
        (victim,) = (c for name, c in children_by_name(run).items() if name.endswith(killed[-6:]))
        victim.kill()
        wait_for(lambda: len([*tmp_path.glob("run/traffic/*-001.log")]))
        while not received or received[-1] != b"last":
            program.send([b"last"] if program.sent[-1] != b"last" else [])
            received += program.receive(1)
        run.send_signal(signal.SIGINT)
        run.wait()
    rest, summary = iter(program.sent), summary_of(tmp_path / "run")
    assert all(each in rest for each in received)
    # A receiver may die between delivering a packet's datagrams and logging that.
    unlogged = summary["dropped_datagrams"] - (len(program.sent) - len(received))
    assert 0 <= unlogged <= (3 if killed == "receiver 0" else 0)


@pytest.mark.slow
@needs_iio
def test_an_interleaved_run_has_the_goodput_that_it_would_have_alone(tmp_path):
    keys = LINKS | {
        "slots": 160,
        "air": {"radios": 1},
        "traffic": made(5000, 1e5, payload_bytes=16),
    }
    (tmp_path / "s.toml").write_text(tomlkit.dumps(keys))
    flags = ["--engine", "iq", "--seeds", 3, "--out", tmp_path / "out"]
    assert csm_mab("sweep", tmp_path / "s.toml", *flags, command=NO_REPORTS).returncode == 0
    gaps = parquet.read_table(tmp_path / "out/gaps.parquet").to_pylist()
    (gap,) = (row for row in gaps if row["metric"] == "goodput_bps")
    assert gap["radios"] == pytest.approx(gap["emulator"], rel=0.1)
    run = parquet.read_table(tmp_path / "out/runs.parquet").to_pylist()[0]
    assert summary_of(tmp_path / "out" / run["folder"])["goodput_bps"] == run["goodput_bps"]


@pytest.mark.slow
@needs_iio
@pytest.mark.skipif(not all(map(shutil.which, ["socat", "ping"])), reason="needs socat and ping")
def test_a_ping_crosses_the_virtual_bench_between_two_namespaces(start, isolated, tmp_path):
    flags = ["--engine", "iq", "--set", "air.real_time=false", "--set", "slots=100000"]
    start("run", "example:ping", *flags, "--out", tmp_path / "run", command=isolated + COMMAND)
    with tunnels(isolated) as (left, _):
        wait_for(lambda: logged_slots(tmp_path / "run", 0))
        # One at a time: once it has a reply, ping waits only two round trips for the others.
        line = [*left, "ping", "-c", "1", "-s", "1472", "-W", "200", RIGHT]
        for _ in range(3):
            assert "1 received, 0% packet" in subprocess.check_output(line, text=True)
