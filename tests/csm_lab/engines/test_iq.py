"""Whole runs on the virtual bench, through the real drivers."""

import signal

import numpy as np
import pytest

import csm_lab
from csm_lab.analysis.chunk import sharing
from csm_lab.runs.timeline import Timeline
from sdr_node.logs.events import DeviceFault, Slip
from sdr_node.slots import DATA, Status

from scripted import Dawdles, Hop, HopInTrains, Tour
from tests.support.bench import (
    MEANS,
    QUICK,
    QUICK_TRAINS,
    events,
    needs_gnuradio,
    needs_iio,
    needs_uhd,
    slips,
)
from tests.support.in_process import invoke
from tests.support.processes import (
    NO_REPORTS,
    alive,
    children_by_name,
    csm_mab,
    logged_slots,
    summary_of,
    wait_for,
)

pytestmark = [pytest.mark.slow, needs_iio]
MISSED = ["late_slots", "overflow_slots", "underflow_slots", "unlocked_slots"]


def whole(result):
    (chunk,) = Timeline(result.path).chunks()
    return chunk


def on_the_bench(run_scenario, policy, radio=None, **keys):
    keys = {"band": QUICK, "policy": policy} | keys
    return run_scenario(engine="iq", radio=radio, **keys)


@pytest.mark.parametrize(
    ("radio", "channels", "nodes"),
    [
        ("pluto", 10, 7),
        pytest.param("gnuradio,gnuradio-zeromq", 4, 3, marks=needs_gnuradio),
        pytest.param("gnuradio-uhd", 4, 3, marks=needs_uhd),
    ],
)
def test_every_slot_goes_as_on_the_ideal_medium(run_scenario, radio, channels, nodes):
    ppm = [25, -25] * 4
    keys = {"channels": channels, "nodes": nodes, "slots": 40, "means": np.ones((nodes, channels))}
    air = {"crystal_ppm": ppm[: nodes + 1]}
    real = whole(on_the_bench(run_scenario, Hop, radio, air=air, band={}, **keys))
    ideal = whole(run_scenario(engine="local", policy=Hop, **keys))
    assert (real.status == Status.OK).all()
    assert (real.sensed == ideal.sensed).all()
    assert (real.ack == ideal.ack)[~ideal.met_another()].all()
    assert ideal.ack.sum() > 20 < ideal.met_another().sum()
    assert real.ack[ideal.met_another()].mean() < 0.2  # equal powers seldom let one through


@pytest.mark.parametrize(
    "radio",
    ["pluto", pytest.param("gnuradio,gnuradio-uhd,gnuradio-zeromq", marks=needs_uhd)],
)
def test_a_seed_fixes_a_run_on_bad_air_however_slow_its_hosts_are(run_scenario, radio, monkeypatch):
    air = {"radios": [[0, 1], [2], ["responder"]], "thin": False, "snr_db": 21}
    air |= {"fading_hz": 3, "rician_k_db": 10, "drop_rate": 0.02, "stall_rate": 0.02}
    air |= {"pause_s": 0.05, "pause_every_s": 1.5}
    keys = {"channels": 4, "nodes": 3, "slots": 70, "presence": [{"node": 2, "leave": 40}]}

    def play(dawdle_s):
        monkeypatch.setenv("DAWDLE_S", str(dawdle_s))
        band = {"turnaround_s": 0.04, "block_samples": 10240}
        return run_scenario(engine="iq", radio=radio, policy=Dawdles, air=air, band=band, **keys)

    quick, slow = play(0), play(0.05)
    assert 0 < quick.summary["missed_share"] < 0.8
    assert quick.summary["acks"] > 0
    assert quick.table().to_pylist() == slow.table().to_pylist()


@needs_gnuradio
def test_nodes_on_mixed_drivers_swap_channels_and_never_share(run_scenario):
    means = [[0.9, 0.1], [0.1, 0.9]]
    keys = {"channels": 2, "nodes": 2, "slots": 380, "means": means}
    keys["air"] = {"radios": [[0, "responder"], [1]]}
    result = on_the_bench(run_scenario, "d-csm-mab", "pluto,gnuradio", **keys)
    held = whole(result).held
    assert result.summary["complete"]
    assert [result.summary[key] for key in ["shared_share", *MISSED]] == [0] * 5
    assert ((held[:, 1:] == held[::-1, :-1]).all(axis=0) & (held[0, 1:] >= 0)).any()
    assert result.summary["final_value"] > 0.7


@needs_gnuradio
def test_csm_plus_takes_in_a_late_node_on_each_driver(run_scenario):
    presence = [{"node": 1, "join": 140}, {"node": 2, "join": 140}]  # after the survey
    keys = {"channels": 3, "nodes": 3, "slots": 280, "means": np.eye(3), "presence": presence}
    keys |= {"air": {"radios": [[0, "responder"], [1], [2]]}, "policy_options": {"survey": 4}}
    summary = on_the_bench(run_scenario, "csm-plus", "pluto,gnuradio", **keys).summary
    assert [node["channel"] for node in summary["per_node"]] == [0, 1, 2]
    assert (summary["complete"], summary["shared_share"], summary["collided_share"]) == (True, 0, 0)


@pytest.mark.parametrize("is_shutdown", [False, True])
def test_ctrl_c_or_a_shutdown_leaves_a_readable_run_and_no_process(
    tmp_path, start, write_scenario, is_shutdown
):
    out = tmp_path / "run"
    scenario = write_scenario(nodes=1, slots=10**6)
    launcher = start("run", scenario, "--engine", "iq", "--out", out, command=NO_REPORTS)
    wait_for(lambda: logged_slots(out, 0) > 50)
    children = children_by_name(launcher)
    if is_shutdown:  # which reaches the processes in any order
        children["air"].terminate()
    launcher.send_signal(signal.SIGTERM if is_shutdown else signal.SIGINT)
    assert "could not be silenced" not in launcher.communicate()[1]
    assert (launcher.wait(), set(children)) == (130, {"air", "responder", "node 0"})
    assert not any(map(alive, children.values()))
    assert summary_of(out)["problems"] == ["it was interrupted"]


def test_virtual_time_goes_on_without_a_killed_node_and_takes_it_in_again(
    tmp_path, start, write_scenario
):
    out, keys = tmp_path / "run", {"channels": 2, "nodes": 2, "slots": 10**6, "policy": "csm-plus"}
    launcher = start(
        "run", write_scenario(**keys), "--engine", "iq", "--out", out, command=NO_REPORTS
    )
    wait_for(lambda: logged_slots(out, 0))
    children_by_name(launcher)["node 0"].kill()
    wait_for(lambda: len([log for log in Timeline(out).logs if log.spans]) == 3)
    rejoined = logged_slots(out, 0)
    launcher.send_signal(signal.SIGINT)
    launcher.wait()
    assert "node 0 was killed by SIGKILL" in " ".join(summary_of(out)["problems"])
    assert (whole(csm_lab.open_run(out)).status[1, : rejoined - 1] == Status.OK).all()


def test_the_responder_thins_acks_by_the_means(run_scenario):
    keys = {"channels": 4, "nodes": 1, "slots": 280, "means": MEANS[:1], "air": {"radios": 1}}
    run = whole(on_the_bench(run_scenario, Tour, **keys))
    rates = [run.ack[run.channel == k].mean() for k in range(4)]
    assert rates == pytest.approx(MEANS[0], abs=0.15)


def test_with_no_thinning_the_rewards_come_from_link_quality(run_scenario):
    air = {
        "thin": False,
        "links": [{"between": [0, "responder"], "snr_db": [30, 6, 0, 30]}],
        "interferers": [{"channel": 3, "level_db": 35, "duty": 0.5, "heard_by": ["responder"]}],
    }
    result = on_the_bench(run_scenario, Tour, channels=4, nodes=1, slots=100, air=air)
    run = whole(result)
    good, fair, dead, jammed = (run.ack[run.channel == k].mean() for k in range(4))
    assert (good, dead) == (1, 0)
    assert 0.1 < fair < 0.9
    assert 0.1 < jammed < 0.7
    assert result.summary["throughput"] is None


@needs_gnuradio
def test_after_slips_on_either_driver_nodes_log_why_and_come_back_apart(run_scenario):
    air = {"faults": slips(*range(260, 350, 15))}
    keys = {"channels": 2, "nodes": 2, "slots": 450, "means": np.ones((2, 2))}
    keys["band"] = {"block_samples": 6144}
    result = on_the_bench(run_scenario, "d-csm-mab", "gnuradio,pluto", air=air, **keys)
    run, summary = whole(result), result.summary
    assert summary["complete"]
    # Each of six slips costs two slots at most, and none if it falls in a turnaround.
    assert summary["missed_share"] * 2 * 450 <= 12
    logged = [[e for e in events(result.path, n) if isinstance(e, Slip)] for n in (0, 1)]
    assert all({Status.OVERFLOW, Status.UNDERFLOW} <= {e.status for e in own} for own in logged)
    assert not (run.ack | (run.kind == DATA))[run.status != Status.OK].any()
    assert not (run.met_another() & (run.kind == DATA)).any()
    assert not sharing(run.held.T).any()
    assert run.ack[:, -80:].any(axis=1).all()
    lost = [e.samples for own in logged for e in own if e.status is Status.OVERFLOW]
    assert lost == pytest.approx([6144] * 2, abs=40)


def test_a_pause_that_makes_both_streams_slip_is_logged_and_soon_forgotten(run_scenario):
    keys = {"channels": 2, "nodes": 1, "slots": 150, "means": [[1, 0]], "band": {"slot_s": 0.04}}
    result = on_the_bench(run_scenario, "oracle", air={"pause_s": 0.4, "pause_every_s": 3}, **keys)
    run, faults = whole(result), [e for e in events(result.path, 0) if isinstance(e, DeviceFault)]
    assert {Status.OVERFLOW, Status.UNDERFLOW} <= {fault.status for fault in faults}
    assert run.ack[run.status == Status.OK].all()
    assert 0 < result.summary["missed_share"] < 0.3


def test_a_pause_within_the_devices_queue_costs_little_more_than_its_train(run_scenario):
    air = {"radios": 2, "pause_s": 0.15, "pause_every_s": 2}
    keys = {"channels": 4, "nodes": 2, "slots": 960, "means": np.eye(2, 4), "air": air}
    keys |= {"band": {"turnaround_s": 0.055}, "policy_options": {"decision_slots": 32}}
    result = on_the_bench(run_scenario, "oracle", **keys)
    run, frozen_share = whole(result), 2 * 0.15 / 2
    assert run.ack[run.status == Status.OK].all()
    assert 0 < result.summary["missed_share"] < 1.5 * frozen_share


def test_a_radio_with_little_leakage_does_not_jam_the_others_with_its_carrier(run_scenario):
    keys = {"channels": 2, "nodes": 2, "slots": 30, "means": np.eye(2)}
    assert on_the_bench(run_scenario, "oracle", air={"leak_db": 20}, **keys).summary["acks"] == 60


def test_a_run_that_misses_many_slots_says_why_in_its_summary_and_its_report(
    tmp_path, write_scenario
):
    scenario = write_scenario("[air]\nleak_db = 70", nodes=1, slots=20, policy="oracle")
    done = csm_mab("run", scenario, "--engine", "iq", "--out", tmp_path / "run", command=NO_REPORTS)
    summary = summary_of(tmp_path / "run")
    (problem,) = summary["problems"]
    assert (done.returncode, summary["complete"], summary["missed_share"]) == (0, True, 1)
    assert problem.startswith("100% of the slots were missed, mostly because the receiver clipped")
    invoke("report", tmp_path / "run")
    assert "the receiver clipped" in (tmp_path / "run/report.html").read_text()


def test_a_run_that_keeps_missing_most_slots_is_stopped(tmp_path, write_scenario):
    scenario = write_scenario(
        "[air]\nleak_db = 70\ntimeout_s = 2", nodes=1, slots=10**6, policy="oracle"
    )
    done = csm_mab("run", scenario, "--engine", "iq", "--out", tmp_path / "run", command=NO_REPORTS)
    assert (done.returncode, "over half of the slots were missed for 2 s" in done.stderr) == (
        1,
        True,
    )


def test_a_hidden_pair_never_sees_each_other_and_collides_at_the_responder(run_scenario):
    air = {"links": [{"between": [0, 1], "snr_db": -100}]}
    keys = {"channels": 3, "nodes": 2, "slots": 50, "means": np.ones((2, 3))}
    run = whole(on_the_bench(run_scenario, Hop, air=air, **keys))
    own = np.where(run.channel >= 0, 1 << run.channel.clip(0), 0)
    assert (run.sensed[:, :, 0] == own).all()
    assert run.ack[(run.kind == DATA) & ~run.met_another()].all()
    assert run.ack[run.met_another()].mean() < 0.3


def test_in_a_near_far_collision_the_near_node_gets_its_ack(run_scenario):
    air = {"links": [{"between": [0, "responder"], "snr_db": 42}]}
    keys = {"channels": 2, "nodes": 2, "slots": 30, "means": np.ones((2, 2))}
    run = whole(on_the_bench(run_scenario, Tour, air=air, **keys))
    assert run.ack.sum(axis=1).tolist() == [20, 0]


def test_a_node_is_on_the_air_only_during_its_stays(run_scenario):
    presence = [{"node": 1, "join": 10, "leave": 20}, {"node": 1, "join": 30, "leave": 35}]
    result = on_the_bench(run_scenario, Hop, channels=2, nodes=2, slots=45, presence=presence)
    run = whole(result)
    assert np.flatnonzero(run.present[1]).tolist() == [*range(10, 20), *range(30, 35)]
    alone = ~run.present[1] & (run.channel[0] < 0)
    assert not run.sensed[0, alone].any()
    assert result.summary["complete"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radio": "plutto"}, "did you mean 'pluto'"),
        ({"faults": {"miss": 0.1}}, "faults: only the zmq and local engines"),
        ({"air": {"links": [{"between": [0, 5], "snr_db": 3}]}}, "a node from 0 to 1"),
        ({"air": {"crystal_ppm": [1, 2]}}, "each of 3 radios"),
        ({"band": {"sample_rate_hz": 4e6}}, "over the 20 allowed for a Pluto's USB"),
        ({"air": {"radios": [[0, 1], [1]]}}, "a role is on just one radio"),
        ({"channels": 100}, "at most 64 channels"),
    ],
)
def test_a_bench_that_cannot_be_is_refused(run_scenario, keys, message):
    with pytest.raises(csm_lab.InputError, match=message):
        run_scenario(engine="iq", **{"channels": 2, "nodes": 2, "slots": 9} | keys)


def test_links_with_one_good_channel_miss_nothing_even_without_the_beacons_sub_band(run_scenario):
    good, air = (5, 5, 0), {"thin": False, "snr_db": 0}
    air["links"] = [
        {"between": [node, "responder"], "snr_db": [25 if k == own else -20 for k in range(6)]}
        for node, own in enumerate(good)
    ]
    result = on_the_bench(
        run_scenario, HopInTrains, channels=6, nodes=3, slots=120, air=air, band=QUICK_TRAINS
    )
    run = whole(result)
    assert (run.status == Status.OK).all()
    earned = (run.kind == DATA) & (run.channel == np.array(good)[:, None])
    assert (run.ack == earned)[~run.met_another()].all()


def test_a_node_that_hears_the_beacon_and_no_ack_misses_its_slots_and_says_so(run_scenario):
    jammers = [{"channel": channel, "level_db": 35, "heard_by": [0]} for channel in range(2)]
    keys = {"channels": 2, "nodes": 1, "slots": 30, "air": {"interferers": jammers}}
    summary = on_the_bench(run_scenario, Tour, **keys).summary
    assert summary["unlocked_slots"] == 20  # it listens in the others
    assert "mostly because the ACKs were not heard" in summary["problems"][0]
