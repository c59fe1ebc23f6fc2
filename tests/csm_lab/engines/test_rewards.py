"""Rewards that the air decides, and their sounding, through the real Pluto driver."""

import csv
import json

import numpy as np
import pytest

import csm_lab
from csm_lab.engines.batch import Batch, BatchedRun
from csm_lab.engines.bench import Bench
from csm_lab.inputs.inventory import Inventory, NodeDevice, load_inventory
from csm_lab.inputs.scenario import load_scenario
from csm_lab.runs.replay import replay
from csm_lab.runs.timeline import Timeline
from sdr_node.errors import InputError
from sdr_node.phy.settings import Band
from sdr_node.process.problems import Problem

from tests.support.bench import QUICK_TRAINS, needs_iio, toml
from tests.support.in_process import invoke
from tests.support.processes import NO_REPORTS, csm_mab

MEANS = [[0.9, 0.5, 0.0, 0.1], [0.3, 1.0, 0.7, 0.2]]
LATER = [[0.1, 0.5, 1.0, 0.8], [0.9, 0.0, 0.2, 0.4]]
KEYS = {"channels": 4, "nodes": 2, "slots": 2560, "policy": "selfish-thompson"}
KEYS |= {"policy_options": {"decision_slots": 32}, "band": QUICK_TRAINS}
STAYS = """
from sdr_node import Action, Policy

class Stays(Policy):
    decision_slots = 32

    def act(self, slot):
        return Action("d", 0, slots=32)

    def observe(self, observation):
        pass
"""


def on_radios(test):
    return pytest.mark.slow(needs_iio(test))


def bench_of(runs, channels=10, train=1, band=None, **keys):
    keys_of = {"channels": channels, "nodes": 3, "slots": 256, "policy": "selfish-ucb"}
    keys_of["policy_options"] = {"decision_slots": train}
    scenarios = [load_scenario(keys_of, seed) for seed in range(runs)]
    batch = Batch(list(map(BatchedRun, scenarios))) if runs > 1 else Batch.alone(scenarios[0])
    radio = NodeDevice(address="ip:127.0.0.1:1")
    return Bench(batch, Inventory(Band(915e6, **band or {}), radio, nodes=[radio] * 3, **keys))


@pytest.mark.slow
@pytest.mark.parametrize("band", [{}, {"turnaround_s": 0.02}, {"sample_rate_hz": 4e6}])
@pytest.mark.parametrize(
    ("runs", "train", "most"),
    [*((1, train, 0.15) for train in (1, 2, 8, 15, 32, 256)), (32, 1, 0.06), (32, 8, 0.06)],
)
def test_a_sounding_takes_little_air_time(band, runs, train, most):
    band = band | ({"turnaround_s": 0.07} if runs * train > 64 and "turnaround_s" in band else {})
    plain = bench_of(runs, 10, train, band, attenuate=True, sounding_share=0).frame
    sounded = bench_of(runs, 10, train, band, attenuate=True).frame
    assert (plain.sounding, sounded.sounding >= train / 7) == (0, True)
    assert sounded.seconds / plain.seconds <= 1 + most


def test_runs_share_a_sounding_if_they_meet_the_same_air():
    assert [each.air for each in bench_of(3).rules] == [0, 0, 0]
    assert [each.air for each in bench_of(3, attenuate=True).rules] == [0, 1, 2]
    thinned = bench_of(3, thin=True, sounding_share=0.2)
    assert thinned.frame.sounding == 0
    assert "sounding_share is unused" in thinned.describe_rewards()


def test_thinning_and_attenuating_exclude_each_other(tmp_path):
    both = {"thin": True, "attenuate": True}
    (tmp_path / "lab.toml").write_text(toml(both | {"radio": {"address": "ip:127.0.0.1:1"}}))
    with pytest.raises(InputError, match=r"lab\.toml.*thin and attenuate.*drop one"):
        load_inventory(tmp_path / "lab.toml")
    with pytest.raises(InputError, match=r"air.*thin and attenuate.*drop one"):
        load_scenario(KEYS | {"air": both})
    assert load_scenario(KEYS | {"air": {"attenuate": True}}).air.thin is False


@pytest.fixture(scope="module")
def attenuated(tmp_path_factory):
    keys = {"means": MEANS, "changes": [{"slot": 1280, "means": LATER}]}
    keys["air"] = {"radios": 2, "attenuate": True, "sounding_share": 0.4}
    return csm_lab.run(KEYS | keys, tmp_path_factory.mktemp("attenuated") / "run", engine="iq")


@on_radios
@pytest.mark.xdist_group("attenuated")
def test_the_receivers_noise_gives_the_means_and_every_good_packet_is_answered(attenuated):
    summary, table = attenuated.summary, attenuated.table().to_pydict()
    assert (summary["complete"], summary["warnings"], summary["throughput"]) == (True, [], None)
    data = [row for row, action in enumerate(table["action"]) if action == "data"]
    assert [table["ack"][row] for row in data] == [table["crc_ok"][row] for row in data]
    samples = Timeline(attenuated.path).sounded.samples
    half, blocks = len(samples.sent) // 2, len(samples.sent)
    for asked, part in (
        (MEANS, samples.between(0, half - 1)),
        (LATER, samples.between(half + 1, blocks)),
    ):
        errors = np.abs(part.mean_of(part.passed) - asked)
        assert (errors.mean() < 0.04, errors[np.isin(asked, [0, 1])].max()) == (True, 0)
    assert summary["unheard_share"] == 0
    assert not any(replay(log).difference for log in Timeline(attenuated.path).logs)
    levels = json.loads((attenuated.path / "levels/node-000-000.json").read_text())
    assert np.array(levels["half_db"]) == pytest.approx(6.3 - 30, abs=0.6)


@on_radios
@pytest.mark.xdist_group("attenuated")
def test_the_report_and_the_trace_play_the_measured_means(attenuated, tmp_path):
    assert invoke("report", attenuated.path, "--figures", tmp_path).returncode == 0
    assert {"means.png", "fates.png"} <= {each.name for each in tmp_path.iterdir()}
    assert invoke("trace", attenuated.path, "--out", tmp_path / "trace").returncode == 0
    world = load_scenario(tmp_path / "trace/scenario.toml").world
    assert (world.means_at(1279), world.means_at(1280)) == tuple(
        pytest.approx(np.array(each), abs=0.08) for each in (MEANS, LATER)
    )
    played = csm_lab.run(tmp_path / "trace/scenario.toml", tmp_path / "run", engine="local")
    assert f"{played.summary['acks']:,} ACKs" in (attenuated.path / "report.html").read_text()


@on_radios
@pytest.mark.parametrize(
    ("air", "words"),
    [
        ({"links": [{"between": [0, 1], "snr_db": 22}]}, r"cannot sense.*at least [3-5] dB more"),
        (
            {"links": [{"between": [1, "responder"], "snr_db": [30, 7, 30, 30]}]},
            r"at full power.*dB stronger",
        ),
    ],
)
def test_means_that_the_bench_cannot_play_are_refused_before_slot_0(tmp_path, air, words):
    keys = KEYS | {"means": MEANS, "air": {"attenuate": True} | air}
    with pytest.raises(InputError, match=words) as refusal:
        csm_lab.run(keys, tmp_path / "run", engine="iq")
    assert Timeline(tmp_path / "run").slots == 0
    assert ("less well" in str(refusal.value)) == words.startswith("cannot sense")


@on_radios
def test_a_policy_that_stays_put_gets_its_low_score_though_buffers_are_lost(tmp_path):
    (tmp_path / "stays.py").write_text(STAYS)
    link = {"between": [0, "responder"], "snr_db": [5.6, 30, 30]}
    air = {"thin": False, "links": [link], "drop_rate": 0.01, "stall_rate": 0.01}
    keys = {"channels": 3, "nodes": 1, "slots": 1280, "policy": "stays.py:Stays", "air": air}
    (tmp_path / "room.toml").write_text(toml(keys))
    summary = csm_lab.run(tmp_path / "room.toml", tmp_path / "run", engine="iq").summary
    assert summary["missed_share"] > 0.03
    assert summary["measured_means"] == [[pytest.approx(0.3, abs=0.15), 1, 1]]
    assert summary["measured_throughput"] == pytest.approx(summary["acks"] / 1280)
    assert invoke("report", tmp_path / "run").returncode == 0
    assert "never runs the code" in (tmp_path / "run/report.html").read_text()


@on_radios
def test_in_a_sweep_the_runs_of_one_seed_share_their_sounding(tmp_path):
    keys = KEYS | {"slots": 1280, "air": {"radios": 1, "attenuate": True}}
    (tmp_path / "sweep.toml").write_text(toml(keys))
    flags = ["--engine", "iq", "--seeds", 2, "--vary", "policy=oracle,selfish-ucb"]
    out = tmp_path / "out"
    done = csm_mab("sweep", tmp_path / "sweep.toml", "--out", out, *flags, command=NO_REPORTS)
    assert (done.returncode, "windows to find the levels" in done.stderr) == (0, True), done.stderr
    runs, gaps, pairs = (
        list(csv.DictReader((out / f"{name}.csv").read_text().splitlines()))
        for name in ("runs", "gaps", "pairs")
    )
    summaries = [csm_lab.open_run(out / run["folder"]).summary for run in runs]
    means = [each["measured_means"] for each in summaries]
    assert means[0] == means[2] != means[1] == means[3]
    assert all(each["complete"] and each["means_error"] < 0.07 for each in summaries)
    assert float(runs[0]["measured_throughput"]) == pytest.approx(1, abs=0.06)
    [gap, _], [pair] = (
        [e for e in t if e["metric"] == "measured_throughput"] for t in (gaps, pairs)
    )
    assert (abs(float(gap["mean"])) < 0.06, float(pair["mean"]) > 0.02) == (True, True)
    assert (out / runs[0]["folder"] / "levels/node-000-000.json").exists()


def test_a_refusal_gives_every_nodes_cause_once(run_scenario):
    manifest = Timeline(run_scenario(engine="local", channels=2, nodes=1, slots=9).path).manifest
    manifest.problems = [Problem("refused", cause) for cause in ("deaf", "weak", "deaf")]
    with pytest.raises(InputError, match=r"^deaf; weak$"):
        manifest.check_not_refused()
