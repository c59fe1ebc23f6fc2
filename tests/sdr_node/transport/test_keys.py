import shutil
import stat

import pytest
import zmq

from sdr_node.transport import wire

from tests.support.in_process import invoke
from tests.support.processes import csm_mab, free_port, summary_of, wait_for


@pytest.mark.slow
def test_only_a_known_key_can_join_or_listen(tmp_path, start, write_scenario):
    keys, other, out = tmp_path / "keys", tmp_path / "other", tmp_path / "run"
    assert [invoke("keys", folder).returncode for folder in (keys, other, keys)] == [0, 0, 2]
    assert stat.S_IMODE((keys / "node.key_secret").stat().st_mode) == 0o600
    shutil.copy(keys / "emulator.key", other)  # it knows the server, which does not know it
    scenario, address = write_scenario(nodes=1), f"tcp://127.0.0.1:{free_port()}"
    emulator = start("emulator", scenario, "--out", out, "--bind", address, "--keys", keys)
    wait_for((out / "truth.log").exists)
    node = ["node", scenario, "--node", 0, "--out", out, "--connect", address]
    with zmq.Context() as context, context.socket(zmq.DEALER) as plain:
        plain.linger = 0
        plain.connect(address)
        plain.send(wire.encode(wire.Hello(0, 4)))
        stranger = csm_mab(*node, "--keys", other, "--wait", 1)
        assert (stranger.returncode, "the same --keys" in stranger.stderr) == (1, True)
        assert (csm_mab(*node, "--keys", keys).returncode, emulator.wait()) == (0, 0)
        assert not plain.poll(0)
    assert summary_of(out)["complete"]


def test_beyond_loopback_it_takes_keys_or_a_flag(tmp_path, write_scenario):
    arguments = ["emulator", write_scenario(), "--out", tmp_path / "run", "--bind", "tcp://*:5555"]
    done = invoke(*arguments)
    assert (done.returncode, "add --keys, or" in done.stderr) == (2, True)
    done = invoke(*arguments, "--keys", tmp_path)
    assert (done.returncode, "needs emulator.key_secret" in done.stderr) == (2, True)
