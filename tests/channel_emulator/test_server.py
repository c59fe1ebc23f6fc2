"""The emulator and its nodes as processes that are started by hand."""

import pickle
import signal

import pytest
import zmq

import csm_lab
from sdr_node import Action
from sdr_node.transport import wire

from tests.support.in_process import invoke
from tests.support.processes import csm_mab, free_port, logged_slots, summary_of, wait_for

pytestmark = pytest.mark.slow
ENDLESS = {"slots": 10**8, "policy": "d-csm-mab", "more": "[clock]\ntimeout_s = 200"}
#: For a test in which the timeout must pass.
IMPATIENT = ENDLESS | {"more": "[clock]\ntimeout_s = 2"}


@pytest.fixture
def bench(start, write_scenario, tmp_path):
    class Bench:
        address = f"tcp://127.0.0.1:{free_port()}"
        out = tmp_path / "run"

        def __init__(self, **keys):
            self.scenario = write_scenario(**keys)

        def emulator(self):
            return start("emulator", self.scenario, "--out", self.out, "--bind", self.address)

        def node(self, node):
            place = ["--out", self.out, "--connect", self.address]
            return start("node", self.scenario, "--node", node, *place)

        def under_way(self):
            emulator, nodes = self.emulator(), [self.node(node) for node in range(3)]
            wait_for(lambda: min(logged_slots(self.out, node) for node in range(3)) > 1000)
            return emulator, nodes

    return Bench


def test_nodes_may_start_before_the_emulator(bench, tmp_path):
    bench = bench()
    early = bench.node(2)
    assert "connecting" in early.stderr.readline()
    processes = [early, bench.emulator(), bench.node(0), bench.node(1)]
    assert [process.wait() for process in processes] == [0] * 4
    expected = csm_lab.run(bench.scenario, tmp_path / "local", engine="local")
    assert csm_lab.open_run(bench.out).table() == expected.table()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_the_others_outlive_a_killed_or_hung_node_and_it_joins_again(bench, how):
    bench = bench(**IMPATIENT if how == signal.SIGSTOP else ENDLESS)
    emulator, nodes = bench.under_way()
    nodes[1].send_signal(how)
    assert any("node 1 was dropped" in line for line in emulator.stderr)
    lost_at = logged_slots(bench.out, 1)
    wait_for(lambda: logged_slots(bench.out, 0) > lost_at + 2000)
    bench.node(1)
    back_at = wait_for(lambda: (x := logged_slots(bench.out, 1)) > lost_at and x)
    wait_for(lambda: logged_slots(bench.out, 1) > back_at + 500)
    emulator.terminate()
    assert (emulator.wait(), nodes[0].wait()) == (130, 1)
    summary = summary_of(bench.out)
    assert (lost_at, 1) in [(gap["start"], gap["node"]) for gap in summary["gaps"]]
    assert len({node["channel"] for node in summary["per_node"]} - {-1}) == 3
    assert summary["shared_share"] == 0


def test_a_static_node_cannot_be_restarted_and_says_why(bench):
    bench = bench(**{**ENDLESS, "policy": "csm-mab"})
    emulator, nodes = bench.under_way()
    nodes[0].kill()
    assert any("node 0 was dropped" in line for line in emulator.stderr)
    again = bench.node(0)
    assert again.wait() == 1
    assert "cannot join a running network" in again.stderr.read()


def test_nodes_that_lose_the_emulator_say_so_and_exit(bench):
    bench = bench(**IMPATIENT)
    emulator, nodes = bench.under_way()
    emulator.kill()
    for node in nodes:
        assert node.wait() == 1
        assert "lost the emulator" in node.stderr.read()
    summary = summary_of(bench.out)
    assert (summary["complete"], summary["slots"] > 1000) == (False, True)


def test_bad_messages_are_refused_and_change_nothing(bench, tmp_path):
    bench = bench()
    processes = [bench.emulator(), bench.node(0), bench.node(1)]
    wait_for(lambda: list(bench.out.glob("nodes/node-000*")))
    hello = wire.encode(wire.Hello(2, 4))
    bad = [
        ([b""], "empty"),
        ([hello[:1] + b"\xc1"], "malformed"),
        ([hello[:1] + pickle.dumps({"node": 2})], "malformed"),
        ([b"\x63" + hello[1:]], "wire version 99"),
        ([hello + bytes(5000)], "oversized"),
        ([hello, hello], "2 frames"),
        ([wire.encode(wire.Hello(0, 4))], "already connected"),
        ([wire.encode(wire.Hello(9, 4))], "no node 9"),
        ([wire.encode(wire.Hello(2, 5))], "5 channels"),
        ([wire.encode(wire.Hello(2, 4, scenario=-1))], "another scenario"),
        ([wire.encode(wire.Act(0, Action("d", 0)))], "never said hello"),
    ]
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        stranger.rcvtimeo, stranger.linger = 200_000, 1000
        stranger.connect(bench.address)
        for frames, reason in bad:
            stranger.send_multipart(frames)
            assert reason in wire.decode_reply(stranger.recv()).reason
        stranger.send(bytes(4 << 20))
    processes.append(bench.node(2))
    assert [process.wait() for process in processes] == [0] * 4
    expected = csm_lab.run(bench.scenario, tmp_path / "local", engine="local")
    assert csm_lab.open_run(bench.out).table() == expected.table()


def test_a_node_with_no_emulator_gives_up(bench):
    bench = bench()
    place = ["--out", bench.out, "--connect", bench.address]
    done = csm_mab("node", bench.scenario, "--node", 0, "--wait", 0.3, *place)
    assert done.returncode == 1
    assert "no emulator answered" in done.stderr


@pytest.mark.parametrize("address", ["tcp://*:5555", "tcp://0.0.0.0:5555", "5555"])
def test_the_emulator_stays_on_loopback_unless_told(bench, address):
    bench = bench()
    done = invoke("emulator", bench.scenario, "--out", bench.out, "--bind", address)
    assert (done.returncode, bench.out.exists()) == (2, False)
    assert "--insecure" in done.stderr
