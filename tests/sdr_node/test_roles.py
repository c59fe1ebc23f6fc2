import pytest

from sdr_node.process.problems import Problem
from sdr_node.roles import ProcessId, RadioId, Role


@pytest.mark.parametrize(
    ("listed", "name", "owner", "processes"),
    [
        ([3], "the radio of node 3", "node-3", {"node-3"}),
        ([10, 2], "the radio of node 2", "radio-2", {"radio-2", "node-2", "node-10"}),
        (["responder", 1], "the radio of node 1", "responder", {"responder", "node-1"}),
        (["responder"], "the radio of the responder", "responder", {"responder"}),
        (["rx0", "responder"], "the radio of the responder", "responder", {"responder"}),
        (["rx0", 1], "the radio of node 1", "radio-1", {"radio-1", "node-1"}),
        (["outsiders", "rx3"], "the radio of node 3's receiver", "receiver-3", {"receiver-3"}),
        (["outsiders"], "the radio of the outsiders", "outsiders", {"outsiders"}),
    ],
)
def test_a_radio_has_one_name_however_its_roles_are_listed(listed, name, owner, processes):
    radio = RadioId.parse(*listed)
    assert (str(radio), radio.owner.name) == (name, owner)
    assert {each.name for each in radio.processes} == processes


@pytest.mark.parametrize("who", [-1, "-1", "1.0", "node-1", "", "rx", "rx-1"])
def test_anything_else_names_no_role(who):
    with pytest.raises(ValueError, match=f"^{who}$"):
        Role.parse(who)


@pytest.mark.parametrize(
    ("kind", "cause", "host", "sentence"),
    [
        ("killed", "SIGKILL", None, "node 1 was killed by SIGKILL"),
        ("killed", "SIGKILL", "b", "host b: node-1 was killed by SIGKILL"),
        ("failed", "no {key}", None, "node 1: no {key}"),
        ("never started", "", "b", "node-1 never started on host b"),
    ],
)
def test_a_problem_names_its_process_and_host(kind, cause, host, sentence):
    assert str(Problem(kind, cause, ProcessId("node", 1), host)) == sentence
