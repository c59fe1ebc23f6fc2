"""Networks and traces on every engine, and from a sounding back to the emulator."""

import numpy as np
import pytest
from scipy import stats

import csm_lab
from csm_lab import InputError
from csm_lab.analysis.neighbours import Neighbours
from csm_lab.inputs.scenario import load_scenario
from csm_lab.runs.timeline import Timeline

from tests.support.bench import QUICK, needs_iio
from tests.support.in_process import invoke

ALL = np.ones((3, 3), int).tolist()
HIDDEN = {"hears": [[1, 0, 1], [0, 1, 1], [1, 1, 1]], "harms": ALL}
REUSE = {"hears": HIDDEN["hears"]}
SOUNDING = {"channels": 2, "nodes": 3, "policy": "sounding", "policy_options": {"pairs": True}}
MEANS = [[0.9, 0.5], [0.3, 0.8], [0.6, 1.0]]
CORRIDOR = {"file": "example:corridor.k7.gz", "reach": 0.1}


def measured(result):
    timeline = Timeline(result.path)
    found = Neighbours(timeline.nodes, timeline.channels)
    for chunk in timeline.chunks():
        found.add(chunk)
    return found


def traced(result, tmp_path, *flags):
    done = invoke("trace", result.path, "--out", tmp_path / "sounded", *flags)
    assert done.returncode == 0, done.stderr
    return tmp_path / "sounded" / "scenario.toml", done.stdout


def test_zmq_and_local_play_a_traced_network_alike(run_scenario):
    keys = {"channels": 3, "nodes": 4, "slots": 3000, "policy": "csm-plus", "trace": CORRIDOR}
    one, other = (run_scenario(engine=engine, **keys) for engine in ("zmq", "local"))
    assert one.table() == other.table()
    assert one.summary["stages"] == 12


def test_the_oracle_reuses_channels_and_follows_the_trace(run_scenario):
    keys = {"channels": 2, "nodes": 7, "slots": 24_000, "policy": "oracle", "trace": CORRIDOR}
    summary = run_scenario(engine="local", **keys).summary
    assert summary["throughput"] == pytest.approx(1, abs=0.006)
    assert sum(node["channel"] >= 0 for node in summary["per_node"]) > 2
    exact = {"final_value": 1, "stable_share": 1, "collided_share": 0, "optimum_is_bound": False}
    assert summary.items() >= exact.items()


def test_a_summary_says_when_its_optimum_is_a_bound(run_scenario):
    hears = np.random.default_rng(0).random((90, 90)) < 0.3
    keys = {"channels": 6, "nodes": 90, "slots": 20, "network": {"hears": hears}}
    result = run_scenario(engine="local", policy="oracle", **keys)
    assert (result.summary["optimum_is_bound"], result.summary["shared_share"]) == (True, 0)
    assert "upper bound" in " ".join(invoke("summary", result.path).stdout.split())


def test_a_sounding_gives_back_a_one_way_network_and_the_changes(run_scenario, tmp_path):
    network = {"hears": [[0, 1, 0], [0, 0, 1], [1, 1, 0]], "harms": [[0, 1, 1], [1, 0, 0], [0] * 3]}
    later = [{"slot": 6000, "means": np.fliplr(MEANS)}]
    keys = {"slots": 12_000, "means": MEANS, "changes": later, "network": network}
    result = run_scenario(engine="local", **SOUNDING, **keys)
    path, printed = traced(result, tmp_path, "--packets", 500)
    world = load_scenario(path).world
    assert {"hears": world.network.hears, "harms": world.network.harms} == network
    assert [change.slot for change in world.changes] == [6000]
    assert world.means_at(0) == pytest.approx(np.array(MEANS), abs=0.07)
    assert world.means_at(6000) == pytest.approx(np.fliplr(MEANS), abs=0.07)
    assert "assumed" not in printed
    again = invoke("trace", result.path, "--out", path.parent)
    assert (again.returncode, "already exists" in again.stderr) == (2, True)


def test_harm_that_was_not_sounded_is_assumed_and_a_run_with_holes_refused(run_scenario, tmp_path):
    keys = {"engine": "local", "channels": 2, "nodes": 3, "slots": 60}
    path, printed = traced(run_scenario(policy="sounding", **keys), tmp_path)
    assert load_scenario(path).world.network is None
    assert "only assumed to harm each other: 3" in printed
    done = invoke("trace", run_scenario(policy="oracle", **keys).path, "--out", tmp_path / "no")
    assert (done.returncode, "never sent data alone" in done.stderr) == (2, True)


@pytest.mark.slow
@needs_iio
def test_a_bench_with_a_hidden_pair_is_sounded_and_the_emulator_replays_it(run_scenario, tmp_path):
    bench = run_scenario(
        engine="iq", slots=216, band=QUICK, means=MEANS, network=HIDDEN, **SOUNDING
    )
    path, printed = traced(bench, tmp_path)
    replay = csm_lab.run(path, tmp_path / "replay", engine="local", seed=1)
    real, played = measured(bench), measured(replay)
    assert "Hidden pairs: 0 and 1\n" in printed
    assert replay.summary["hidden_pairs"] == [[0, 1]]
    assert real.hears().tolist() == played.hears().tolist() == HIDDEN["hears"]
    assert not real.unmeasured().any()
    for cell in np.ndindex(3, 2):
        one, other = (
            stats.binomtest(int(each.acked[cell]), int(each.sent[cell])).proportion_ci(0.95)
            for each in (real, played)
        )
        assert max(one.low, other.low) <= min(one.high, other.high)


@pytest.mark.slow
@needs_iio
def test_a_trace_plays_on_the_bench(run_scenario, tmp_path):
    rows = [f"2020-01-01T00:00:0{t},0,1,{k},{int(t == k)}\n" for t in (0, 1) for k in (0, 1)]
    (tmp_path / "flip.csv").write_text("datetime,src,dst,channel,pdr\n" + "".join(rows))
    trace = {"file": tmp_path / "flip.csv", "links": [[0, 1]]}
    keys = {"channels": 2, "nodes": 1, "slots": 40, "policy": "sounding", "air": {"radios": 1}}
    acks = run_scenario(engine="iq", trace=trace, **keys).table()["ack"].to_pylist()
    assert acks == [1, 0] * 10 + [0, 1] * 10


@needs_iio
@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        (
            {"network": REUSE, "air": {"radios": [["rx0", "rx1"]]}},
            "network.harms: node 1 does not harm node 0, and .* node 1's receiver must hear node 1",
        ),
        ({"trace": CORRIDOR, "air": {"radios": 1}}, "trace.reach: .*on one radio"),
        ({"network": HIDDEN, "air": {"radios": 2}}, "network.hears: .*on one radio"),
        ({"network": HIDDEN, "air": {"radios": [[0, "responder"]]}}, "does not hear node 1, and"),
        ({"network": HIDDEN, "air": {"radios": [[1, 2]]}}, "on the same two radios"),
        ({"network": HIDDEN, "air": {"links": [{"between": [0, 1], "snr_db": 9}]}}, "air.links"),
        ({"trace": {"file": CORRIDOR["file"]}, "air": {"thin": False}}, "trace: .*thin = true"),
    ],
)
def test_what_the_bench_cannot_play_is_refused_by_name(run_scenario, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        run_scenario(engine="iq", slots=9, **SOUNDING, **keys)


@pytest.mark.parametrize(
    ("ports", "status", "words"),
    [
        ([1, 1, 1, 1], 2, "network.hears: node 0 does not hear node 1, and node 0 and node 1 are"),
        ([1, 2, 3, 4], 0, "paths decide who hears and harms whom, and [network] only how"),
    ],
)
def test_an_inventory_refuses_a_network_or_says_that_it_only_scores(tmp_path, ports, status, words):
    tables = zip(["[responder]", *["[[nodes]]"] * 3], ports, strict=True)
    roles = "".join(f'{table}\naddress = "ip:127.0.0.1:{port}"\n' for table, port in tables)
    (tmp_path / "lab.toml").write_text(f"[band]\nfrequency_hz = 915e6\n{roles}")
    flags = "--inventory", tmp_path / "lab.toml", "--dry-run"
    done = invoke("lab", "run", "example:hidden-pair", *flags)
    assert (done.returncode, words in done.stdout + done.stderr) == (status, True)


@pytest.mark.slow
def test_the_report_draws_the_network_and_the_trace(run_scenario, tmp_path):
    keys = {"channels": 3, "nodes": 6, "slots": 3000, "policy": "oracle", "trace": CORRIDOR}
    result = run_scenario(engine="local", **keys)
    assert invoke("report", result.path, "--figures", tmp_path / "figures").returncode == 0
    assert {"network.png", "quality.png"} <= {p.name for p in (tmp_path / "figures").iterdir()}
    one, other = result.summary["hidden_pairs"][0]
    assert f"Hidden pairs: {one} and {other}" in (result.path / "report.html").read_text()
