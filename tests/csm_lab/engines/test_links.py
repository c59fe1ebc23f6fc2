"""Receivers and outsiders on radios of their own, on the virtual bench."""

import signal

import numpy as np
import pytest

import csm_lab
from csm_lab.lab.collection import _files_of
from csm_lab.runs.absences import absences
from csm_lab.runs.manifest import read_manifest
from csm_lab.runs.overview import overview
from csm_lab.runs.timeline import Timeline
from sdr_node.logs.events import Answered, Unanswered
from sdr_node.process.problems import Problem
from sdr_node.roles import ProcessId, RadioId
from sdr_node.slots import DATA, Status

from scripted import Hop, HopInTrains
from tests.support.bench import QUICK, QUICK_TRAINS, events, needs_iio, needs_uhd, toml
from tests.support.processes import (
    NO_REPORTS,
    children_by_name,
    csm_mab,
    free_port,
    logged_slots,
    read_until,
    wait_for,
)

pytestmark = [pytest.mark.slow, needs_iio]
TWO_WAY = [[0, "rx1", "responder"], [1, "rx0"]]
SITTERS = {"channels": 2, "nodes": 2, "policy": "oracle", "means": [[1, 0], [0, 1]]}
TRAINS = {"policy_options": {"decision_slots": 16}, "band": QUICK_TRAINS}
#: Node 0 is hidden from node 1, which it harms. Node 2 harms nobody, though node 1 hears it.
NETWORK = {"hears": [[0, 1, 0], [0, 0, 1], [0, 0, 0]], "harms": [[0, 0, 0], [1, 0, 0], [0, 1, 0]]}


def whole(run_dir):
    (chunk,) = Timeline(run_dir).chunks()
    return chunk


@pytest.mark.parametrize(
    ("radio", "radios"),
    [
        ("pluto", TWO_WAY),
        pytest.param(
            "gnuradio-uhd,gnuradio,gnuradio-zeromq",
            [[1, "rx0"], ["rx1"], [0, "responder"]],
            marks=needs_uhd,
        ),
    ],
)
def test_every_lone_slot_goes_as_on_the_ideal_medium(run_scenario, radio, radios):
    keys = {"channels": 3, "nodes": 2, "slots": 40, "policy": Hop, "means": [[1, 1, 0], [0, 1, 1]]}
    air = {"radios": radios, "crystal_ppm": [25, -25, 10][: len(radios)]}
    result = run_scenario(engine="iq", radio=radio, air=air, band=QUICK, **keys)
    real, ideal = whole(result.path), whole(run_scenario(engine="local", **keys).path)
    assert (real.status == Status.OK).all()
    assert (real.sensed == ideal.sensed).all()
    assert (real.ack == ideal.ack)[~ideal.met_another()].all()
    assert (result.summary["complete"], result.summary["problems"]) == (True, [])
    rows = [row for row in result.table().to_pylist() if row["action"] == "data"]
    alone = [row for row in rows if not ideal.met_another()[row["node"], row["slot"]]]
    assert {(row["node"], row["crc_ok"], row["snr_db"] > 20) for row in alone} == {
        (node, 1, True) for node in (0, 1)
    }
    files = [each.relative_to(result.path).as_posix() for each in result.path.glob("*/*.log")]
    hosts = [_files_of(list(RadioId.parse(*roles).processes)) for roles in radios]
    assert {sum(bool(host.fullmatch(name)) for host in hosts) for name in files} == {1}


def test_a_network_decides_who_senses_and_who_harms_whom(run_scenario):
    keys = {"channels": 2, "nodes": 3, "slots": 240, "policy": HopInTrains, "network": NETWORK}
    keys |= {"means": np.ones((3, 2)), "band": QUICK_TRAINS}
    real, ideal = (whole(run_scenario(engine=engine, **keys).path) for engine in ("iq", "local"))
    harmed = ideal.data & ~ideal.ack
    assert (real.status == Status.OK).all()
    assert (real.sensed == ideal.sensed).all()
    assert (real.ack == ideal.ack)[~harmed].all()
    assert (ideal.ack & ideal.met_another()).sum() > 50 < harmed.sum()
    assert real.ack[harmed].mean() < 0.1  # equal powers seldom let one through


@pytest.mark.parametrize(
    ("radios", "spared"), [([["outsiders"], ["rx0"]], True), ([["rx0"], ["rx1"]], False)]
)
def test_outsiders_on_their_own_radio_spare_those_who_do_not_hear_them(
    run_scenario, radios, spared
):
    deaf = [{"between": ["outsiders", who], "snr_db": -30} for who in (0, "rx0") if spared]
    rogues = [{"channel": channel, "join": 32, "leave": 64} for channel in (0, 1)]
    air = {"radios": radios, "links": deaf}
    keys = {"channels": 3, "nodes": 2, "slots": 96, "means": np.ones((2, 3)), "rogues": rogues}
    run = whole(
        run_scenario(engine="iq", policy=HopInTrains, air=air, band=QUICK_TRAINS, **keys).path
    )
    struck = run.data & ~run.met_another() & (run.channel < 2)
    struck[:, :32] = struck[:, 64:] = False
    assert struck.sum(axis=1).min() > 3
    assert (run.ack[0, struck[0]] == spared).all()
    assert run.ack[1, struck[1]].mean() < 0.2
    assert (run.sensed[:, 32:64, 0] & 3 == 3).all(axis=1).tolist() == [not spared, True]


@pytest.mark.parametrize(("across_db", "warns"), [(-30, True), (30, False)])
def test_reuse_that_the_scenario_does_not_foresee_gets_a_warning(run_scenario, across_db, warns):
    links = [{"between": [node, f"rx{1 - node}"], "snr_db": across_db} for node in (0, 1)]
    air = {"radios": [["rx0"], ["rx1"]], "links": links}
    keys = {"channels": 2, "nodes": 2, "slots": 320, "means": [[1, 1]], "policy": HopInTrains}
    warnings = run_scenario(engine="iq", air=air, band=QUICK_TRAINS, **keys).summary["warnings"]
    assert any("these links can share a channel" in each for each in warnings) == warns


def test_a_receiver_that_loses_the_beacon_costs_only_its_link_and_is_named(run_scenario):
    fault = {"radio": "rx0", "kind": "unplug", "at_s": 4, "since": "responder"}
    air = {"radios": [[0], ["rx0"], [1, "responder"]], "faults": [fault], "timeout_s": 200}
    result = run_scenario(engine="iq", slots=480, air=air, **SITTERS, **TRAINS)
    run = whole(result.path)
    gone = int(np.argmax(run.status[0] != Status.OK))
    assert run.ack[1].all()
    assert gone > 0
    assert (run.status[0, gone:] != Status.OK).all()
    assert (run.kind[0] == DATA).sum() - run.ack[0].sum() <= 32  # until it knew of the loss
    assert result.summary["problems"][0].startswith("node 0's receiver lost the beacon")

    def measured_slots():
        return overview("", Timeline(result.path)).hearing.neighbours.sent[1].sum()

    assert measured_slots() == 480
    (result.path / "phy/node-000-000.log").unlink()  # which alone says where node 0 then sent
    assert measured_slots() == gone


def test_a_sweep_tells_each_run_when_its_outsiders_were_away(tmp_path):
    fault = {"radio": "outsiders", "kind": "unplug", "at_s": 4, "since": "responder"}
    air = {"radios": [[0, 1, "responder"], ["outsiders"]], "faults": [fault], "timeout_s": 200}
    keys = SITTERS | TRAINS | {"slots": 320, "air": air, "rogues": [{"channel": 2}]}
    keys |= {"channels": 3, "means": [[1, 0, 0], [0, 1, 0]]}
    (tmp_path / "s.toml").write_text(toml(keys))
    flags = "--engine", "iq", "--seeds", 2, "--out", tmp_path / "sweep"
    done = csm_mab("sweep", tmp_path / "s.toml", *flags, command=NO_REPORTS)
    one, other = tmp_path.glob("sweep/train-000/runs/*")
    for run_dir in one, other:
        (away,) = absences(Timeline(run_dir))
        heard = whole(run_dir).sensed[1, :, 0] & 4 == 4
        # The loss is logged at the last train that was sent.
        assert away.spans == [range(int(np.argmin(heard)) - 16, 320)]
    assert "in 2 of 2 runs" in done.stderr


def test_a_receiver_that_is_killed_is_restarted_and_its_link_goes_on(
    tmp_path, start, write_scenario
):
    out, air = tmp_path / "run", '[air]\nradios = [[0, 1, "responder"], ["rx0"]]'
    scenario = write_scenario(air, slots=10**6, **SITTERS)
    launcher = start("run", scenario, "--engine", "iq", "--out", out, command=NO_REPORTS)
    wait_for(lambda: logged_slots(out, 0))
    children_by_name(launcher)["receiver 0"].kill()
    wait_for(lambda: any(isinstance(each, Answered) for each in events(out, 0)))
    launcher.send_signal(signal.SIGINT)
    launcher.wait()
    run, summary = whole(out), csm_lab.open_run(out).summary
    killed = Problem("killed", "SIGKILL", ProcessId("receiver", 0))
    assert read_manifest(out).problems == [killed, Problem("interrupted")]
    assert "the radio of node 0's receiver was not running" in " ".join(summary["problems"])
    assert run.ack[1, run.present[1]].all()
    assert run.ack[0, run.status[0] == Status.OK].all()
    kinds = [type(each) for node in (0, 1) for each in events(out, node)]
    assert [kind for kind in kinds if kind in (Answered, Unanswered)] == [Unanswered, Answered]


def test_a_sweep_gives_each_run_its_receivers_measurements(tmp_path):
    keys = {"channels": 2, "nodes": 2, "slots": 32, "policy": "oracle", "means": [[1, 0.5]]}
    (tmp_path / "s.toml").write_text(
        toml(keys | {"air": {"radios": [[0, "responder"], ["rx0"]]}, "band": QUICK})
    )
    flags = "--engine", "iq", "--seeds", 1, "--vary", "nodes=1,2", "--out", tmp_path / "sweep"
    done = csm_mab("sweep", tmp_path / "s.toml", *flags, command=NO_REPORTS)
    assert done.returncode == 0, done.stderr
    results = [csm_lab.open_run(each) for each in tmp_path.glob("sweep/train-000/runs/*")]
    assert sorted(each.summary["nodes"] for each in results) == [1, 2]
    for result in results:
        assert (result.summary["complete"], result.summary["problems"]) == (True, [])
        assert set(result.table()["crc_ok"].to_pylist()) == {1}


def test_by_hand_the_air_plays_the_network_and_a_receiver_follows_the_responder(tmp_path, start):
    """Both nodes use the one channel. Only the responder is told the run, or measures its host."""
    tables = ["[responder]", "[[nodes]]", "[nodes.receiver]", "[[nodes]]", "[nodes.receiver]"]
    radios = "".join(f'{table}\naddress = "ip:127.0.0.1:{free_port()}"\n' for table in tables)
    (tmp_path / "lab.toml").write_text(
        f"[band]\nfrequency_hz = 915e6\n{toml(QUICK_TRAINS)}{radios}"
    )
    keys = SITTERS | TRAINS | {"slots": 64, "means": [[1, 0]], "air": {"real_time": False}}
    (tmp_path / "s.toml").write_text(toml(keys | {"network": {"hears": [[1, 0], [0, 1]]}}))
    common = tmp_path / "s.toml", "--inventory", tmp_path / "lab.toml"
    assert read_until(start("air", *common), "responder is at")
    common += "--out", tmp_path / "run", "--transmit", "--verbose"
    roles = [start("node", *common, "--node", node) for node in (0, 1)]
    roles += [start("radio", *common, "--role", who) for who in ("rx0", "rx1")]
    assert all(read_until(each, "Ready(") for each in roles)
    roles.append(start("responder", *common, "--countdown", 2))
    said = [each.communicate()[1] for each in roles]
    assert [each.returncode for each in roles] == [0] * 5, said
    result = csm_lab.open_run(tmp_path / "run")
    assert (result.summary["throughput"], result.summary["problems"]) == (1, [])
    assert set(result.table()["crc_ok"].to_pylist()) == {1}
