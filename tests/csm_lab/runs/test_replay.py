import pytest

from csm_lab.runs.replay import replay
from csm_lab.runs.timeline import Timeline
from sdr_node.logs.events import Event
from sdr_node.logs.file import LogWriter
from sdr_node.slots import record_bytes

from tests.support.bench import QUICK, needs_iio, slips
from tests.support.in_process import invoke


def rewrite(life, change):
    """With good checksums, as a faulty program would have written it."""
    entries, width = list(life.reader.entries()), record_bytes(life.header.channels)
    life.reader.path.unlink()
    with LogWriter(life.reader.path, life.header, width) as log:
        for entry in entries:
            if isinstance(entry, Event):
                log.note(entry)
                continue
            for index in range(len(entry[1]) // width):
                record = bytearray(entry[1][index * width : (index + 1) * width])
                change(entry[0] + index, record)
                log.append(entry[0] + index, record)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["local", "zmq"])
@pytest.mark.parametrize("policy", ["d-csm-mab", "csm-plus"])
def test_every_decision_of_a_run_with_two_stays_is_confirmed(run_scenario, engine, policy):
    presence = [{"node": 1, "leave": 900}, {"node": 1, "join": 1500}]
    keys = {
        "channels": 4,
        "nodes": 2,
        "slots": 3000,
        "faults": {"miss": 0.02},
        "presence": presence,
    }
    lives = Timeline(run_scenario(engine=engine, policy=policy, **keys).path).logs
    assert list(map(replay, lives)) == [(3000, None), (2400, None)]


@needs_iio
@pytest.mark.slow
def test_a_bench_run_with_lost_slots_is_confirmed_until_its_log_is_altered(run_scenario):
    presence = [{"node": 1, "join": 60}]
    air = {"faults": slips(*range(80, 170, 15))}
    keys = {"channels": 2, "nodes": 2, "slots": 180, "policy": "csm-plus"}
    result = run_scenario(engine="iq", presence=presence, air=air, band=QUICK, **keys)
    assert (result.summary["policy"], result.summary["missed_share"] > 0) == ("csm-plus", True)
    done = invoke("replay", result.path)
    assert (done.returncode, "node-000-000.log: 180 slots confirmed\n" in done.stdout) == (0, True)

    def deafen(slot, record):
        record[-1] = 0xFF if slot < 50 else record[-1]

    rewrite(Timeline(result.path).logs[0], deafen)
    done = invoke("replay", result.path, "--node", 0)
    assert (done.returncode, "and the policy chooses listening" in done.stdout) == (1, True)


def test_the_first_decision_that_differs_is_named(run_scenario):
    result = run_scenario(
        engine="local", channels=3, nodes=1, slots=2000, policy="oracle", means=[[0, 1, 0]]
    )

    def move(slot, record):
        record[3] += slot in (700, 900)

    rewrite(Timeline(result.path).logs[0], move)
    slots, difference = replay(Timeline(result.path).logs[0])
    assert slots == 700
    assert "the log has data on 2 while holding 1, and the policy chooses data on 1" in difference


def test_a_flipped_byte_is_caught(run_scenario):
    result = run_scenario(engine="local", channels=3, nodes=1, slots=2000)
    (path,) = result.path.glob("nodes/*")
    raw = bytearray(path.read_bytes())
    raw[-200] ^= 1
    path.write_bytes(raw)
    assert "fails its checksum" in replay(Timeline(result.path).logs[0]).difference
