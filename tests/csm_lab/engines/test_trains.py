"""Trains, and several nodes on one radio, in every engine."""

import numpy as np
import pytest

import csm_lab
from csm_lab.runs.replay import replay
from csm_lab.runs.timeline import Timeline
from sdr_node.slots import DATA, Status

from scripted import BreaksATrain, HopInTrains
from tests.support.bench import QUICK, QUICK_TRAINS, needs_gnuradio, needs_iio, needs_uhd
from tests.support.in_process import invoke

ON_RADIOS = [pytest.mark.slow, needs_iio]
ORACLE = {"policy": "oracle", "policy_options": {"decision_slots": 32}, "channels": 10, "nodes": 7}
CERTAIN = np.eye(7, 10)


def whole(result):
    (chunk,) = Timeline(result.path).chunks()
    return chunk


def hopping(channels=4, nodes=3):
    """With a node that joins in mid-train, one that leaves in mid-train, and a short last train."""
    presence = [{"node": 1, "join": 50}, {"node": 2, "leave": 130}]
    keys = {"channels": channels, "nodes": nodes, "means": np.ones((nodes, channels))}
    return keys | {"slots": 190, "policy": HopInTrains, "presence": presence}


@pytest.mark.slow
def test_a_node_that_joins_in_mid_train_listens_until_the_next(run_scenario):
    results = [run_scenario(engine=engine, **hopping()) for engine in ("local", "zmq")]
    run = whole(results[0])
    assert results[0].table().equals(results[1].table())
    assert (run.channel[1, 50:80] < 0).all()
    assert (run.channel[1, 80:120] >= 0).mean() > 0.5
    assert run.present.sum(axis=1).tolist() == [190, 140, 130]
    assert list(map(replay, Timeline(results[1].path).logs)) == [
        (190, None),
        (140, None),
        (130, None),
    ]


@pytest.mark.parametrize(
    ("radio", "radios", "channels", "nodes"),
    [
        pytest.param("pluto", 1, 10, 7, marks=ON_RADIOS),
        pytest.param("pluto", [[0, 1], [2, "responder"]], 4, 4, marks=ON_RADIOS),
        pytest.param("gnuradio,gnuradio-zeromq", 2, 4, 3, marks=[*ON_RADIOS, needs_gnuradio]),
        pytest.param("gnuradio-uhd", 2, 4, 3, marks=[*ON_RADIOS, needs_uhd]),
    ],
)
def test_on_shared_radios_every_slot_goes_as_on_the_ideal_medium(
    run_scenario, radio, radios, channels, nodes
):
    keys = hopping(channels, nodes)
    result = run_scenario(
        engine="iq", radio=radio, air={"radios": radios}, band=QUICK_TRAINS, **keys
    )
    real, ideal = whole(result), whole(run_scenario(engine="local", **keys))
    assert (real.status == ideal.status).all()
    assert (real.sensed == ideal.sensed).all()
    assert (real.ack == ideal.ack)[~ideal.met_another()].all()
    assert real.ack[ideal.met_another()].mean() < 0.3  # sums of waveforms seldom let one through


@pytest.mark.slow
@needs_iio
def test_nodes_with_different_trains_share_a_radio_at_their_common_divisor(run_scenario):
    class Twelves(HopInTrains):
        def __init__(self, channels, rng):
            super().__init__(channels, rng, 12)

    keys = hopping() | {"policy": [HopInTrains, Twelves, HopInTrains]}
    result = run_scenario(engine="iq", air={"radios": 1}, band=QUICK, **keys)
    real, ideal = whole(result), whole(run_scenario(engine="local", **keys))
    assert Timeline(result.path).logs[0].header.radio.settings["train_slots"] == 4
    assert (real.sensed == ideal.sensed).all()
    assert (real.ack == ideal.ack)[~ideal.met_another()].all()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["local", "zmq", pytest.param("iq", marks=ON_RADIOS)])
def test_an_action_that_breaks_a_train_gets_the_same_error_everywhere(run_scenario, engine):
    words = "node 0: slot 40: .* it covers 41 slots, and with decision_slots = 40 an action must"
    with pytest.raises(csm_lab.RunError, match=words):
        run_scenario(engine=engine, channels=2, nodes=1, slots=200, policy=BreaksATrain)


def test_selfish_ucb_keeps_a_channel_for_a_train_and_learns_from_all_its_slots(run_scenario):
    keys = {
        "policy": "selfish-ucb",
        "policy_options": {"decision_slots": 8},
        "means": [[0.1, 0.9, 0.2]],
    }
    trains = whole(
        run_scenario(engine="local", channels=3, nodes=1, slots=800, **keys)
    ).channel.reshape(-1, 8)
    assert (trains == trains[:, :1]).all()
    assert (trains == 1).mean() > 0.9


@pytest.mark.slow
@needs_iio
@pytest.mark.parametrize("radios", [1, 2])
def test_trains_ride_out_pauses_of_30_ms(run_scenario, radios):
    air = {"radios": radios, "pause_s": 0.03, "pause_every_s": 0.5}
    summary = run_scenario(engine="iq", slots=320, means=CERTAIN, air=air, **ORACLE).summary
    assert summary["missed_share"] < 0.01
    assert summary["throughput"] == pytest.approx(1 - summary["missed_share"])
    assert summary["air_s"] / 320 <= 0.008


@pytest.mark.slow
@needs_iio
def test_a_lost_buffer_costs_about_the_slots_that_it_touched(run_scenario):
    faults = [
        {"radio": 0, "kind": "drop", "at_s": 3.2 + 0.57 * n, "since": "responder"} for n in range(6)
    ]
    air = {"radios": 2, "faults": faults}
    result = run_scenario(engine="iq", slots=640, means=CERTAIN, air=air, **ORACLE)
    run = whole(result)
    missed = (run.status[0] != Status.OK).reshape(-1, 32).sum(axis=1)
    assert 0 < missed.max() <= 4  # a buffer is two windows long
    assert run.ack[run.kind == DATA].all()
    assert list(map(replay, Timeline(result.path).logs)) == [(640, None)] * 7


@pytest.mark.slow
@needs_iio
@pytest.mark.parametrize("train", [1, 32])
def test_a_buffer_that_the_responder_loses_is_not_blamed_on_the_channel(run_scenario, train):
    faults = [{"radio": "responder", "kind": "drop", "at_s": 2.5 + 0.013 * n} for n in range(20)]
    keys = {"channels": 4, "nodes": 2, "slots": 96 if train > 1 else 25, "means": np.eye(2, 4)}
    keys |= {"policy": "oracle", "policy_options": {"decision_slots": train}}
    run = whole(run_scenario(engine="iq", air={"radios": 2, "faults": faults}, **keys))
    assert run.ack[run.kind == DATA].all()
    assert 0 < (run.status == Status.OVERFLOW).mean() < 0.5
    assert (run.held == [[0], [1]]).all()


@pytest.mark.slow
@needs_iio
def test_csm_field_learns_on_a_bench_that_loses_buffers_and_its_logs_replay(run_scenario):
    means = [[0.9, 0.5, 0.1, 0.1], [0.5, 0.9, 0.1, 0.1], [0.1, 0.1, 0.9, 0.4]]
    keys = {"channels": 4, "nodes": 3, "slots": 1600, "means": means, "policy": "csm-field"}
    air = {"radios": 2, "drop_rate": 0.003, "stall_rate": 0.003}
    options = {"opening": 320, "survey_at": 640}
    result = run_scenario(engine="iq", air=air, policy_options=options, **keys)
    assert 0 < result.summary["missed_share"] < 0.1
    assert [node["channel"] for node in result.summary["per_node"]] == [0, 1, 2]
    assert invoke("replay", result.path).returncode == 0
